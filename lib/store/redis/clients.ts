import type { EventEmitter } from 'node:events';

/** The part of an `ioredis` client that the store uses. `Redis` and `Cluster` both fit. */
export interface RedisClient {
  /** The state of the connection. */
  readonly status?: string;
  /** Sends one command. */
  call(command: string, ...args: (string | number)[]): Promise<unknown>;
}

/** A client, cluster, sentinel or pool of the `redis` package. You call its `connect()`. */
export interface NodeRedisClient {
  /** Whether `connect()` has been called. */
  readonly isOpen: boolean;
  /** Sends one command. */
  sendCommand(...args: never[]): Promise<unknown>;
}

export type Command = [name: string, ...args: (string | number)[]];

/** One connection to one primary. */
export interface Primary {
  /** The driver's object for it. */
  connection: object;
  /** What must go before a key that is sent here, and not through the user's client. */
  keyPrefix?: string;
  send: (command: Command) => Promise<unknown>;
  /** Changes when the driver has connected again, perhaps to another server. */
  session(): unknown;
}

/** Either package's client, as the store uses it. */
export interface Client {
  /** As `ioredis` names it: `ready`, `connecting` and so on. */
  status(): string;
  /** Starts a client that connects at its first command. */
  wake?(): void;
  /** Counts lost connections, for a client that then sends its unanswered commands again. */
  resends?(): number;
  send(command: Command, key?: string): Promise<unknown>;
  /** Lends the connection that holds `key`, for commands that must share one. */
  withPrimary<T>(key: string, work: (primary: Primary) => Promise<T>): Promise<T>;
  primaries(): Promise<Pick<Primary, 'send'>[]>;
}

/** By the driver's own object, so that any number of stores add one listener to it. */
const eventCounts = new WeakMap<object, Record<string, number>>();

/** How often `event` has come since the first such question. */
export function countOf(emitter: object, event: string): number {
  const counts = eventCounts.get(emitter) ?? {};
  eventCounts.set(emitter, counts);
  if (counts[event] === undefined) {
    (emitter as Partial<EventEmitter>).on?.(
      event,
      () => (counts[event] = (counts[event] ?? 0) + 1),
    );
  }
  return (counts[event] ??= 0);
}

export function primaryOn(connection: object, send: Primary['send']): Primary {
  return { connection, send, session: () => countOf(connection, 'ready') };
}

/** The slot of a key in a Cluster: the CRC-16/XMODEM of its `{tag}`, or of all of it. */
export function slotOf(key: string): number {
  let crc = 0;
  for (const byte of Buffer.from(/^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % 16_384;
}
