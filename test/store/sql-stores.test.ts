import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { jest } from '@jest/globals';
import Database from 'libsql';
import pg from 'pg';
import { StoreKeyRepository } from '../../lib/store/store-key-repository.js';
import { MysqlStore, PostgresStore, SqliteStore } from '../../lib/store/sql/index.js';
import { together } from '../../lib/testing/contract.js';
import { testKeyRepository } from '../../lib/testing/key-repository-contract.js';
import { testStore } from '../../lib/testing/store-contract.js';
import { codeOf, failure, until } from '../support/helpers.js';
import { describeWithMariadb, TestMariadb } from '../support/mariadb.js';
import { describeWithPostgres, TestPostgres } from '../support/postgres.js';
import { temporaryDirectories } from './directories.js';

const newDirectory = temporaryDirectories();
const newTable = () => `t_${randomUUID().slice(0, 8)}`;
const timeout = '20s';

/** `connect` gives the same connection each time; `query` runs SQL beside it, and gives rows. */
function testSqlStore(Store, connect: () => unknown, query: (sql: string) => Promise<any[]>) {
  const create = (options = {}) => new Store(connect(), { timeout, ...options });
  const countRows = async (table) => Number((await query(`SELECT count(*) n FROM ${table}`))[0].n);
  const runScript = async (script: string) => {
    for (const sql of script.split(';\n').filter(Boolean)) await query(sql);
  };

  testStore(Store.name, create);
  testKeyRepository(Store.name, () => new StoreKeyRepository(create()));

  test('takes any character, a write that changes nothing, and the longest life', async () => {
    const store = create();
    const text = "\0'; DROP TABLE jose_store; -- \\ ? $1 \u{1f511}";
    await store.set(text, text, Number.MAX_SAFE_INTEGER);
    expect(await store.get(text)).toBe(text);
    expect(await store.get('\0')).toBeUndefined();
    await store.set('same', 'value');
    expect(await store.compareAndSet('same', 'value', 'value')).toBe(true);
    expect(await store.add('k'.repeat(2048), 'value')).toBe(true);
    expect(await codeOf(store.add('k'.repeat(2049), 'value'))).toBe('invalid_argument');
  });

  test("tells the database's time", async () => {
    const before = Date.now();
    const time = await create().readClock();
    expect(time).toBeGreaterThanOrEqual(before - 1);
    expect(time).toBeLessThanOrEqual(Date.now() + 1);
  });

  test('instances that start together make one table', async () => {
    const table = newTable();
    const won = await together(10, (index) => create({ table }).add('key', `${index}`));
    expect(won.filter(Boolean)).toHaveLength(1);
  });

  test('exactly one of many adds takes over an expired entry', async () => {
    const store = create();
    await store.set('lock', 'old', 1);
    await sleep(5);
    const won = await together(12, (index) => store.add('lock', `${index}`, 60_000));
    expect(won.filter(Boolean)).toHaveLength(1);
  });

  test('with createTable off, it needs the published schema', async () => {
    const table = newTable();
    const store = create({ table, createTable: false });
    expect((await failure(store.get('key'))).message).toMatch(/store schema/);
    await runScript(Store.schema(table));
    expect(await store.add('key', 'value')).toBe(true);
  });

  test('expired rows are swept in batches, and live ones stay', async () => {
    const table = newTable();
    const writer = create({ table });
    await writer.set('lasting', 'value');
    await writer.set('later', 'value', 60_000);
    await writer.set('brief', 'value', 1);
    const [columns, values] = Store === SqliteStore ? [', expires_at_uptime', ', 1'] : ['', ''];
    const rows = Array.from({ length: 1200 }, (_, index) => `('${index}', '', 1${values})`);
    await query(`INSERT INTO ${table} (name, value, expires_at${columns}) VALUES ${rows.join()}`);
    await sleep(30);

    const store = create({ table });
    await store.get('lasting');
    await until(async () => (await countRows(table)) < 1200);
    expect(await countRows(table)).toBeGreaterThan(100);
    await until(async () => (await store.get('later')) && (await countRows(table)) === 2);
  });

  test('opens a table of format 1', async () => {
    await runScript(readFileSync(`test/fixtures/sql-table-1/${Store.name}.sql`, 'utf8'));
    const store = create({ table: 'format_1', createTable: false });
    expect(await store.get('lasting')).toBe('é');
    expect(await store.get('expired')).toBeUndefined();
    expect(await store.compareAndSet('expiring', 'one', 'two', 1000)).toBe(true);
  });
}

