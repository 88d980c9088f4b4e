import { setTimeout as sleep } from 'node:timers/promises';
import { machineUptime, systemClock } from '../../common/clock.js';
import { configError } from '../../common/errors.js';
import { SettledTime } from '../settled-time.js';
import { assertInTime, type Deadline } from '../server-calls.js';
import {
  hasMethod,
  isDataSource,
  type Parameter,
  type QueryRunner,
  type Send,
  sendToFunction,
  type SqliteDatabase,
  type SqlQuery,
  type TypeOrmDataSource,
} from './connections.js';
import { type Dialect, LIST_BATCH, namesOf, SWEEP_BATCH } from './dialect.js';
import { returnedRowsOf, rowsOf } from './results.js';
import { scriptOf, SqlStore, type SqlStoreOptions } from './sql-store.js';

/**
 * A store in one SQLite table, on your own database, which stays yours to close. While that
 * connection is inside a transaction, a call waits for it to end.
 *
 * @example
 * const store = new SqliteStore(new Database('/var/lib/my-app/app.db'));
 */
export class SqliteStore extends SqlStore {
  /** @internal */
  override readonly isLocal = true;

  constructor(
    connection: SqliteDatabase | TypeOrmDataSource | SqlQuery,
    options: SqlStoreOptions = {},
  ) {
    super('SqliteStore', sendTo(connection), dialectFor, options);
  }

  /** The SQL that makes the table, for your migrations. Default table: `'jose_store'`. */
  static schema(table?: string): string {
    return scriptOf('SqliteStore', definitionOf, table);
  }
}

const NOW = "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)";
const IS_LIVE = `(expires_at IS NULL OR expires_at > ${NOW})`;
// Some drivers bind an empty buffer as NULL.
const BYTES = "coalesce(?, x'')";
/** SQLite waits for a lock with the whole process blocked, so the store waits between short tries. */
const LONGEST_BUSY_WAIT_MS = 20;

function definitionOf(name: string): string[] {
  const { table, schema, bareTable, index } = namesOf(name, '"');
  return [
    `CREATE TABLE IF NOT EXISTS ${table} (
  name BLOB NOT NULL PRIMARY KEY,
  value BLOB NOT NULL,
  expires_at INTEGER,
  expires_at_uptime INTEGER
)`,
    `CREATE INDEX IF NOT EXISTS ${schema}${index} ON ${bareTable} (expires_at)`,
  ];
}

function dialectFor(name: string): Dialect {
  const { table, index } = namesOf(name, '"');
  const settledTime = new SettledTime();
  const expiry = (ttl: number | null): Parameter[] => [ttl, ttl && machineUptime() + ttl];
  const upsert = `INSERT INTO ${table} (name, value, expires_at, expires_at_uptime)
    VALUES (${BYTES}, ${BYTES}, ${NOW} + ?, ?)
    ON CONFLICT (name) DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at,
      expires_at_uptime = excluded.expires_at_uptime`;
  return {
    name: 'SQLite',
    createTable: definitionOf(name),
    missingTable: /no such (table|index)/,
    worthRetrying: /SQLITE_(BUSY|LOCKED)|database (table )?is locked/,
    now: NOW,
    countChanged: returnedRowsOf,
    // No statement has a buffer as its only parameter: on that, `libsql` ends the process.
    get: (key) => [
      `SELECT value FROM ${table} WHERE name = ${BYTES} AND ${IS_LIVE} LIMIT ?`,
      key,
      1,
    ],
    set: (key, value, ttl) => [`${upsert} RETURNING 1 AS one`, key, value, ...expiry(ttl)],
    add: (key, value, ttl) => [
      `${upsert} WHERE expires_at <= ${NOW} RETURNING 1 AS one`,
      key,
      value,
      ...expiry(ttl),
    ],
    compareAndSet: (key, expected, value, ttl) => [
      `UPDATE ${table} SET value = ${BYTES}, expires_at = ${NOW} + ?, expires_at_uptime = ?
        WHERE name = ${BYTES} AND value = ${BYTES} AND ${IS_LIVE} RETURNING 1 AS one`,
      value,
      ...expiry(ttl),
      key,
      expected,
    ],
    delete: (key) => [`DELETE FROM ${table} WHERE name = ${BYTES} RETURNING ? AS one`, key, 1],
    // SQLite's clock is this machine's, so its word alone deletes nothing.
    sweep: () => [
      `DELETE FROM ${table} WHERE name IN (SELECT name FROM ${table} INDEXED BY ${index}
        WHERE expires_at <= ${NOW} AND (expires_at_uptime <= ? OR expires_at <= ?)
        LIMIT ${SWEEP_BATCH}) RETURNING 1 AS one`,
      machineUptime(),
      settledTime.at(systemClock.now()),
    ],
    listFrom: (key) => [
      `SELECT name, value, expires_at - ${NOW} AS ttl FROM ${table}
        WHERE name >= ${BYTES} AND ${IS_LIVE} ORDER BY name LIMIT ?`,
      key,
      LIST_BATCH,
    ],
  };
}

