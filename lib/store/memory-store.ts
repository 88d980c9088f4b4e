import { type Clock, processUptime, systemClock } from '../common/clock.js';
import { JoseError } from '../common/errors.js';
import {
  clockOption,
  optionsOf,
  parseOptions,
  positiveInteger,
  type ShapeOf,
} from '../common/options.js';
import { trustMethodsOf } from './checked-store.js';
import { Store } from './store.js';

/** The options of `MemoryStore`. */
export interface MemoryStoreOptions {
  /** Default: 100,000. A full store refuses new entries, and never drops a live one. */
  maxEntries?: number;
  /** Decides when entries expire. Default: the system's. */
  clock?: Clock;
}

const DEFAULT_MAX_ENTRIES = 100_000;
const SWEEP_INTERVAL_MS = 1000;

const schema = optionsOf({
  maxEntries: positiveInteger.default(DEFAULT_MAX_ENTRIES),
  clock: clockOption.default(() => systemClock),
} satisfies ShapeOf<MemoryStoreOptions>);

interface Entry {
  value: string;
  expiresAt: number;
  /** By `processUptime()`. Until then it is kept, since the clock may be ahead and come back. */
  keepUntil: number;
}

/** A store inside one process: nothing is shared, and a restart loses everything. */
export class MemoryStore extends Store {
  static {
    trustMethodsOf(this.prototype);
  }

  /** @internal */
  override readonly isLocal = true;
  readonly #entries = new Map<string, Entry>();
  readonly #maxEntries: number;
  readonly #clock: Clock;
  #sweptAt = -Infinity;
  /** Room beyond `maxEntries`, for the entries that have expired by the clock and are kept. */
  #extraRoom = 0;

  constructor(options: MemoryStoreOptions = {}) {
    super();
    const { maxEntries, clock } = parseOptions(schema, options, 'MemoryStore');
    this.#maxEntries = maxEntries;
    this.#clock = clock;
  }

  /** @internal */
  get maxEntries(): number {
    return this.#maxEntries;
  }

  /** Gives the value, or undefined if it is absent or has expired. */
  async get(key: string): Promise<string | undefined> {
    return this.#read(key);
  }

  /** Adds or replaces. */
  async set(key: string, value: string, ttlMs?: number): Promise<void> {
    this.#write(key, value, ttlMs);
  }

  /** Writes only if the key is absent, and tells whether it did. */
  async add(key: string, value: string, ttlMs?: number): Promise<boolean> {
    if (this.#read(key) !== undefined) return false;
    this.#write(key, value, ttlMs);
    return true;
  }

  /** Writes only if the key holds `expected`, and tells whether it did. */
  async compareAndSet(
    key: string,
    expected: string,
    value: string,
    ttlMs?: number,
  ): Promise<boolean> {
    if (this.#read(key) !== expected) return false;
    this.#write(key, value, ttlMs);
    return true;
  }

  /** Succeeds for an absent key too. */
  async delete(key: string): Promise<void> {
    this.#entries.delete(key);
  }

  /** The time by its `clock`. */
  override async readClock(): Promise<number> {
    return this.#clock.now();
  }

  #read(key: string): string | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.expiresAt > this.#clock.now() ? entry.value : undefined;
  }

  #write(key: string, value: string, ttlMs = Infinity): void {
    const now = this.#clock.now();
    if (!this.#entries.has(key) && this.#entries.size >= this.#maxEntries) this.#makeRoom(now);
    this.#entries.set(key, { value, expiresAt: now + ttlMs, keepUntil: processUptime() + ttlMs });
  }

  #makeRoom(now: number): void {
    if (Math.abs(now - this.#sweptAt) >= SWEEP_INTERVAL_MS) this.#sweep(now);
    if (this.#entries.size < this.#maxEntries + this.#extraRoom) return;
    throw new JoseError(
      'store_unavailable',
      `The MemoryStore is full (${this.#maxEntries} live entries). Raise maxEntries, or use Redis.`,
    );
  }

  #sweep(now: number): void {
    this.#sweptAt = now;
    const realNow = processUptime();
    let kept = 0;
    for (const [key, { expiresAt, keepUntil }] of this.#entries) {
      if (expiresAt > now) continue;
      if (keepUntil > realNow) kept++;
      else this.#entries.delete(key);
    }
    this.#extraRoom = Math.min(kept, Math.max(this.#maxEntries, DEFAULT_MAX_ENTRIES));
  }
}