/** For servers: `begin` takes a connection of the pool, and opens a transaction on it. */
function testServer(Store, server: () => TestPostgres | TestMariadb, begin, poolOfOne) {
  test("a write outlives the rollback of the caller's transaction", async () => {
    const pool = server().pool();
    const store = new Store(pool, { timeout });
    const connection = await begin(pool);
    await store.set('outside', 'value');
    await connection.query('ROLLBACK');
    connection.release();
    expect(await store.get('outside')).toBe('value');
  });

  test('a call that times out in the queue of the pool is never sent', async () => {
    const pool = server().pool(poolOfOne);
    const connection = await begin(pool);
    const error = await failure(new Store(pool, { timeout: '50ms' }).set('late', 'value'));
    expect(error.code).toBe('store_unavailable');
    expect(error.message).toMatch(/did not answer within 50 milliseconds/);
    await connection.query('ROLLBACK');
    connection.release();
    expect(await new Store(pool, { timeout }).get('late')).toBeUndefined();
  });

  test('a stopped server is an outage, and the store works again after it', async () => {
    const pool = server().pool();
    pool.removeAllListeners('error');
    const store = new Store(pool, { timeout });
    await store.set('kept', 'value');
    await server().stop();
    expect(await codeOf(store.get('kept'))).toBe('store_unavailable');
    await server().restart();
    await until(() => store.get('kept').catch(() => undefined));
  });
}

describeWithPostgres('on PostgreSQL', () => {
  let server: TestPostgres;
  let pool: pg.Pool;
  beforeAll(async () => {
    server = await TestPostgres.start();
    pool = server.pool();
  }, 60_000);
  afterAll(() => server?.close());
  const query = async (sql) => (await pool.query(sql)).rows;
  const begin = async (from: pg.Pool) => {
    const client = await from.connect();
    await client.query('BEGIN');
    return client;
  };

  testSqlStore(PostgresStore, () => pool, query);

  test('a database whose default is serializable still has one winner and no failure', async () => {
    const strict = server.pool({ options: '-c default_transaction_isolation=serializable' });
    const store = new PostgresStore(strict, { timeout, table: newTable() });
    await together(30, () => store.set('key', '0'));
    const won = await together(30, (index) => store.compareAndSet('key', '0', `won ${index}`));
    expect(won.filter(Boolean)).toHaveLength(1);
  });

  test('a role that may only change rows works on a table in a schema', async () => {
    await query(`CREATE SCHEMA auth; ${PostgresStore.schema('auth.Store')} CREATE ROLE app LOGIN;
      GRANT USAGE ON SCHEMA auth TO app; GRANT SELECT, INSERT, UPDATE, DELETE ON auth."Store" TO app`);
    const own = server.pool({ connectionString: server.url.replace('postgres@', 'app@') });
    expect(await new PostgresStore(own, { timeout, table: 'auth.Store' }).add('a', 'b')).toBe(true);
  });

  test('a real deadlock is retried', async () => {
    const table = newTable();
    const store = new PostgresStore(server.pool({ options: '-c deadlock_timeout=500ms' }), {
      table,
      timeout,
    });
    await store.set('key', 'one');
    const rival = await begin(pool);
    await rival.query(`SET LOCAL deadlock_timeout = '1min'; SELECT FROM ${table} FOR UPDATE`);
    const write = store.compareAndSet('key', 'one', 'two');
    await until(async () => (await query('SELECT FROM pg_locks WHERE NOT granted')).length);
    await rival.query(`LOCK TABLE ${table}; COMMIT`);
    rival.release();
    expect(await write).toBe(true);
  });

  test('a sweep does not wait on a pool that has ended, which would keep the process alive', async () => {
    const own = server.pool();
    await new PostgresStore(own, { timeout }).set('last', 'value');
    await own.end();
    expect(own.waitingCount).toBe(0);
  });

  testServer(PostgresStore, () => server, begin, { max: 1 });
});

