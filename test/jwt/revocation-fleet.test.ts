import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { JoseModule, JoseRegistry, JwtLoader, MemoryStore, Revocations, Store } from 'nestjs-jose';
import { RedisStore } from 'nestjs-jose/redis';
import { PostgresStore } from 'nestjs-jose/sql';
import { newSessionId } from '../../lib/tokens/claims/session-id.js';
import { compile } from '../support/app.js';
import { b64, codeOf, TestClock, until } from '../support/helpers.js';
import { describeWithPostgres, TestPostgres } from '../support/postgres.js';
import { describeWithRedis, TestRedis } from '../support/redis.js';
import { testWithHistory } from '../support/prerequisites.js';
import { released } from '../support/released.js';
import { ISSUER, signText, tokenKit } from '../support/tokens.js';
import { stateOf } from './states.js';

const HOUR = 3600;
const ada = { iss: ISSUER, sub: 'ada' };

/** A user's own store, with only the five calls. `fault` sees each call, and may replace it. */
class PlainStore extends Store {
  calls: string[] = [];
  fault?: (method: string, key: string, call: () => Promise<any>) => Promise<any>;

  constructor(readonly inner: Store) {
    super();
  }

  #pass(method: string, input: any[]) {
    this.calls.push(`${method} ${input[0].split(':')[0]}`);
    const call = () => this.inner[method](...input);
    return this.fault ? this.fault(method, input[0], call) : call();
  }

  get = (...input: any[]) => this.#pass('get', input);
  set = (...input: any[]) => this.#pass('set', input);
  add = (...input: any[]) => this.#pass('add', input);
  compareAndSet = (...input: any[]) => this.#pass('compareAndSet', input);
  delete = (...input: any[]) => this.#pass('delete', input);
}

/** Instances on one store. `kit.clock` is the true time, and each instance's is `skew` seconds off. */
function fleet({ storeHasClock = false } = {}) {
  const kit = tokenKit('HS256');
  const shared = new MemoryStore({ clock: kit.clock });
  function instance(options = {}, loaderOptions = {}, skew = 0) {
    const clock = { skew, now: () => kit.clock.now() + clock.skew * 1000 };
    const store = new PlainStore(shared);
    if (storeHasClock) Object.assign(store, { readClock: async () => kit.clock.now() });
    const revocations = new Revocations({ store, clock, ...options });
    const loader = kit.loader({ revocation: revocations, clock, ...loaderOptions });
    return { clock, store, revocations, loader, state: (token: string) => stateOf(loader, token) };
  }
  const login = (claims = {}) => kit.builder({ expiresIn: '1d' }).create({ sub: 'ada', ...claims });
  return { ...kit, shared, instance, login };
}