interface Database extends SqliteDatabase {
  /** Of `better-sqlite3` and `libsql`. */
  open?: unknown;
  inTransaction?: boolean;
  /** Of `node:sqlite`, from Node 22.16. */
  isTransaction?: boolean;
}

interface PreparedStatement {
  all(...parameters: unknown[]): unknown;
}

function sendTo(connection: SqliteDatabase | TypeOrmDataSource | SqlQuery): Send {
  if (typeof connection === 'function') return sendToFunction(connection);
  if (isDataSource(connection, 'SqliteStore', /sqlite/)) return sendToSharedRunner(connection);
  if (isDatabase(connection)) return sendToDatabase(connection);
  throw configError(
    'SqliteStore.connection',
    'must be a better-sqlite3, libsql or node:sqlite database, a TypeORM DataSource or a query function.',
  );
}

/** `each` marks the `sqlite3` package, whose methods take callbacks. */
function isDatabase(value: unknown): value is Database {
  return hasMethod(value, 'prepare') && hasMethod(value, 'exec') && !hasMethod(value, 'each');
}

function sendToDatabase(database: Database): Send {
  const prepared = new Map<string, PreparedStatement>();
  const run = (sql: string, parameters: Parameter[]): unknown => {
    const statement = prepared.get(sql) ?? (database.prepare(sql) as PreparedStatement);
    prepared.set(sql, statement);
    return statement.all(...parameters);
  };
  return async (sql, parameters, deadline) => {
    // Nothing may be awaited between the last look and the statement.
    while (isInTransaction(database)) await pause(deadline);
    const busyTimeout = Number(rowsOf(run('PRAGMA busy_timeout', []))[0]?.timeout);
    const waitsTooLong = busyTimeout > LONGEST_BUSY_WAIT_MS;
    if (waitsTooLong) database.exec(`PRAGMA busy_timeout = ${LONGEST_BUSY_WAIT_MS}`);
    // The lock is taken first: `libsql` leaves a statement that finds it taken in mid-run, and
    // from then on that connection commits nothing.
    try {
      database.exec(sql.startsWith('SELECT') ? 'BEGIN; PRAGMA schema_version' : 'BEGIN IMMEDIATE');
      const rows = sql.startsWith('CREATE') ? database.exec(sql) : run(sql, parameters);
      database.exec('COMMIT');
      return rows;
    } catch (error) {
      if (isInTransaction(database)) database.exec('ROLLBACK');
      throw error;
    } finally {
      if (waitsTooLong) database.exec(`PRAGMA busy_timeout = ${busyTimeout}`);
    }
  };
}

function isInTransaction(database: Database): boolean {
  // Asking a closed `libsql` database ends the process.
  if (database.open === false) throw new Error('The database is closed.');
  const known = database.inTransaction ?? database.isTransaction;
  if (known !== undefined) return known;
  try {
    database.exec('BEGIN; COMMIT');
    return false;
  } catch (error) {
    if (/within a transaction/.test(String(error))) return true;
    throw error;
  }
}

/** On SQLite, TypeORM has one connection and one runner for everyone. */
function sendToSharedRunner(dataSource: TypeOrmDataSource): Send {
  let direct: { database: Database; send: Send } | undefined;
  return async (sql, parameters, deadline) => {
    const runner = dataSource.createQueryRunner() as QueryRunner;
    const database = await runner.connect();
    if (isDatabase(database)) {
      if (direct?.database !== database) direct = { database, send: sendToDatabase(database) };
      return direct.send(sql, parameters, deadline);
    }
    if (!database) throw new Error('The DataSource is not initialized.');
    while (runner.isTransactionActive) await pause(deadline);
    // The runner gives rows only for a statement that does not begin as a write.
    return runner.query(` ${sql}`, parameters);
  };
}

async function pause(deadline: Deadline): Promise<void> {
  await sleep(5);
  assertInTime(deadline);
}