describeWithMariadb('on MariaDB', () => {
  let server: TestMariadb;
  let pool: ReturnType<TestMariadb['pool']>;
  beforeAll(async () => {
    server = await TestMariadb.start();
    pool = server.pool();
  }, 60_000);
  afterAll(() => server?.close());
  const query = async (sql) => (await pool.query(sql))[0] as any[];
  const begin = async (from) => {
    const connection = await from.getConnection();
    await connection.query('BEGIN');
    return connection;
  };

  testSqlStore(MysqlStore, () => pool, query);

  test("the pool's settings and the session's modes change nothing", async () => {
    const settings = { flags: ['-FOUND_ROWS'], charset: 'latin1', rowsAsArray: true };
    const odd = server.pool({ ...settings, connectionLimit: 1 });
    await odd.query("SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES', time_zone = '+09:00'");
    const store = new MysqlStore(odd.pool, { timeout });
    const text = "\\' OR 1 -- \u{1f511}";
    expect(await store.add(text, text)).toBe(true);
    expect(await store.add(text, text)).toBe(false);
    expect(await store.compareAndSet(text, text, text)).toBe(true);
    await new MysqlStore(pool, { timeout }).set('zoned', text, 60_000);
    expect(await store.get('zoned')).toBe(text);
  });

  test('rows in a shape that is not understood are never an absent key', async () => {
    await new MysqlStore(pool, { timeout }).set('present', 'value');
    const shapes = [{ rowsAsArray: true }, { nestTables: true }, { typeCast: (f) => f.string() }];
    const queries = [
      ...shapes.map((shape) => (sql, values) => pool.query({ sql, values, ...shape })),
      (sql, values) => void pool.pool.query(sql, values, () => {}),
    ];
    for (const each of queries) {
      const store = new MysqlStore(each, { timeout });
      expect(await codeOf(store.get('present'))).toBe('store_unavailable');
    }
  });

  test("a pool's ways of giving numbers are understood", async () => {
    for (const settings of [
      { typeCast: false },
      { supportBigNumbers: true, bigNumberStrings: true },
    ]) {
      const store = new MysqlStore(server.pool(settings), { timeout, table: newTable() });
      expect([await store.add('key', 'a'), await store.add('key', 'b')]).toEqual([true, false]);
      expect(await store.get('key')).toBe('a');
      expect(await store.readClock()).toBeLessThanOrEqual(Date.now() + 1);
    }
  });

  test('a write that autocommit would not commit is not confirmed', async () => {
    const manual = server.pool({ connectionLimit: 1 });
    await manual.query('SET autocommit = 0');
    const error = await failure(new MysqlStore(manual, { timeout }).set('uncommitted', 'value'));
    expect(error.message).toMatch(/autocommit/);
    await manual.end();
  });

  testServer(MysqlStore, () => server, begin, { connectionLimit: 1 });
});

describe('on libsql', () => {
  const database = new Database(':memory:');
  afterAll(() => database.close());
  const query = async (sql) => database.prepare(sql).all();

  testSqlStore(SqliteStore, () => database, query);

  test("a write waits for the caller's transaction, and outlives its rollback", async () => {
    const store = new SqliteStore(database, { timeout });
    database.exec('BEGIN');
    const hurried = new SqliteStore(database, { timeout: '20ms' });
    const write = store.set('outside', 'value');
    expect(await codeOf(hurried.set('late', 'value'))).toBe('store_unavailable');
    database.exec('ROLLBACK');
    await write;
    expect([await store.get('outside'), await store.get('late')]).toEqual(['value', undefined]);
  });

  test("a write waits for another process's lock, and a closed database is an outage", async () => {
    const path = join(newDirectory(), 'app.db');
    const [own, other] = [new Database(path), new Database(path)];
    const store = new SqliteStore(own, { timeout });
    await store.set('key', 'one');
    other.exec('BEGIN IMMEDIATE');
    const write = store.set('key', 'two');
    await sleep(20);
    other.exec('COMMIT');
    await write;
    expect(await new SqliteStore(other).get('key')).toBe('two');
    for (const each of [own, other]) each.close();
    expect(await codeOf(store.get('key'))).toBe('store_unavailable');
  });

  test("a lock does not block the process for the connection's own busy timeout", async () => {
    const path = join(newDirectory(), 'app.db');
    const [own, other] = [new Database(path), new Database(path)];
    own.exec('PRAGMA busy_timeout = 15000');
    const store = new SqliteStore(own, { timeout });
    await store.set('key', 'one');
    other.exec('BEGIN EXCLUSIVE');
    const waits: number[] = [];
    const busyTimeout = () => (own.prepare('PRAGMA busy_timeout').get() as any).timeout;
    const exec = own.exec.bind(own);
    own.exec = (sql) => (sql.startsWith('BEGIN') && waits.push(busyTimeout()), exec(sql));
    const write = store.set('key', 'two');
    await until(() => waits.length > 1);
    other.exec('COMMIT');
    await write;
    expect(new Set(waits)).toEqual(new Set([20]));
    expect(busyTimeout()).toBe(15_000);
    for (const each of [own, other]) each.close();
  });

  test('a query function may spread the parameters', async () => {
    const spread = (sql, parameters) => database.prepare(sql).all(...parameters);
    const store = new SqliteStore(spread, { table: newTable() });
    expect(await store.add('key', 'value')).toBe(true);
    expect(await store.get('key')).toBe('value');
    expect((await store.entries().next()).value).toEqual({ key: 'key', value: 'value' });
    await store.delete('key');
    expect(await store.get('key')).toBeUndefined();
  });

  test('a connection that cannot make the table is told how to', async () => {
    const readOnly = (sql) => {
      throw new Error(sql.startsWith('CREATE') ? 'not allowed' : 'no such table');
    };
    const { message } = await failure(new SqliteStore(readOnly).get('key'));
    expect(message).toMatch(/not allowed\. Make the table/);
  });

  test('a row that only the clock calls expired is not swept', async () => {
    await new SqliteStore(database, { table: 'ahead' }).set('mark', 'value', 60_000);
    // To SQLite, this is the same as a clock that has jumped a year ahead.
    database.exec('UPDATE ahead SET expires_at = expires_at - 31536000000');
    const store = new SqliteStore(database, { table: 'ahead' });
    expect(await store.get('mark')).toBeUndefined();
    await sleep(5);
    database.exec('UPDATE ahead SET expires_at = expires_at + 31536000000');
    expect(await store.get('mark')).toBe('value');
  });
});