describe('who is revoked', () => {
  test("a Firebase token's claims cover its tenant, and a bare subject covers all", async () => {
    const { instance, login, clock, shared } = fleet();
    const { state, revocations } = instance();
    const tenants = [{ tenant: 'a' }, { tenant: 'b' }, {}];
    const tokens = await Promise.all(tenants.map((firebase) => login({ firebase })));
    const states = () => Promise.all(tokens.map(state));
    const script = new Revocations({ store: shared, clock });
    await script.revokeSubject({ ...ada, firebase: { tenant: 'a' } });
    expect(await states()).toEqual(['revoked', 'live', 'live']);
    await script.revokeSubject({ ...ada, firebase: {} });
    expect(await states()).toEqual(['revoked', 'live', 'revoked']);
    await revocations.revokeSubject(ada);
    clock.advance(1);
    await script.revokeSubject({ ...ada, firebase: { tenant: 'a' } });
    expect(await states()).toEqual(['revoked', 'revoked', 'revoked']);
  });

  test.each([
    ['sub', (claims: any) => claims],
    ['sub', ({ iss, sub }: any) => ({ iss, sub })],
    ['userId', (claims: any) => claims],
    ['userId', () => ({ iss: null, sub: '7' })],
  ])('tokens with no issuer, and the user in %s, are revoked (%#)', async (subjectClaim, pick) => {
    const { instance, mint, clock } = fleet();
    const { state, loader, revocations } = instance({}, { issuer: null, subjectClaim });
    const of = (id: number, n = 0) =>
      mint({ iss: undefined, sub: undefined, [subjectClaim]: id, iat: clock.seconds, n });
    const [first, second, other] = [await of(7), await of(7, 1), await of(8)];
    const { claims } = await loader.load(first);
    await revocations.revokeToken(claims);
    expect([await state(first), await state(second)]).toEqual(['revoked', 'live']);
    await revocations.revokeSubject(pick(claims));
    expect([await state(second), await state(other)]).toEqual(['revoked', 'live']);
  });

  test.each([7n, { toJSON: () => '7' }])("a database's id names the user (%#)", async (sub) => {
    const { instance, login } = fleet();
    const [{ state, revocations }, token] = [instance(), await login({ sub: '7' })];
    await revocations.revokeSubject({ iss: ISSUER, sub: sub as any });
    expect(await state(token)).toBe('revoked');
  });

  test('a subject that parses as infinite, and so could not be revoked, is refused', async () => {
    const { instance, claims, key } = fleet();
    const payload = b64(JSON.stringify(claims()).replace('"u1"', '1e400'));
    const token = await signText(`${b64({ alg: 'HS256' })}.${payload}`, key, 'HS256');
    expect(await instance().state(token)).toBe('invalid_claim');
  });

  test('with subjectClaim, a sub that all users share revokes nobody else', async () => {
    const { instance, login } = fleet();
    const { state, loader, revocations } = instance({}, { subjectClaim: 'id' });
    const [one, two] = [await login({ id: 1 }), await login({ id: 2 })];
    await revocations.revokeSubject((await loader.load(one)).claims);
    expect([await state(one), await state(two)]).toEqual(['revoked', 'live']);
    await revocations.revokeSubject(
      (await loader.load(await login({ id: 3, sid: newSessionId() }))).claims,
    );
    expect(await revocations.wasSubjectRevokedSince(ada, '')).toBe(true);
    expect(await state(await login({ id: { $ne: 1 } }))).toBe('invalid_claim');
  });

  test("an ended session refuses its tokens, and a provider's sid costs no read", async () => {
    const { instance, login } = fleet();
    const { state, revocations, store } = instance();
    const sid = newSessionId();
    await revocations.revokeSession(sid, 1000);
    expect(await state(await login({ sid }))).toBe('revoked');
    expect(await state(await login({ sid: newSessionId() }))).toBe('live');
    store.calls = [];
    await state(await login({ sid: 'of-a-provider' }));
    expect(store.calls).toEqual(['get revoked-token', 'get revoked-subject']);
  });

  test('a repeated revocation writes again, so that a store can confirm it on its replicas', async () => {
    const { instance, login } = fleet();
    const [{ revocations, store }, token] = [instance(), await login()];
    for (let again = 0; again < 2; again++) await revocations.revokeToken(token);
    expect(store.calls).toContain('compareAndSet revoked-token');
  });

  test('each revocation of a subject changes its stamp, though the clock stands still', async () => {
    const { revocations } = fleet().instance();
    for (let again = 0; again < 2; again++) {
      const stamp = await revocations.subjectStamp(ada);
      expect(await revocations.wasSubjectRevokedSince(ada, stamp)).toBe(false);
      await revocations.revokeSubject(ada);
      expect(await revocations.wasSubjectRevokedSince(ada, stamp)).toBe(true);
    }
  });
});

