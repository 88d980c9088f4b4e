import type * as Ioredis from 'ioredis';
import { JoseError, messageOf } from '../common/errors.js';
import { requirePeer } from '../common/optional-peer.js';
import { within } from '../common/waiting.js';
import { noAnswer } from '../common/store-outage.js';
import type { NodeRedisClient, RedisClient } from '../store/redis/index.js';
import type { MysqlPool, PostgresPool, SqliteDatabase } from '../store/sql/index.js';

// The command borrows whichever driver the user's project has installed.

export interface Opened<Connection> {
  connection: Connection;
  close: () => unknown;
}

const CONNECT_TIMEOUT_MS = 5000;
const ignore = (): void => undefined;

/** The first of `names` that is installed. With none, the error asks for the first. */
function requireAny<Module>(names: string[], purpose: string): [name: string, module: Module] {
  let missing: unknown;
  for (const name of names) {
    try {
      return [name, requirePeer<Module>(name, purpose)];
    } catch (error) {
      const isUnknown = (error as { code?: string }).code === 'ERR_UNKNOWN_BUILTIN_MODULE';
      if (!(error instanceof JoseError) && !isUnknown) throw error;
      missing ??= error;
    }
  }
  throw missing;
}

export function openPostgres(url: string): Opened<PostgresPool> {
  type Pg = { Pool: new (options: object) => PostgresPool & { end(): Promise<void> } };
  const { Pool } = requirePeer<Pg>('pg', 'A PostgreSQL store');
  const pool = new Pool({ connectionString: url, connectionTimeoutMillis: CONNECT_TIMEOUT_MS });
  return { connection: pool, close: () => pool.end() };
}

export function openMysql(url: string): Opened<MysqlPool> {
  type Mysql = { createPoolPromise(options: object): MysqlPool & { end(): Promise<void> } };
  const mysql = requirePeer<Mysql>('mysql2', 'A MySQL store');
  const pool = mysql.createPoolPromise({ uri: url, connectTimeout: CONNECT_TIMEOUT_MS });
  return { connection: pool, close: () => pool.end().catch(ignore) };
}

export function openSqlite(path: string): Opened<SqliteDatabase> {
  type Database = new (path: string) => SqliteDatabase & { close(): void };
  const [, driver] = requireAny<Database & { DatabaseSync?: Database }>(
    ['better-sqlite3', 'libsql', 'node:sqlite'],
    'A SQLite store',
  );
  const database = new (driver.DatabaseSync ?? driver)(path);
  return { connection: database, close: () => database.close() };
}

interface Connectable {
  connect(): Promise<unknown>;
  disconnect(): unknown;
  on(event: string, listener: (error: unknown) => void): unknown;
}

type AnyRedis = Connectable & (RedisClient | NodeRedisClient);
type NodeRedis = Record<'createClient' | 'createCluster', (options: object) => AnyRedis>;

/** The URL may be that of any node of a Cluster. */
export async function openRedis(url: string): Promise<Opened<AnyRedis>> {
  const [name, driver] = requireAny(['ioredis', 'redis'], 'A Redis store');
  const clients =
    name === 'ioredis'
      ? ioredisClients(driver as typeof Ioredis, url)
      : nodeRedisClients(driver as NodeRedis, url);
  const single = await connect(clients.single());
  const { connection: client } = single;
  const asked =
    'call' in client
      ? client.call('info', 'cluster')
      : client.sendCommand(['info', 'cluster'] as never);
  // An ACL may withhold INFO, but not from the user of a Cluster.
  const info = await within(CONNECT_TIMEOUT_MS, asked.catch(ignore));
  if (!String(info).includes('cluster_enabled:1')) return single;
  await single.close();
  return connect(clients.cluster());
}

type Clients = Record<'single' | 'cluster', () => AnyRedis>;

function ioredisClients({ Redis, Cluster }: typeof Ioredis, url: string): Clients {
  const { hostname, port, protocol } = new URL(url);
  return {
    single: () => new Redis(url, { lazyConnect: true, retryStrategy: () => null }),
    cluster: () =>
      new Cluster([{ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 6379) }], {
        lazyConnect: true,
        clusterRetryStrategy: () => null,
        // A certificate names the host, and not its address.
        dnsLookup: (host, found) => found(null, host),
        redisOptions: { ...credentialsOf(url), ...(protocol === 'rediss:' && { tls: {} }) },
      }),
  };
}

function nodeRedisClients({ createClient, createCluster }: NodeRedis, url: string): Clients {
  const socket = { reconnectStrategy: false, tls: url.startsWith('rediss:') };
  return {
    single: () => createClient({ url, socket }),
    cluster: () =>
      createCluster({ rootNodes: [{ url }], defaults: { ...credentialsOf(url), socket } }),
  };
}

function credentialsOf(url: string): { username?: string; password?: string } {
  const { username, password } = new URL(url);
  return {
    ...(username && { username: decodeURIComponent(username) }),
    ...(password && { password: decodeURIComponent(password) }),
  };
}

async function connect(client: AnyRedis): Promise<Opened<AnyRedis>> {
  // The event has the reason; the rejection says only that the connection is closed.
  let failure: unknown;
  client.on('error', (error) => (failure ??= error));
  await within(CONNECT_TIMEOUT_MS, client.connect(), noAnswer('Redis', CONNECT_TIMEOUT_MS)).catch(
    (error: unknown) => (failure ??= error),
  );
  const close = async (): Promise<void> => {
    const hasEnded = 'call' in client ? client.status === 'end' : !client.isOpen;
    if (!hasEnded) await client.disconnect();
  };
  if (!failure) return { connection: client, close };
  await close();
  throw new JoseError('store_unavailable', `Cannot connect to Redis: ${messageOf(failure)}`);
}
