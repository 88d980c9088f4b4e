import { Test } from '@nestjs/testing';
import {
  DpopVerifier,
  FileStore,
  JoseModule,
  MemoryStore,
  Revocations,
  RotatingKeySource,
  Sessions,
  Store,
  StoreKeyRepository,
} from 'nestjs-jose';
import { RedisStore } from 'nestjs-jose/redis';
import { PostgresStore } from 'nestjs-jose/sql';
import { createEnvironment } from '../../lib/context/environment.js';
import { RecordStorage } from '../../lib/keys/sources/rotating/storage/record-storage.js';
import { checkedStore } from '../../lib/store/checked-store.js';
import { Sealer } from '../../lib/store/sealer.js';
import { testStore } from '../../lib/testing/store-contract.js';
import { useMockServer } from '../oauth/setup.js';
import { codeOf, failure } from '../support/helpers.js';
import { dpopClient, tokenKit } from '../support/tokens.js';

const kit = tokenKit();
const { clock } = kit;
const world = useMockServer();

/** A store that does the right thing, and words its replies as `replies` says. */
function storeWith(replies: Record<string, (reply: any) => unknown>, inner = new MemoryStore()) {
  const methods = ['get', 'set', 'add', 'compareAndSet', 'delete', 'readClock'].map((name) => {
    const word = replies[name] ?? ((reply) => reply);
    return [name, async (...input: unknown[]) => word(await inner[name](...input))];
  });
  return Object.freeze(Object.fromEntries(methods)) as Store;
}
const writesGive = (word: (wrote: boolean) => unknown) =>
  storeWith({ add: word, compareAndSet: word });
const resultObjects = () => writesGive((wrote) => ({ rowCount: Number(wrote) }));

async function proofUser(verifier: DpopVerifier) {
  const dpop = await dpopClient(clock).proof('POST', 'https://api.example/token');
  return () => verifier.verify({ method: 'POST', url: '/token', headers: { dpop } });
}
const dpop = { origin: 'https://api.example' };

describe('a write that gives a result object is an outage', () => {
  test.each<[string, (store: Store) => Promise<unknown>]>([
    ['consume', async (store) => kit.loader({ store }).consume(await kit.mint())],
    ['a revocation', (store) => new Revocations({ store }).revokeToken(kit.claims())],
    ['DPoP', async (store) => (await proofUser(new DpopVerifier({ store, clock, ...dpop })))()],
    [
      'a session',
      (store) =>
        new Sessions({ builder: kit.builder(), store, storeSecret: null }).start({ sub: 'u1' }),
    ],
    ['an OAuth login', (store) => world.client({ store }).authorize()],
    [
      'a key record',
      (store) => new StoreKeyRepository(store).add('set', { kid: 'k', version: 1, data: '' }),
    ],
  ])('for %s', async (_, use) => {
    const { code, message } = await failure(use(resultObjects()));
    expect(code).toBe('store_unavailable');
    expect(message).toMatch(/must give true or false, but gave an object/);
  });

  test.each([false, true])('in JoseModule, with telemetry: %p', async (telemetry) => {
    const store = { ...resultObjects() } as Store;
    const jwt = { loaders: { links: kit.loaderOptions } };
    const root = JoseModule.forRoot({ store, clock, jwt, dpop, ...(telemetry && { telemetry }) });
    const module = await Test.createTestingModule({ imports: [root] }).compile();
    const calls = [
      module.get('jose.jwt_loader.links').consume(await kit.mint()),
      module.get(Revocations).revokeToken(kit.claims()),
    ];
    expect(await Promise.all(calls.map(codeOf))).toEqual(Array(2).fill('store_unavailable'));
    expect(await codeOf(await proofUser(module.get(DpopVerifier)))).toBe('store_unavailable');
    await module.close();
  });
});

test.each<[unknown, unknown]>([
  [1, 0],
  [2, 0],
  [1n, 0n],
  ['1', '0'],
  ['OK', null],
  [true, undefined],
])('writes that give %p or %p let a token and a proof be used once', async (yes, no) => {
  const store = writesGive((wrote) => (wrote ? yes : no));
  const [loader, token] = [kit.loader({ store }), await kit.mint()];
  await loader.consume(token);
  expect(await codeOf(loader.consume(token))).toBe('already_used');
  const useProof = await proofUser(new DpopVerifier({ store, clock, ...dpop }));
  await useProof();
  expect((await failure(useProof)).message).toMatch(/used before/);
});