describe('warnings', () => {
  const kit = tokenKit('HS256');
  const looking = { ...kit.loaderOptions, revocation: true };
  async function start(loaders: object, more: object = { store: new MemoryStore() }) {
    const jose = JoseModule.forRoot({ clock: kit.clock, jwt: { loaders } as any, ...more });
    const { module, logs } = await compile({ imports: [jose] });
    return { logs, revocations: module.get(Revocations), registry: module.get(JoseRegistry) };
  }

  test('for the default memory store', async () => {
    expect((await start({ a: looking }, {})).logs).toEqual([
      expect.stringMatching(/^jwt.loaders.a.revocation: .*default memory store/),
    ]);
    await expect(start({ a: looking }, { strict: true })).rejects.toThrow(/default memory store/);
  });

  test('for what no loader looks at', async () => {
    const refresh = { ...kit.loaderOptions, audience: 'refresh' };
    const { logs, revocations } = await start({ access: looking, refresh });
    await revocations.revokeToken(await kit.mint());
    await revocations.revokeSubject(ada);
    expect(logs).toEqual([]);
    await revocations.revokeToken(await kit.mint({ aud: 'refresh' }));
    await revocations.revokeSubject({ iss: 'https://other.test', sub: 'ada' });
    expect(logs).toEqual([
      expect.stringMatching(/^revokeToken: has no effect/),
      expect.stringMatching(/^revokeSubject: has no effect.*other\.test/),
    ]);
  });

  test('for tokens that name their user in a claim that the loader does not know', async () => {
    const { logs, revocations, registry } = await start({ a: looking });
    const { claims } = await registry
      .jwtLoader('a')
      .load(await kit.mint({ sub: undefined, id: 7 }));
    expect(await codeOf(revocations.revokeSubject(claims))).toBe('invalid_argument');
    await revocations.revokeSubject({ iss: ISSUER, sub: 7 });
    expect(logs).toEqual([expect.stringMatching(/subjectClaim/)]);
  });

  test('for a tenant, once its loader is known not to look', async () => {
    const { logs, revocations, registry } = await start({
      a: { tenants: () => kit.loaderOptions },
    });
    await revocations.revokeSubject(ada);
    expect(logs).toEqual([]);
    await registry.jwtLoader('a').load(await kit.mint());
    await revocations.revokeSubject(ada);
    expect(logs).toEqual([expect.stringMatching(/has no effect/)]);
  });
});

describe.each([30, 2 * HOUR, 800 * 24 * HOUR].flatMap((size) => [size, -size]))(
  'after a clock was off by %i s',
  (skew) => {
    test.each([
      ['from its start, on a store with a clock', true, skew],
      ['after a jump, on a store with none', false, 0],
    ])('%s, revocations hold and new logins work', async (_, storeHasClock, firstSkew) => {
      const { instance, login, clock } = fleet({ storeHasClock });
      const [wrong, right] = [instance({}, {}, firstSkew), instance()];
      const tokens = [await login(), await login({ sub: 'bob' })];
      const link = await login({ sub: 'eve' });
      wrong.clock.skew = skew;
      clock.advance(storeHasClock ? 5 : 0.5);
      await wrong.revocations.revokeSubject(ada);
      await wrong.revocations.revokeToken(tokens[1]);
      clock.advance(5);
      wrong.clock.skew = 0;

      const fresh = await login();
      for (const wait of [0, 1]) {
        clock.advance(wait);
        for (const { state } of [right, wrong]) {
          expect(await state(fresh)).toBe('live');
          expect(await Promise.all([...tokens, link].map(state))).toEqual([
            'revoked',
            'revoked',
            'live',
          ]);
        }
      }
      clock.advance(23.9 * HOUR);
      expect(await Promise.all(tokens.map(right.state))).toEqual(['revoked', 'revoked']);
      expect(await right.state(await login())).toBe('live');
    });

    test('an instance that only read during that time has harmed nothing', async () => {
      const { instance, login, clock } = fleet();
      const [wrong, right] = [instance({}, {}, skew), instance()];
      const old = await login();
      clock.advance(3 * HOUR);
      const recent = await login();
      await right.revocations.revokeSubject(ada);
      for (const token of [old, recent]) expect(await wrong.state(token)).not.toBe('live');
      wrong.clock.skew = 0;
      for (const { state } of [right, wrong]) expect(await state(recent)).toBe('revoked');
    });
  },
);