describe('any SQL store', () => {
  test.each(['a; DROP TABLE users', 'a"b', 'a`b', 'a.b.c', '', 'a\n', 'x'.repeat(57), undefined])(
    'refuses the table name %j',
    async (table) => {
      const { message } = await failure(() => new MysqlStore(() => [], { table }));
      expect(message).toMatch(/^MysqlStore\.table: /);
    },
  );

  test('refuses a single connection, and whatever is no connection', async () => {
    for (const connection of [new pg.Client(), undefined, 'postgres://', {}] as any[]) {
      for (const Store of [PostgresStore, MysqlStore, SqliteStore]) {
        expect((await failure(() => new Store(connection))).message).toMatch(/Store\.connection: /);
      }
    }
  });

  test('fails closed on a query function that gives back the wrong thing', async () => {
    expect(await codeOf(new PostgresStore(() => undefined).get('key'))).toBe('store_unavailable');
    expect(await codeOf(new PostgresStore(() => [{}]).get('key'))).toBe('store_unavailable');
    expect(await codeOf(new MysqlStore(() => []).add('key', 'value'))).toBe('store_unavailable');
  });

  test.each([[[{ changes: 0 }]], [[{ rows: [] }]], [{ rowCount: 1 }], [[[], {}]], [true]])(
    'does not count %j as a written row',
    async (result) => {
      for (const Store of [PostgresStore, SqliteStore]) {
        const store = new Store(() => result);
        expect(await codeOf(store.add('key', 'value'))).toBe('store_unavailable');
        expect(await codeOf(store.compareAndSet('key', 'a', 'b'))).toBe('store_unavailable');
      }
    },
  );

  test("reads MySQL's count in any type, and nothing else as one", async () => {
    const swap = (result: unknown) => new MysqlStore(() => result).compareAndSet('key', 'a', 'b');
    const counts = [1n, '1', [{ affectedRows: '1' }, undefined], 0n, '0', { affectedRows: '0' }];
    expect(await Promise.all(counts.map(swap))).toEqual([true, true, true, false, false, false]);
    for (const result of [NaN, -1, [7, 0], { affectedRows: null }, true, ''])
      expect(await codeOf(swap(result))).toBe('store_unavailable');
  });

  test('a time that is no whole number is an error', async () => {
    const read = (rows: unknown) => new PostgresStore(() => rows).readClock();
    for (const time of [5, 5n, '5', Buffer.from('5'), { toString: () => '5' }])
      expect(await read([{ time }])).toBe(5);
    for (const rows of [[], [{ time: null }], [{ '': { time: 5 } }]])
      expect(await codeOf(read(rows))).toBe('store_unavailable');
  });

  test("retries MySQL's deadlock, also inside another library's error", async () => {
    const cause = Object.assign(new Error('try restarting'), { code: 'ER_LOCK_DEADLOCK' });
    let failures = 2;
    const store = new MysqlStore(() =>
      failures-- > 0 ? Promise.reject(new Error('', { cause })) : 1,
    );
    expect(await store.compareAndSet('key', 'one', 'two')).toBe(true);
  });

  test('closes a connection that stays silent, so that the pool gets its place back', async () => {
    const lent = { query: () => new Promise(() => {}), release: jest.fn(), destroy: jest.fn() };
    const store = new MysqlStore({ getConnection: async () => lent });
    jest.useFakeTimers();
    try {
      const outcome = codeOf(store.get('key'));
      await jest.advanceTimersByTimeAsync(3000);
      expect(await outcome).toBe('store_unavailable');
      expect(lent.destroy).not.toHaveBeenCalled();
      await jest.advanceTimersByTimeAsync(30_000);
      expect(lent.destroy).toHaveBeenCalledTimes(1);
    } finally {
      jest.useRealTimers();
    }
  });

  test("keeps values out of a driver's error", async () => {
    const store = new PostgresStore((_sql, parameters) => {
      throw Object.assign(new Error(`Cannot write ${parameters}`), { parameters });
    });
    const error = await failure(store.set('key', 'the private key'));
    expect(error.message).toMatch(/^PostgreSQL failed: Cannot write/);
    expect(inspect(error, { depth: 9 })).not.toContain('private');
  });
});
