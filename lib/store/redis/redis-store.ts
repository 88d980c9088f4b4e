import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { type Duration, MINUTE } from '../../common/duration.js';
import { configError, JoseError, messageOf } from '../../common/errors.js';
import {
  duration,
  omittable,
  optionsOf,
  parseOptions,
  satisfying,
  type ShapeOf,
} from '../../common/options.js';
import { escapeControls } from '../../common/text.js';
import { trustMethodsOf } from '../checked-store.js';
import { type ListedEntry, Store } from '../store.js';
import { assertInTime, type Deadline, ServerCalls } from '../server-calls.js';
import type { Client, Command, NodeRedisClient, RedisClient } from './clients.js';
import { fromIoredis } from './ioredis-client.js';
import { fromNodeRedis } from './node-redis-client.js';
import { Replicas } from './replicas.js';
import { confirmed, integerOf, listOf, textOf } from './replies.js';

/** The options of `RedisStore`. */
export interface RedisStoreOptions {
  /** Goes before every key. Default: `'jose:'`. */
  prefix?: string;
  /** How long one call may take. Default: 2 seconds. */
  timeout?: Duration;
  /**
   * A write succeeds only once this many replicas have it, so that a failover to one of them cannot
   * undo it. Default: 0.
   */
  waitForReplicas?: number;
}

const schema = optionsOf({
  prefix: omittable(z.string()),
  timeout: duration({ min: 1, max: MINUTE }).prefault('2s'),
  waitForReplicas: omittable(
    satisfying<number>((n) => Number.isSafeInteger(n) && (n as number) >= 0, 'a whole number'),
  ),
} satisfies ShapeOf<RedisStoreOptions>);

const CONNECTING = new Set(['connecting', 'connect']);
/** A Cluster node did not run the command, and another may. */
const WRONG_NODE = /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN) /;

const COMPARE_AND_SET = `
if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('set', KEYS[1], unpack(ARGV, 2))
return 1`;

/**
 * A store on your `ioredis` or `redis` client, which stays yours to close. Every command names one
 * key, so Redis Cluster works too.
 *
 * @example
 * const store = new RedisStore(new Redis(process.env.REDIS_URL), { prefix: 'shop:jose:' });
 */
export class RedisStore extends Store {
  static {
    trustMethodsOf(this.prototype);
  }

  readonly #client: Client;
  readonly #prefix: string;
  readonly #calls: ServerCalls;
  readonly #replicas: Replicas | undefined;
  /** A call has failed with no connection, and none has succeeded since. */
  #isCutOff = false;

  constructor(client: RedisClient | NodeRedisClient, options: RedisStoreOptions = {}) {
    super();
    this.#client = adapt(client);
    const { prefix, timeout, waitForReplicas } = parseOptions(schema, options, 'RedisStore');
    this.#prefix = prefix ?? 'jose:';
    this.#calls = new ServerCalls('Redis', timeout);
    this.#replicas = waitForReplicas ? new Replicas(waitForReplicas) : undefined;
  }

  /** Gives the value, or undefined if it is absent or has expired. */
  async get(key: string): Promise<string | undefined> {
    const name = this.#prefix + key;
    const value = await this.#call(() => this.#client.send(['get', name], name));
    return value === null ? undefined : textOf(value);
  }

  /** Adds or replaces. */
  async set(key: string, value: string, ttlMs?: number): Promise<void> {
    await this.#write(key, (name) => ['set', name, value, ...expiry(ttlMs)], confirmed);
  }