test('a revoked token stays out while a slow clock catches up with it', async () => {
  const { instance, login, clock } = fleet();
  const startedAt = clock.now();
  const uptime = jest.spyOn(performance, 'now').mockImplementation(() => clock.now() - startedAt);
  const [slow, right, token] = [instance({}, {}, -60), instance(), await login()];
  clock.advance(30);
  await right.revocations.revokeSubject(ada);
  const states = new Set();
  for (let second = 0; second < 70; second++, clock.advance(1)) states.add(await slow.state(token));
  uptime.mockRestore();
  expect([...states]).toEqual(['not_yet_valid', 'revoked']);
});

test('a token from a clock that was ahead is still revoked when its time comes', async () => {
  const { instance, builder, clock } = fleet({ storeHasClock: true });
  const [wrong, right] = [instance({}, {}, 5 * HOUR), instance()];
  const issue = (sub: string) => builder({ clock: wrong.clock }).create({ sub });
  const tokens = [await issue('ada'), await issue('bob')];
  await wrong.revocations.revokeSubject((await wrong.loader.load(tokens[0])).claims);
  await wrong.revocations.revokeToken(tokens[1]);
  clock.advance(5 * HOUR + 60);
  expect(await Promise.all(tokens.map(right.state))).toEqual(['revoked', 'revoked']);
});

test.each([
  [3, 'while'],
  [5 * HOUR, 'while'],
  [5 * HOUR, 'after'],
])(
  'a clock %i s ahead revokes its own tokens %s it is wrong, and no later ones',
  async (skew, when) => {
    const { instance, builder, clock, login } = fleet({ storeHasClock: true });
    const [wrong, right] = [instance({}, {}, skew), instance()];
    const issue = () => builder({ clock: wrong.clock, expiresIn: '1d' }).create({ sub: 'ada' });
    const early = await issue();
    if (when === 'after') wrong.clock.skew = 0;
    await wrong.revocations.revokeSubject(ada);
    clock.advance(0.5);
    await right.revocations.revokeSubject(ada);
    clock.advance(0.5);
    wrong.clock.skew = 0;
    const later = [await issue(), await login()];
    clock.advance(skew);
    for (const { state } of [right, wrong])
      expect(await Promise.all([early, ...later].map(state))).toEqual(['revoked', 'live', 'live']);
  },
);

test('on a store with no clock, the mark of an undated token outlasts a fast clock', async () => {
  const { instance, mint, clock } = fleet();
  const token = await mint({ iat: undefined, exp: clock.seconds + 3 * HOUR });
  await instance({}, {}, 2 * HOUR).revocations.revokeToken(token);
  clock.advance(2.9 * HOUR);
  expect(await instance().state(token)).toBe('revoked');
});

test('on a store with no clock, its mark lasts until its true expiry', async () => {
  const { instance, builder, clock } = fleet();
  const [wrong, right] = [instance({}, {}, 2 * HOUR), instance()];
  const token = await builder({ clock: wrong.clock }).create({ sub: 'ada' });
  await wrong.revocations.revokeToken(token);
  clock.advance(2 * HOUR + 890);
  expect(await right.state(token)).toBe('revoked');
});