test.each([[null], [false], [0], [{ value: 'a secret' }], [[]]])(
  'a get that gives %j is an outage',
  async (reply) => {
    const revocation = new Revocations({ store: storeWith({ get: () => reply }) });
    const { code, message } = await failure(kit.loader({ revocation }).load(await kit.mint()));
    expect(code).toBe('store_unavailable');
    expect(message).toMatch(/get\(\) must give text/);
    expect(message).not.toContain('secret');
  },
);

testStore('a store of bytes and counts, checked', () =>
  checkedStore(
    storeWith({
      get: (text) => (text === undefined ? text : new TextEncoder().encode(text)),
      add: Number,
      compareAndSet: BigInt,
    }),
  ),
);

describe('readClock', () => {
  test.each([String, BigInt, (time: number) => new Date(time)])(
    'is read through %p, so that a revocation stays readable',
    async (word) => {
      const store = storeWith({ readClock: (time) => word(time) });
      const revocation = new Revocations({ store, clock });
      await revocation.revokeSubject(kit.claims());
      const token = await kit.mint({ iat: clock.seconds - 10 });
      expect(await codeOf(kit.loader({ revocation }).load(token))).toBe('revoked');
    },
  );

  test.each([NaN, 'noon', {}])('giving %p does not shorten a mark', async (time) => {
    const { clock, claims, loader, mint } = tokenKit();
    const store = storeWith({ readClock: () => time }, new MemoryStore({ clock }));
    const revocation = new Revocations({ store, clock });
    const lasting = claims({ jti: 'lasting', exp: clock.seconds + 7 * 86_400 });
    await revocation.revokeToken(lasting);
    clock.advance(6 * 86_400);
    expect(await codeOf(loader({ revocation }).load(await mint(lasting)))).toBe('revoked');
  });
});

test('a built-in store is used as it is, also under telemetry', async () => {
  const root = JoseModule.forRoot({ telemetry: true });
  const module = await Test.createTestingModule({ imports: [root] }).compile();
  const stores = [
    module.get(Store),
    new MemoryStore(),
    new FileStore('unused'),
    new RedisStore({ call: async () => null }),
    new PostgresStore(() => []),
  ];
  for (const store of stores) expect(checkedStore(store)).toBe(store);
  await module.close();
});

test('an overridden method is checked, and the class and identity still show', async () => {
  const store = new (class extends MemoryStore {
    override add = async () => ({}) as never;
  })({ maxEntries: 7 });
  const view = checkedStore(store) as MemoryStore;
  expect(await codeOf(view.add('key', 'value'))).toBe('store_unavailable');
  expect([view instanceof MemoryStore, view.isLocal, view.maxEntries]).toEqual([true, true, 7]);
  expect(checkedStore(store)).toBe(view);
  expect(checkedStore(view)).toBe(view);
});

test.each([[undefined], [null], [{ rows: [] }], [[[], []]], [[null]]])(
  'a KeyRepository whose list gives %j is not taken for an empty one',
  async (rows) => {
    const writes: unknown[] = [];
    const write = async (...input: unknown[]) => writes.push(input);
    const keyRepository: any = { list: async () => rows, add: write, set: write };
    const options = { name: 'own', algorithm: 'ES256', every: '1d', storeSecret: null } as const;
    const keys = new RotatingKeySource({ ...options, keyRepository });
    expect(await codeOf(keys.getActiveKeys())).toMatch(/_unavailable|unreadable_record/);
    expect(writes).toEqual([]);
    await keys.close();
  },
);

test("a KeyRepository's result object does not win a key's slot", async () => {
  const key: any = { type: 'key', generation: 1, policy: { algorithm: 'ES256' } };
  const wins = [{ changes: 0 }, '0', 1].map((reply) => {
    const keyRepository: any = { add: async () => reply };
    const environment = createEnvironment({ keyRepository, sealer: new Sealer(null) });
    return new RecordStorage('own', environment).addKey(key);
  });
  expect(await Promise.all(wins)).toEqual([false, false, true]);
});
