import * as fs from 'node:fs';
import Database from 'libsql';
import { JwtBuilder } from '../../lib/tokens/jwt/jwt-builder.js';
import { JwtLoader } from '../../lib/tokens/jwt/jwt-loader.js';
import { Revocations } from '../../lib/tokens/revocation/revocations.js';
import { RotatingKeySource } from '../../lib/keys/sources/rotating/rotating-key-source.js';
import { fileNameOf } from '../../lib/store/file-entry.js';
import { FileStore } from '../../lib/store/file-store.js';
import { RedisStore } from '../../lib/store/redis/redis-store.js';
import { SqliteStore } from '../../lib/store/sql/index.js';
import type { Store } from '../../lib/store/store.js';
import { codeOf, TestClock, until } from '../support/helpers.js';
import { describeWithRedis, TestRedis } from '../support/redis.js';
import { cliInFolder, refusal } from './run-cli.js';

const { cli, json, path } = cliInFolder();
const env = { JOSE_STORE_SECRET: 's'.repeat(32) };
const statesOf = (keys: any[]) => Object.fromEntries(keys.map(({ kid, state }) => [kid, state]));

function appOn(store: Store, storeSecret: string | null = env.JOSE_STORE_SECRET) {
  const clock = new TestClock();
  const keys = new RotatingKeySource({
    name: 'own',
    algorithm: 'ES256',
    every: '30d',
    store,
    storeSecret,
    clock,
  });
  const builder = new JwtBuilder({ keys, algorithm: 'ES256', clock });
  const loader = new JwtLoader({
    keys,
    signatureAlgorithms: ['ES256'],
    issuer: null,
    audience: null,
    clock,
  });
  return {
    builder,
    loader,
    keys,
    awaitSync: () => (clock.time = Math.max(clock.time, Date.now()) + 11_000),
  };
}

async function rehearseLeak(store: Store, flags: string, more = {}) {
  const options = { env: { ...env, ...more } };
  const { builder, loader, awaitSync } = appOn(store);
  const token = await builder.create({});
  const kid = (await loader.load(token)).header.kid!;
  const listed = await json(`store list own ${flags}`, options);
  expect(statesOf(listed)[kid]).toBe('active');
  expect(JSON.stringify(listed)).not.toContain('"d"');

  expect(statesOf(await json(`store rotate own ${flags}`, options))[kid]).toBe('retired');
  awaitSync();
  expect((await loader.load(await builder.create({}))).header.kid).not.toBe(kid);
  expect(await cli(`store revoke own ${kid} typo ${flags}`, options)).toEqual(
    refusal(1, /nothing was revoked/),
  );
  awaitSync();
  await loader.load(token);

  expect(statesOf(await json(`store revoke own ${kid} ${flags}`, options))[kid]).toBe('revoked');
  awaitSync();
  expect(await codeOf(loader.load(token))).toBe('unknown_key');
  await loader.load(await builder.create({}));
}