describe('maxDelay', () => {
  const cached = { maxDelay: '1s' };
  const isFeed = (key: string) => key === 'revocation-feed';

  async function warmedUp(writerOptions: object = cached) {
    const all = fleet();
    const [here, there] = [all.instance(cached), all.instance(writerOptions)];
    const token = await all.login();
    for (const { state } of [here, there]) expect(await state(token)).toBe('live');
    return { ...all, here, there, token };
  }

  test('a returning token costs no read of its marks while others are revoked', async () => {
    const { here, there, token, clock, login } = await warmedUp();
    here.store.calls = [];
    for (let round = 0; round < 20; round++) {
      await there.revocations.revokeToken(await login({ sub: `other-${round}` }));
      clock.advance(0.1);
      for (let again = 0; again < 3; again++) expect(await here.state(token)).toBe('live');
    }
    expect(new Set(here.store.calls)).toEqual(new Set(['get revocation-feed']));
    expect(here.store.calls.length).toBeLessThanOrEqual(5);
  });

  test.each([cached, {}])(
    'a revocation holds at once where it was made (%j), and in time elsewhere',
    async (options) => {
      const { here, there, token, clock } = await warmedUp(options);
      await there.revocations.revokeSubject(ada);
      expect(await there.state(token)).toBe('revoked');
      clock.advance(1);
      expect(await here.state(token)).toBe('revoked');
    },
  );

  test('a store that is out of reach for longer gives an outage, until it is back', async () => {
    const { here, token, clock } = await warmedUp();
    here.store.fault = () => Promise.reject(new Error('down'));
    clock.advance(0.6);
    expect(await here.state(token)).toBe('live');
    clock.advance(0.4);
    expect(await here.state(token)).toBe('store_unavailable');
    here.store.fault = undefined;
    expect(await here.state(token)).toBe('live');
  });

  test('so does a store that never answers', async () => {
    const { here, token, clock } = await warmedUp();
    here.store.fault = () => new Promise(() => {});
    clock.advance(1);
    jest.useFakeTimers({ doNotFake: ['performance'] });
    const state = here.state(token);
    await jest.advanceTimersByTimeAsync(5100).finally(() => jest.useRealTimers());
    expect(await state).toBe('store_unavailable');
  });

  test('a clock that stands still does not stretch the delay', async () => {
    const { instance, login } = fleet();
    const [here, there] = [instance({ maxDelay: '20ms' }), instance()];
    const token = await login();
    await here.state(token);
    await there.revocations.revokeToken(token);
    await sleep(25);
    expect(await here.state(token)).toBe('revoked');
  });

  test('an answer that was on its way during a pause vouches for nothing', async () => {
    const { here, there, token, clock } = await warmedUp();
    let thaw!: () => void;
    const frozen = new Promise<void>((resolve) => (thaw = resolve));
    here.store.fault = (_method, _key, call) => call().then((text) => frozen.then(() => text));
    clock.advance(0.6);
    await here.state(token);
    await there.revocations.revokeToken(token);
    clock.advance(60);
    const during = here.state(token);
    thaw();
    expect([await during, await here.state(token)]).toEqual(['revoked', 'revoked']);
  });

  test('a mark is seen though its writer died right after it', async () => {
    const { here, there, token, clock } = await warmedUp();
    there.store.fault = async (method, key, call) => {
      if (method !== 'add' || isFeed(key)) return call();
      clock.advance(1);
      expect(await here.state(token)).toBe('live');
      there.store.fault = () => Promise.reject(new Error('dead'));
      return call();
    };
    expect(await codeOf(there.revocations.revokeToken(token))).toBe('store_unavailable');
    clock.advance(1);
    expect(await here.state(token)).toBe('revoked');
  });

  test('lines that the store confirmed and lost are made up for', async () => {
    const { here, there, token, clock, shared } = await warmedUp();
    const before = (await shared.get('revocation-feed'))!;
    await there.revocations.revokeToken(token);
    await shared.set('revocation-feed', before);
    await until(async () => (await shared.get('revocation-feed')) !== before);
    clock.advance(1);
    expect(await here.state(token)).toBe('revoked');
  });

  test('also if the store is then down for a while, and loses the first repair', async () => {
    const { here, there, token, clock, shared } = await warmedUp({ maxDelay: '20ms' });
    const before = (await shared.get('revocation-feed'))!;
    await there.revocations.revokeToken(token);
    await shared.set('revocation-feed', before);
    let [outages, losses] = [2, 1];
    there.store.fault = async (method, _key, call) => {
      if (outages-- > 0) throw new Error('down');
      return method === 'compareAndSet' && losses-- > 0 ? true : call();
    };
    await until(async () => (await shared.get('revocation-feed')) !== before);
    clock.advance(1);
    expect(await here.state(token)).toBe('revoked');
  });

  test.each(['deleted', 'damaged', 'overrun'])('a feed that is %s hides nothing', async (how) => {
    const { here, there, token, clock, shared, mint } = await warmedUp();
    await there.revocations.revokeToken(token);
    if (how === 'deleted') await shared.delete('revocation-feed');
    if (how === 'damaged') await shared.set('revocation-feed', '{');
    if (how === 'overrun') {
      const others = await Promise.all(Array.from({ length: 300 }, (_, n) => mint({ n })));
      there.store.calls = [];
      await Promise.all(others.map((other) => there.revocations.revokeToken(other)));
      expect(there.store.calls.filter((call) => call.endsWith('feed')).length).toBeLessThan(20);
    }
    clock.advance(1);
    expect(await here.state(token)).toBe('revoked');
  });

  test('whatever the order of calls, nothing is accepted later than that', async () => {
    const step = fc.record({
      kind: fc.constantFrom('load', 'load', 'load', 'revoke', 'wait'),
      who: fc.nat(1),
      token: fc.nat(3),
    });
    let refusals = 0;
    const steps = fc.array(step, { minLength: 30, maxLength: 50 });
    const property = fc.asyncProperty(fc.scheduler(), steps, async (scheduler, steps) => {
      const { instance, login, clock } = fleet();
      const instances = [instance(cached), instance(cached)];
      // The call and its reply are each delayed.
      const delay = <T>(value: T) => scheduler.schedule(Promise.resolve(value));
      for (const { store } of instances)
        store.fault = (_method, _key, call) => delay(undefined).then(call).then(delay);
      const tokens = await Promise.all([0, 1, 2, 3].map(() => login()));
      const revoked: { token: number; who: number; at: number }[] = [];
      const run = async ({ kind, who, token }) => {
        if (kind === 'wait') return clock.advance(0.6);
        if (kind === 'revoke') {
          await instances[who].revocations.revokeToken(tokens[token]);
          return void revoked.push({ token, who, at: clock.now() });
        }
        const isDue = revoked.some(
          (each) => each.token === token && (each.who === who || each.at + 1000 <= clock.now()),
        );
        const state = await instances[who].state(tokens[token]);
        if (isDue) expect([state, ++refusals]).toEqual(['revoked', refusals]);
      };
      const running: Promise<void>[] = [];
      for (const each of steps) {
        running.push(run(each));
        for (let turn = 0; turn < 6; turn++) {
          await new Promise(setImmediate);
          if (scheduler.count() > 0) await scheduler.waitNext(1);
        }
      }
      await scheduler.waitFor(Promise.all(running));
    });
    await fc.assert(property, { seed: 3, numRuns: 40 });
    expect(refusals).toBeGreaterThan(100);
  });

  test('without it, no feed is written', async () => {
    const { instance, login, shared } = fleet();
    await instance().revocations.revokeToken(await login());
    expect(await shared.get('revocation-feed')).toBeUndefined();
  });
});

