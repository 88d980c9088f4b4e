import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RotatingKeySource } from '../../lib/keys/sources/rotating/rotating-key-source.js';
import { FileStore } from '../../lib/store/file-store.js';
import { MysqlStore, PostgresStore, SqliteStore } from '../../lib/store/sql/index.js';
import type { Store } from '../../lib/store/store.js';
import { together } from '../../lib/testing/contract.js';
import { testStore } from '../../lib/testing/store-contract.js';
import { cliInFolder, refusal } from '../cli/run-cli.js';
import { temporaryDirectories } from '../store/directories.js';
import { describeWithMariadb, TestMariadb } from '../support/mariadb.js';
import { describeWithPostgres, TestPostgres } from '../support/postgres.js';
import { describeWithNative } from '../support/prerequisites.js';

const require = createRequire(import.meta.url);
const { DataSource } = require('typeorm');
const newDirectory = temporaryDirectories();
const { cli, json, path } = cliInFolder();
const options = { timeout: '20s' } as const;

function testWithTypeOrm(Class, settings: () => object) {
  describe('through TypeORM', () => {
    let dataSource;
    beforeAll(async () => (dataSource = await new DataSource(settings()).initialize()));
    afterAll(() => dataSource.destroy());

    testStore(Class.name, () => new Class(dataSource, options));

    test('a write outlives the rollback of the transaction that it was made in', async () => {
      const store: Store = new Class(dataSource, options);
      let write;
      const transaction = dataSource.transaction(async () => {
        write = store.set('outside', 'value');
        await sleep(100);
        throw new Error('rolled back');
      });
      await expect(transaction).rejects.toThrow('rolled back');
      await write;
      expect(await store.get('outside')).toBe('value');
    });

    test('a store for another database is refused', () => {
      const Other = Class === MysqlStore ? PostgresStore : MysqlStore;
      expect(() => new Other(dataSource)).toThrow(/another database/);
    });
  });
}

function testCommands(kind: string, url: () => string, connect: (table: string) => Store) {
  test('the store commands move a store in, work on it, and move it out', async () => {
    const env = { JOSE_STORE_SECRET: 's'.repeat(32), URL: url() };
    const store = new FileStore(path(kind));
    const storeSecret = env.JOSE_STORE_SECRET;
    const keys = new RotatingKeySource({
      name: 'own',
      algorithm: 'ES256',
      every: '30d',
      store,
      storeSecret,
    });
    await keys.start();
    const { kid } = (await keys.listKeys()).find(({ state }) => state === 'active')!;
    await keys.close();

    await json(`store copy own --dir ${kind} --to-${kind} env:URL --to-table moved`, { env });
    const flags = `--${kind} env:URL --table moved`;
    expect(await json(`store rotate own ${flags}`, { env })).toContainEqual(
      expect.objectContaining({ kid, state: 'retired' }),
    );
    const moved = connect('moved');
    await together(600, (index) => moved.set(`mark:${index}`, 'x', 600_000));
    expect(
      await json(`store copy ${flags} --to-${kind} env:URL --to-table again`, { env }),
    ).toEqual({
      copied: 601,
      same: 0,
      different: 0,
    });
    expect(await cli(`store list own --${kind} env:URL --table typo`, { env })).toEqual(
      refusal(1, /typo/),
    );
  });
}

describeWithPostgres('PostgreSQL', () => {
  let server: TestPostgres, pool;
  beforeAll(async () => (pool = (server = await TestPostgres.start()).pool()));
  afterAll(() => server.close());

  testWithTypeOrm(PostgresStore, () => ({ type: 'postgres', url: server.url }));
  testCommands(
    'postgres',
    () => server.url,
    (table) => new PostgresStore(pool, { table, ...options }),
  );
  testStore(
    'a query function',
    () => new PostgresStore((sql, values) => pool.query(sql, values), options),
  );

  test('works beneath Drizzle', async () => {
    const db = require('drizzle-orm/node-postgres').drizzle(server.url);
    expect(await new PostgresStore(db.$client, options).add('drizzle', 'x')).toBe(true);
    await db.$client.end();
  });
});

describeWithMariadb('MariaDB', () => {
  let server: TestMariadb, pool;
  beforeAll(async () => (pool = (server = await TestMariadb.start()).pool()));
  afterAll(() => server.close());

  testWithTypeOrm(MysqlStore, () => ({ type: 'mariadb', url: server.url }));
  testCommands(
    'mysql',
    () => server.url,
    (table) => new MysqlStore(pool, { table, ...options }),
  );
  testStore(
    'a query function',
    () => new MysqlStore((sql, values) => pool.execute(sql, values), options),
  );

  test('works beneath Drizzle', async () => {
    const db = require('drizzle-orm/mysql2').drizzle(server.url);
    expect(await new MysqlStore(db.$client, options).add('drizzle', 'x')).toBe(true);
    await db.$client.promise().end();
  });
});

function testSqliteDriver(name: string, open: (path: string) => any) {
  let file, database;
  beforeAll(() => (database = open((file = join(newDirectory(), 'app.db')))));
  afterAll(() => database.close());

  testStore(name, () => new SqliteStore(database, options));

  test("waits for its connection's transaction, and for another's lock", async () => {
    const other = open(file);
    const store = new SqliteStore(database, options);
    for (const [value, holder] of Object.entries({ own: database, other })) {
      database.exec('PRAGMA busy_timeout = 0');
      holder.exec('BEGIN EXCLUSIVE');
      const calls = Promise.all([store.set('key\0', `${value}\0`), store.get('key')]);
      await sleep(30);
      holder.exec('ROLLBACK');
      await calls;
      expect(await new SqliteStore(other).get('key\0')).toBe(`${value}\0`);
    }
    other.close();
  });
}

// Node 20 has no driver of its own, and the compiled one fits a single version of Node.
const builtIn = process.getBuiltinModule('node:sqlite') as any;
if (builtIn) {
  describe('node:sqlite', () => {
    testSqliteDriver('node:sqlite', (file) => new builtIn.DatabaseSync(file));
  });
} else {
  describeWithNative('better-sqlite3', () => {
    const load = () => createRequire(resolve('test/native/package.json'))('better-sqlite3');
    testSqliteDriver('better-sqlite3', (file) => new (load())(file));
    testWithTypeOrm(SqliteStore, () => ({
      type: 'better-sqlite3',
      database: ':memory:',
      driver: load(),
    }));
  });
}