  /** Writes only if the key is absent, and tells whether it did. */
  add(key: string, value: string, ttlMs?: number): Promise<boolean> {
    return this.#writeIf(
      key,
      (name) => ['set', name, value, ...expiry(ttlMs), 'NX'],
      (reply) => reply !== null && confirmed(reply),
    );
  }

  /** Writes only if the key holds `expected`, and tells whether it did. */
  compareAndSet(key: string, expected: string, value: string, ttlMs?: number): Promise<boolean> {
    return this.#writeIf(
      key,
      (name) => ['eval', COMPARE_AND_SET, 1, name, expected, value, ...expiry(ttlMs)],
      (reply) => integerOf(reply) === 1,
    );
  }

  /** Succeeds for an absent key too. */
  async delete(key: string): Promise<void> {
    await this.#write(
      key,
      (name) => ['del', name],
      (reply) => integerOf(reply) >= 0,
    );
  }

  /** The server's time. */
  override async readClock(): Promise<number> {
    const [seconds, micros] = listOf(await this.#call(() => this.#client.send(['time'])));
    return integerOf(seconds) * 1000 + Math.floor(integerOf(micros) / 1000);
  }

  /** @internal For a client with no `keyPrefix` of its own. */
  async *entries(): AsyncGenerator<ListedEntry> {
    const pattern = `${this.#prefix.replace(/[\\*?[\]]/g, '\\$&')}*`;
    for (const { send } of await this.#call(() => this.#client.primaries())) {
      let cursor = '0';
      do {
        const scan: Command = ['scan', cursor, 'MATCH', pattern, 'COUNT', 500];
        const [next, names] = listOf(await this.#call(() => send(scan)));
        const entries = await Promise.all(listOf(names).map((name) => this.#entryOf(textOf(name))));
        yield* entries.filter((entry) => entry !== undefined);
        cursor = textOf(next);
      } while (cursor !== '0');
    }
  }

  async #entryOf(name: string): Promise<ListedEntry | undefined> {
    const key = name.slice(this.#prefix.length);
    const value = await this.get(key);
    const ttlMs = integerOf(await this.#call(() => this.#client.send(['pttl', name], name)));
    if (value === undefined || ttlMs === -2) return undefined;
    return { key, value, ttlMs: ttlMs === -1 ? undefined : ttlMs };
  }

  /** A command that was sent twice may have been refused because of its own first run. */
  async #writeIf(
    key: string,
    commandFor: (name: string) => Command,
    hasWritten: (reply: unknown) => boolean,
  ): Promise<boolean> {
    const resends = this.#client.resends?.();
    if (await this.#write(key, commandFor, hasWritten)) return true;
    if (this.#client.resends?.() === resends) return false;
    const problem = 'Redis reconnected during a write, which may or may not have been made.';
    throw new JoseError('store_unavailable', problem);
  }

  async #write(
    key: string,
    commandFor: (name: string) => Command,
    hasWritten: (reply: unknown) => boolean,
  ): Promise<boolean> {
    const name = this.#prefix + key;
    const replicas = this.#replicas;
    if (!replicas) {
      return hasWritten(await this.#call(() => this.#client.send(commandFor(name), name)));
    }
    let isOnPrimary = false;
    const write = (deadline: Deadline): Promise<boolean> =>
      this.#client.withPrimary(name, async (primary) => {
        assertInTime(deadline);
        isOnPrimary = hasWritten(await primary.send(commandFor((primary.keyPrefix ?? '') + name)));
        if (!isOnPrimary) return false;
        deadline.isServerAnswering = true;
        await replicas.confirm(primary, deadline);
        return true;
      });
    try {
      return await this.#call((deadline) => this.#followingMoves(name, write, deadline));
    } catch (error) {
      if (!isOnPrimary) throw error;
      const problem = `The write has not reached waitForReplicas (${replicas.count}), and may be lost.`;
      throw new JoseError('store_unavailable', `${problem} ${messageOf(error)}`);
    }
  }

  /** For work that goes to a Cluster's node directly, and so past the client's own redirects. */
  async #followingMoves<T>(
    name: string,
    work: (deadline: Deadline) => Promise<T>,
    deadline: Deadline,
  ): Promise<T> {
    for (;;) {
      try {
        return await work(deadline);
      } catch (error) {
        if (error instanceof JoseError) throw error;
        // A command through the client makes it learn where the key is.
        this.#client.send(['get', name], name).catch(() => undefined);
        if (!WRONG_NODE.test(messageOf(error))) throw error;
      }
      await sleep(20);
      assertInTime(deadline);
    }
  }

  async #call<T>(work: (deadline: Deadline) => Promise<T>): Promise<T> {
    const client = this.#client;
    if (client.status() === 'wait') client.wake?.();
    // The client would queue the command, and each request of an outage would wait in vain.
    if (this.#isCutOff && client.status() !== 'ready') {
      const message = `Redis is not connected (status: ${client.status()}).`;
      throw new JoseError('store_unavailable', message);
    }
    try {
      return await this.#calls.run(async (deadline) => {
        // With no offline queue, a client that was made a moment ago refuses commands.
        while (CONNECTING.has(client.status()) && !deadline.hasPassed) await sleep(10);
        assertInTime(deadline);
        const result = await work(deadline);
        this.#isCutOff = false;
        return result;
      });
    } catch (error) {
      this.#isCutOff = client.status() !== 'ready';
      if (error instanceof JoseError) throw error;
      // The client's error carries the command's arguments, so it cannot be the cause.
      const reason = escapeControls(messageOf(error).replace(/,? with args .*/s, ''));
      throw new JoseError('store_unavailable', `Redis failed: ${reason}`);
    }
  }
}

function adapt(client: Partial<RedisClient & NodeRedisClient> | undefined): Client {
  if (typeof client?.call === 'function') return fromIoredis(client as RedisClient);
  if (typeof client?.sendCommand === 'function') return fromNodeRedis(client as NodeRedisClient);
  throw configError(
    'RedisStore.client',
    'must be a client of ioredis or redis, such as new Redis(url) or createClient({ url }).',
  );
}

function expiry(ttlMs = Infinity): (string | number)[] {
  return ttlMs > Number.MAX_SAFE_INTEGER ? [] : ['PX', Math.max(1, Math.ceil(ttlMs))];
}