describe('store, in a directory', () => {
  test('a running app follows a rotation and a revocation', () =>
    rehearseLeak(new FileStore(path('a')), '--dir a'));

  test('says what is wrong, and makes no set of its own', async () => {
    await appOn(new FileStore(path('b'))).builder.create({});
    const wrong = { env: { JOSE_STORE_SECRET: 'x'.repeat(32) } };
    expect(await cli('store rotate own --dir b', wrong)).toEqual(refusal(1, /another storeSecret/));
    expect(await cli('store rotate typo --dir b', { env })).toEqual(
      refusal(1, /no rotating key set "typo"/),
    );
    expect(await cli('store list own --dir typo', { env })).toEqual(refusal(1, /does not exist/));
    expect(await cli('store list own --dir b')).toEqual(refusal(2, /JOSE_STORE_SECRET is unset/));
  });

  test('a damaged set is deleted, and a running app writes its keys back', async () => {
    const { builder, keys, awaitSync } = appOn(new FileStore(path('d')));
    const token = await builder.create({});
    fs.writeFileSync(path(`d/${fileNameOf('keys:own')}`), '{"version":1,"ke');
    expect(await cli('store delete own --dir d')).toEqual(refusal(2, /--force/));
    expect(await cli('store delete typo --force --dir d')).toEqual(refusal(1, /no rotating key/));
    expect((await cli('store delete own --force --dir d')).status).toBe(0);

    const restarted = new FileStore(path('d'));
    await until(async () => {
      awaitSync();
      await keys.getKeys();
      return restarted.get('keys:own');
    });
    await appOn(restarted).loader.load(token);
  });

  test('a copy moves keys and revocations, and overwrites nothing unasked', async () => {
    const old = new FileStore(path('e'));
    const { builder } = appOn(old);
    const [good, revoked] = [
      await builder.create({ sub: 'a' }),
      await builder.create({ sub: 'b' }),
    ];
    await new Revocations({ store: old }).revokeToken(revoked);
    await old.set('session:a', 'first', 60_000);
    if (process.geteuid?.() === 0) fs.chownSync(path(), 65534, 65534);
    const copy = 'store copy --dir e --to-sqlite e.db --to-table auth';
    expect(await json(copy)).toMatchObject({ same: 0, different: 0 });
    expect(fs.statSync(path('e.db')).uid).toBe(fs.statSync(path()).uid);

    const database = new Database(path('e.db'));
    const store = new SqliteStore(database, { table: 'auth' });
    const loader = new JwtLoader({
      keys: appOn(store).keys,
      signatureAlgorithms: ['ES256'],
      issuer: null,
      audience: null,
      revocation: new Revocations({ store }),
    });
    await loader.load(good);
    expect(await codeOf(loader.load(revoked))).toBe('revoked');
    const entries = new Map();
    for await (const { key, ttlMs } of store.entries()) entries.set(key, ttlMs);
    expect(entries.get('session:a')).toBeLessThanOrEqual(60_000);
    expect(entries.get('keys:own')).toBeUndefined();

    await old.set('session:a', 'second', 60_000);
    expect(await cli(copy)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/--overwrite/),
    });
    expect(await store.get('session:a')).toBe('first');
    expect(await json(`${copy} --overwrite`)).toMatchObject({ copied: 1, different: 0 });
    expect(await store.get('session:a')).toBe('second');
    database.close();
  });

  test('a copy never replaces the keys that the target has made', async () => {
    const target = new FileStore(path('g'));
    for (const store of [new FileStore(path('f')), target]) await appOn(store).builder.create({});
    const before = await target.get('keys:own');
    expect(await cli('store copy own --overwrite --dir f --to-dir g')).toEqual(
      refusal(1, /has other keys/),
    );
    expect(await target.get('keys:own')).toBe(before);
  });

  test('prints the schema, and refuses flags that contradict each other', async () => {
    expect((await cli('store schema sqlite --table auth')).stdout).toBe(SqliteStore.schema('auth'));
    expect(await cli('store copy --dir a --table t --to-dir b')).toEqual(refusal(2, /--table/));
    expect(await cli('store copy --dir a --to-dir b --to-sqlite c')).toEqual(refusal(2, /one of/));
  });

  test('reads an unsealed set', async () => {
    await appOn(new FileStore(path('c')), null).builder.create({});
    expect(Object.values(statesOf(await json('store list own --dir c --unsealed')))).toContain(
      'active',
    );
  });
});

describeWithRedis('store, in Redis', () => {
  let redis: TestRedis;
  beforeAll(async () => void (redis = await TestRedis.start('--requirepass', 'right')));
  afterAll(() => redis.close());
  const urlWith = (password: string) => redis.url.replace('//', `//:${password}@`);

  test('a running app follows a rotation and a revocation', () => {
    const store = new RedisStore(redis.client({ password: 'right' }), { prefix: 'shop:' });
    return rehearseLeak(store, '--redis env:URL --prefix shop:', { URL: urlWith('right') });
  });

  test('a refused connection ends the command, and shows no password', async () => {
    const result = await cli(`store list own --redis ${urlWith('hunter2')}`, { env });
    expect(result).toEqual(refusal(1, /Cannot connect to Redis: WRONGPASS/));
    expect(result.stderr).not.toContain('hunter2');
  });
});
