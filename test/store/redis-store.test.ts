import { inspect } from 'node:util';
import { Cluster } from 'ioredis';
import { createClient, createClientPool, RESP_TYPES } from 'redis';
import { StoreKeyRepository } from 'nestjs-jose';
import { RedisStore } from 'nestjs-jose/redis';
import { together } from '../../lib/testing/contract.js';
import { testKeyRepository } from '../../lib/testing/key-repository-contract.js';
import { testStore } from '../../lib/testing/store-contract.js';
import { codeOf, failure, until } from '../support/helpers.js';
import { describeWithRedis, freePort, TestRedis } from '../support/redis.js';

test('RedisStore names a bad client or option', async () => {
  const client = { call: async () => null };
  expect((await failure(() => new RedisStore('redis://' as any))).message).toMatch(
    /^RedisStore\.client/,
  );
  expect((await failure(() => new RedisStore(client, { prefix: undefined }))).message).toMatch(
    /^RedisStore\.prefix: is undefined/,
  );
});

const everyCall = (store: RedisStore) => [
  store.get('key'),
  store.set('key', 'value'),
  store.add('key', 'value'),
  store.compareAndSet('key', 'value', 'other'),
  store.delete('key'),
  store.readClock(),
];
const ALL_REFUSED = Array(6).fill('store_unavailable');

test.each([[undefined], [true], [false], [{ result: null }], [[]], [[null, null]]])(
  'no call takes the reply %j for an answer',
  async (reply) => {
    const store = new RedisStore({ call: async () => reply });
    expect(await Promise.all(everyCall(store).map(codeOf))).toEqual(ALL_REFUSED);
  },
);