async function onRealStore(stores: Store[], stop: () => Promise<unknown>) {
  const kit = tokenKit('HS256');
  const clock = { now: Date.now };
  const login = (sub: string) => kit.builder({ clock }).create({ sub });
  const loaders = stores.map((store) =>
    kit.loader({ clock, revocation: new Revocations({ store, maxDelay: '50ms' }) }),
  );
  for (const skew of [-2 * HOUR, 2 * HOUR]) {
    const [sub, wrong] = [`${skew}`, { now: () => Date.now() + skew * 1000 }];
    const token = await login(sub);
    await loaders[0].load(token);
    await new Revocations({ store: stores[1], clock: wrong }).revokeSubject({ iss: ISSUER, sub });
    await sleep(55);
    expect(await stateOf(loaders[0], token)).toBe('revoked');
    expect(await stateOf(loaders[0], await login(sub))).toBe('live');
  }
  const link = await login('ada');
  const uses = await Promise.allSettled([0, 1, 0, 1, 0, 1].map((at) => loaders[at].consume(link)));
  expect(uses.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  await stop();
  await sleep(55);
  expect(await stateOf(loaders[0], link)).toBe('store_unavailable');
}

describeWithRedis('on Redis', () => {
  test('maxDelay, wrong clocks and consume hold across connections', async () => {
    const redis = await TestRedis.start();
    const clients = [0, 1].map(() => new Redis(redis.url).on('error', () => {}));
    await onRealStore(
      clients.map((client) => new RedisStore(client)),
      () => redis.stop(),
    ).finally(() => (clients.forEach((client) => client.disconnect()), redis.close()));
  });
});

describeWithPostgres('on PostgreSQL', () => {
  test('maxDelay, wrong clocks and consume hold across connections', async () => {
    const server = await TestPostgres.start();
    const stores = [0, 1].map(() => new PostgresStore(server.pool()));
    await onRealStore(stores, () => server.stop()).finally(() => server.close());
  }, 60_000);
});

describe('stored marks', () => {
  testWithHistory("instances of the released commit and of this one see each other's", async () => {
    const old = await released();
    const { instance, login, shared, clock, key, loaderOptions, claims } = fleet();
    const current = instance();
    const revocations = new old.Revocations({ store: shared, clock });
    const keys = key.toJSON();
    const loader = new old.JwtLoader({ ...loaderOptions, keys, clock, revocation: revocations });
    const withBigId = (id: string) =>
      signText(
        `${b64({ alg: 'HS256' })}.${b64(JSON.stringify(claims()).replace('"u1"', id))}`,
        key,
        'HS256',
      );
    for (const [at, writer] of [current, { loader, revocations }].entries()) {
      const tokens = [
        await login({ sub: `a${at}` }),
        await login({ sub: `b${at}`, firebase: { tenant: 't' } }),
        await withBigId(`9${at}07199254740993`),
      ];
      await writer.revocations.revokeToken(tokens[0]);
      for (const token of tokens.slice(1))
        await writer.revocations.revokeSubject((await writer.loader.load(token)).claims);
      for (const token of tokens)
        expect([await stateOf(loader, token), await current.state(token)]).toEqual([
          'revoked',
          'revoked',
        ]);
    }
  });

  // What users have stored must open in every release, so this file is never regenerated.
  test('format 1 opens', async () => {
    const fixture = JSON.parse(readFileSync('test/fixtures/revocations-1/store.json', 'utf8'));
    const [store, clock] = [new MemoryStore(), new TestClock(fixture.now)];
    for (const [key, value] of Object.entries<string>(fixture.entries)) await store.set(key, value);
    const revocation = new Revocations({ store, clock, maxDelay: '1s' });
    const loader = new JwtLoader({ ...fixture.loader, clock, revocation });
    const { spent, otherTenant, ...revoked } = fixture.tokens;
    expect(await codeOf(loader.consume(spent))).toBe('already_used');
    expect(await stateOf(loader, otherTenant)).toBe('live');
    const states = Object.values<string>(revoked).map((token) => stateOf(loader, token));
    expect(await Promise.all(states)).toEqual(['revoked', 'revoked']);
    expect(await store.get('revocation-feed')).toBe(fixture.entries['revocation-feed']);
  });
});
