import type { EventEmitter } from 'node:events';
import {
  hasMethod,
  isDataSource,
  notAPool,
  onLentConnection,
  type Parameter,
  type PostgresPool,
  type Send,
  sendToDataSource,
  sendToFunction,
  type SqlQuery,
  type TypeOrmDataSource,
} from './connections.js';
import { type Dialect, LIST_BATCH, namesOf, SWEEP_BATCH } from './dialect.js';
import { returnedRowsOf } from './results.js';
import { scriptOf, SqlStore, type SqlStoreOptions } from './sql-store.js';

/**
 * A store in one PostgreSQL table, on your own pool, which stays yours to close.
 *
 * @example
 * const store = new PostgresStore(new Pool({ connectionString: process.env.DATABASE_URL }));
 */
export class PostgresStore extends SqlStore {
  constructor(
    connection: PostgresPool | TypeOrmDataSource | SqlQuery,
    options: SqlStoreOptions = {},
  ) {
    super('PostgresStore', sendTo(connection), dialectFor, options);
  }

  /** The SQL that makes the table, for your migrations. Default table: `'jose_store'`. */
  static schema(table?: string): string {
    return scriptOf('PostgresStore', definitionOf, table);
  }
}

const NOW = 'floor(extract(epoch FROM statement_timestamp()) * 1000)::bigint';
const IS_LIVE = `(expires_at IS NULL OR expires_at > ${NOW})`;

/** Bytes, because `text` cannot hold every character. */
function definitionOf(name: string): string[] {
  const { table, index } = namesOf(name, '"');
  return [
    `CREATE TABLE IF NOT EXISTS ${table} (
  name bytea PRIMARY KEY,
  value bytea NOT NULL,
  expires_at bigint
)`,
    `CREATE INDEX IF NOT EXISTS ${index} ON ${table} (expires_at)`,
  ];
}

function dialectFor(name: string): Dialect {
  const { table } = namesOf(name, '"');
  // As a SELECT, a write gives plain rows through every driver.
  const counted = (write: string): string =>
    `WITH changed AS (${write} RETURNING 1 AS one) SELECT one FROM changed`;
  const upsert = `INSERT INTO ${table} AS entry (name, value, expires_at)
    VALUES ($1, $2, ${NOW} + $3::bigint)
    ON CONFLICT (name) DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at`;
  return {
    name: 'PostgreSQL',
    // IF NOT EXISTS alone fails when two sessions run it at once.
    createTable: [
      `DO $$ BEGIN PERFORM pg_advisory_xact_lock(hashtext('nestjs-jose'));
        ${definitionOf(name).join(';\n')}; END $$`,
    ],
    missingTable: /\b42P01\b|relation .* does not exist/,
    worthRetrying: /\b(40P01|40001)\b|deadlock detected/,
    now: NOW,
    countChanged: returnedRowsOf,
    get: (key) => [`SELECT value FROM ${table} WHERE name = $1 AND ${IS_LIVE}`, key],
    set: (...parameters) => [counted(upsert), ...parameters],
    add: (...parameters) => [counted(`${upsert} WHERE entry.expires_at <= ${NOW}`), ...parameters],
    compareAndSet: (...parameters) => [
      counted(`UPDATE ${table} SET value = $3, expires_at = ${NOW} + $4::bigint
        WHERE name = $1 AND value = $2 AND ${IS_LIVE}`),
      ...parameters,
    ],
    delete: (key) => [counted(`DELETE FROM ${table} WHERE name = $1`), key],
    sweep: () => [
      counted(`DELETE FROM ${table} WHERE name = ANY (ARRAY(
        SELECT name FROM ${table} WHERE expires_at <= ${NOW}
        ORDER BY expires_at LIMIT ${SWEEP_BATCH} FOR UPDATE SKIP LOCKED))`),
    ],
    listFrom: (key) => [
      `SELECT name, value, expires_at - ${NOW} AS ttl FROM ${table}
        WHERE name >= $1 AND ${IS_LIVE} ORDER BY name LIMIT ${LIST_BATCH}`,
      key,
    ],
  };
}

interface PoolClient extends EventEmitter {
  query(sql: string, parameters: Parameter[]): Promise<unknown>;
  release(close: boolean): void;
}

const ignore = (): void => undefined;

function sendTo(connection: PostgresPool | TypeOrmDataSource | SqlQuery): Send {
  if (typeof connection === 'function') return sendToFunction(connection);
  if (isDataSource(connection, 'PostgresStore', /postgres/)) return sendToDataSource(connection);
  if (!hasMethod(connection, 'connect') || typeof connection.totalCount !== 'number') {
    throw notAPool('PostgresStore', 'pg');
  }
  // With no listener, `pg` ends the process when the server drops an idle connection.
  const pool = connection as PostgresPool & Partial<EventEmitter>;
  if (pool.listenerCount?.('error') === 0) pool.on?.('error', ignore);
  return async (sql, parameters, deadline) => {
    const client = (await pool.connect()) as PoolClient;
    let isBroken = false;
    const markBroken = (): void => void (isBroken = true);
    client.on('error', markBroken);
    try {
      return await onLentConnection(deadline, () => client.query(sql, parameters), markBroken);
    } catch (error) {
      if ((error as { severity?: unknown }).severity === 'FATAL') markBroken();
      throw error;
    } finally {
      client.off('error', markBroken).release(isBroken);
    }
  };
}