describeWithRedis('on one Redis', () => {
  let redis: TestRedis;
  beforeAll(async () => (redis = await TestRedis.start()));
  afterAll(() => redis.close());
  const create = () => new RedisStore(redis.client(), { timeout: '20s' });

  testStore('RedisStore', create);
  testKeyRepository('RedisStore', () => new StoreKeyRepository(create()));

  test('keys get the client’s prefix and then the store’s, in every command', async () => {
    const client = redis.client({ keyPrefix: 'app:', stringNumbers: true, lazyConnect: true });
    const store = new RedisStore(client, { prefix: 'auth:' });
    await store.add('key', 'one');
    expect(await store.compareAndSet('key', 'one', 'two')).toBe(true);
    expect(await redis.client().get('app:auth:key')).toBe('two');
    await create().set('key', 'default');
    expect(await redis.client().get('jose:key')).toBe('default');
  });

  test.each(['pipeline', 'multi'])('a %s is no client', async (kind) => {
    const store = new RedisStore(redis.client()[kind]());
    expect(await Promise.all(everyCall(store).map(codeOf))).toEqual(ALL_REFUSED);
  });

  test('a write that is only queued in a transaction is not confirmed', async () => {
    const client = redis.client();
    await client.multi({ pipeline: false });
    const [read, ...others] = everyCall(new RedisStore(client));
    expect(await Promise.all(others.map(codeOf))).toEqual(ALL_REFUSED.slice(1));
    expect(await read).toBeDefined();
  });

  test('a Redis that does not answer times out', async () => {
    const store = new RedisStore(redis.client(), { timeout: '100ms' });
    redis.freeze();
    const error = await failure(store.get('key')).finally(() => redis.thaw());
    expect(error).toMatchObject({
      code: 'store_unavailable',
      message: 'Redis did not answer within 100 milliseconds.',
    });
  });

  test('a silent connection is sent one command at a time, until it answers', async () => {
    const client = redis.client();
    await client.ping();
    const store = new RedisStore(client, { timeout: '1s' });
    const burst = () => Array.from({ length: 100 }, () => store.get('absent'));
    redis.freeze();
    try {
      for (let wave = 0; wave < 3; wave++) await Promise.all(burst().map(codeOf));
      expect(client.commandQueue.length).toBe(102);
    } finally {
      redis.thaw();
    }
    await until(() => client.commandQueue.length === 0);
    expect(await Promise.all(burst())).toHaveLength(100);
  });

  test('a client with no offline queue is given time to connect', async () => {
    const store = new RedisStore(redis.client({ enableOfflineQueue: false }), { timeout: '20s' });
    expect(await store.add('first command', 'value')).toBe(true);
  });

  test('a lazy client with no offline queue is started', async () => {
    const client = redis.client({ lazyConnect: true, enableOfflineQueue: false });
    const store = new RedisStore(client, { timeout: '20s' });
    expect(await together(2, () => store.add('lazy', 'value'))).toEqual([true, false]);
  });

  test('refused writes are not silence, so reads go on', async () => {
    const [admin, store] = [redis.client(), create()];
    await store.set('readable', 'value');
    await admin.config('SET', 'maxmemory', '1');
    try {
      for (let index = 0; index < 120; index++) {
        expect((await failure(store.set('key', 'x'))).message).toMatch(/OOM/);
      }
      expect(await together(5, () => store.get('readable'))).toEqual(Array(5).fill('value'));
    } finally {
      await admin.config('SET', 'maxmemory', '0');
    }
  });

  test('a write whose reply was lost is not reported as refused', async () => {
    const client = redis.client();
    const store = new RedisStore(client, { timeout: '20s' });
    const writes = [
      () => store.add('lost', 'one'),
      () => store.compareAndSet('lost', 'one', 'two'),
    ];
    for (const write of writes) {
      await client.ping();
      client.stream.removeAllListeners('data').once('data', () => client.stream.destroy());
      expect((await failure(write())).message).toMatch(/may or may not/);
    }
    expect(await store.get('lost')).toBe('two');
    expect(await store.add('lost', 'three')).toBe(false);
  });

  test("tells the server's time", async () => {
    const before = Date.now();
    const time = await create().readClock();
    expect(time).toBeGreaterThanOrEqual(before);
    expect(time).toBeLessThanOrEqual(Date.now());
  });

  describe('with node-redis', () => {
    const open: { destroy(): void }[] = [];
    const connect = async (client) => (open.push(client.on('error', () => {})), client.connect());
    afterEach(() => open.splice(0).forEach((client) => client.destroy()));

    testStore('RedisStore', async () => {
      return new RedisStore(await connect(createClient({ url: redis.url })), { timeout: '20s' });
    });

    test.each([0, 1])('callback mode fails every call (%i replicas)', async (waitForReplicas) => {
      const client = await connect(createClient({ url: redis.url }));
      const store = new RedisStore(client.legacy(), { prefix: 'legacy:', waitForReplicas });
      expect(await Promise.all(everyCall(store).map(codeOf))).toEqual(ALL_REFUSED);
      expect((await failure(store.get('key'))).message).toMatch(/legacyMode/);
      await client.ping();
    });

    test('a client that maps every type is understood', async () => {
      const client = await connect(createClient({ url: redis.url, RESP: 3 }));
      const mapped = client.withTypeMapping({
        [RESP_TYPES.BLOB_STRING]: Buffer,
        [RESP_TYPES.SIMPLE_STRING]: Buffer,
        [RESP_TYPES.NUMBER]: String,
      });
      const store = new RedisStore(mapped, { prefix: 'mapped:' });
      await store.set('key', 'one');
      expect(await store.add('key', 'two')).toBe(false);
      expect(await store.compareAndSet('key', 'two', 'three')).toBe(false);
      expect(await store.readClock()).toBeLessThanOrEqual(Date.now());
      const entries: unknown[] = [];
      for await (const entry of store.entries()) entries.push(entry);
      expect(entries).toEqual([{ key: 'key', value: 'one' }]);
      await store.delete('key');
      expect(await store.get('key')).toBeUndefined();
    });

    test('a pool, and a client that gives buffers, share entries with ioredis', async () => {
      const pool = createClientPool({ url: redis.url });
      await connect(pool);
      const client = await connect(createClient({ url: redis.url, RESP: 3 }));
      const buffers = client.withTypeMapping({
        [RESP_TYPES.BLOB_STRING]: Buffer,
        [RESP_TYPES.SIMPLE_STRING]: Buffer,
      });
      expect(await new RedisStore(buffers).add('shared', 'é')).toBe(true);
      expect(await new RedisStore(pool).compareAndSet('shared', 'é', 'ü')).toBe(true);
      expect([await new RedisStore(buffers).get('shared'), await create().get('shared')]).toEqual([
        'ü',
        'ü',
      ]);
    });

    test('an outage queues nothing, and the store works again after it', async () => {
      const socket = { reconnectStrategy: 20 };
      const client = await connect(createClient({ url: redis.url, socket }));
      const store = new RedisStore(client, { timeout: '200ms' });
      await redis.stop();
      await until(() => !client.isReady);
      expect(await codeOf(store.set('unsent', 'x'))).toBe('store_unavailable');
      expect((await failure(store.get('unsent'))).message).toMatch(/not connected/);
      await redis.restart();
      await until(() => store.add('unsent', 'y').catch(() => false));
    });
  });

  test('an outage queues one command, not all, and the store works again after it', async () => {
    const client = redis.client({ maxRetriesPerRequest: null });
    const store = new RedisStore(client, { timeout: '500ms' });
    await client.set('jose:kept', 'value');
    await redis.stop();
    await until(() => client.status !== 'ready');

    expect(await codeOf(store.get('kept'))).toBe('store_unavailable');
    expect((await failure(store.set('late', 'x'))).message).toMatch(/not connected/);

    await redis.restart();
    await until(() => store.get('kept').catch(() => undefined));
    expect(await client.get('jose:late')).toBeNull();
  });

  test('an error from Redis does not carry the value', async () => {
    await redis.client().call('acl', 'setuser', 'reader', 'on', '>pass', '~*', '+get', '+info');
    const store = new RedisStore(redis.client({ username: 'reader', password: 'pass' }));
    const error = await failure(store.set('key', 'the private key'));
    expect(error.message).toMatch(/^Redis failed: NOPERM/);
    expect(inspect(error, { depth: 9 })).not.toContain('the private key');
  });
});

describeWithRedis('on a Redis Cluster', () => {
  const nodes: TestRedis[] = [];
  let cluster: Cluster;

  beforeAll(async () => {
    for (const slots of [
      [0, 8191],
      [8192, 16383],
    ]) {
      const bus = `${await freePort()}`;
      const node = await TestRedis.start('--cluster-enabled', 'yes', '--cluster-port', bus);
      await node.client().call('cluster', 'addslotsrange', ...slots);
      await node.client().call('cluster', 'set-config-epoch', nodes.length + 1);
      await nodes[0]?.client().call('cluster', 'meet', '127.0.0.1', node.port, bus);
      nodes.push(node);
    }
    for (const client of nodes.map((node) => node.client())) {
      await until(async () => /cluster_state:ok/.test(await client.cluster('INFO')));
    }
    cluster = new Cluster([{ host: '127.0.0.1', port: nodes[0].port }]);
  });
  afterAll(async () => {
    cluster?.disconnect();
    for (const node of nodes) await node.close();
  });

  testStore('RedisStore', () => new RedisStore(cluster, { timeout: '20s' }));
});
