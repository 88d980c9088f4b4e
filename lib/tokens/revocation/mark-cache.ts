import { LRUCache } from 'lru-cache';
import { type Clock, type Moment, momentOf, processUptime } from '../../common/clock.js';
import { MINUTE, SECOND } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { within } from '../../common/waiting.js';
import { isPromise, type MaybePromise } from '../../common/maybe-promise.js';
import { BEGINS, type ChangeFeed, markIdOf, MAX_AGE_MS, RESET } from './change-feed.js';
import type { Mark } from './mark.js';
import type { CachedMark, MarkKey } from './mark-keys.js';

const MAX_ENTRIES = 100_000;
/** The feed is short, so even with a long `maxDelay` it is read this often. */
const MAX_READ_INTERVAL_MS = 2 * SECOND;
/** An app's own store may have no time-out, and every request waits for this one read. */
const FEED_TIMEOUT_MS = 5 * SECOND;
/** How long a write that has begun, and whose end is not in the feed, may still take effect. */
const MAX_WRITE_MS = MINUTE;

/**
 * Remembers marks, and their absence, for as long as the change feed shows no change to them. It
 * answers only if the feed was read less than `maxDelay` ago. Requests drive it, with no timer.
 */
export class MarkCache {
  readonly #entries = new LRUCache<string, CachedMark>({
    maxSize: MAX_ENTRIES,
    sizeCalculation: () => 1,
    dispose: (entry) => (entry.until = -Infinity),
  });
  /** Marks that are being written, and so cannot be remembered, by their id. */
  readonly #inFlux = new Map<string, { line: string; until: number }>();
  #lastLine: string | undefined;
  /** When the last read of the feed that succeeded began. */
  #readAt: Moment = { time: -Infinity, uptime: -Infinity };
  #reading: (Moment & { done: Promise<void> }) | undefined;

  constructor(
    private readonly feed: ChangeFeed,
    private readonly maxDelay: number,
    private readonly clock: Clock,
    private readonly readMark: (key: MarkKey) => Promise<Mark | undefined>,
  ) {}

  read(keys: readonly MarkKey[]): MaybePromise<(Mark | undefined)[]> {
    const now = momentOf(this.clock);
    const age = between(this.#readAt, now);
    if (age >= Math.min(this.maxDelay / 2, MAX_READ_INTERVAL_MS)) {
      const done = this.#readFeed(now);
      if (age >= this.maxDelay) return done.then(() => this.#lookUp(keys, processUptime()));
    }
    return this.#lookUp(keys, now.uptime);
  }

  forget({ id }: MarkKey): void {
    this.#entries.delete(id);
  }

  #lookUp(keys: readonly MarkKey[], uptime: number): MaybePromise<(Mark | undefined)[]> {
    const marks = keys.map((key) => {
      if (key.cached && uptime < key.cached.until) return key.cached.mark;
      const entry = (key.cached = this.#entries.get(key.id));
      return entry && uptime < entry.until ? entry.mark : this.#fetch(key, uptime);
    });
    return marks.some(isPromise)
      ? Promise.all(marks.map(async (mark) => mark))
      : (marks as (Mark | undefined)[]);
  }

  #fetch(key: MarkKey, uptime: number): Promise<Mark | undefined> {
    const reading = this.readMark(key);
    if (this.#inFlux.has(key.id)) return reading;
    // The entry goes in first, so that a change during the read removes it.
    const entry: CachedMark = { mark: reading, until: uptime + this.maxDelay };
    this.#entries.set(key.id, entry);
    reading.then(
      (mark) => {
        if (entry.until === -Infinity) return;
        entry.mark = mark;
        entry.until = uptime + MAX_AGE_MS * (1 - Math.random() / 4);
      },
      () => (entry.until = -Infinity),
    );
    return reading;
  }

  /** Joins a read that is under way, unless that began too long ago to vouch for this moment. */
  #readFeed(now: Moment): Promise<void> {
    if (this.#reading && between(this.#reading, now) < this.maxDelay) return this.#reading.done;
    const done = within(FEED_TIMEOUT_MS, this.feed.read()).then((lines) => {
      if (!lines) throw new JoseError('store_unavailable', 'The store did not answer in time.');
      if (now.uptime < this.#readAt.uptime) return;
      this.#apply(lines, now.uptime);
      this.#readAt = now;
    });
    const reading = (this.#reading = { ...now, done });
    const finish = (): void => {
      if (this.#reading === reading) this.#reading = undefined;
    };
    done.then(finish, finish);
    return done;
  }

  #apply(lines: string[], uptime: number): void {
    const next = lines.lastIndexOf(this.#lastLine as string) + 1;
    // The feed has run on too far, or the store has lost it.
    if (next === 0) this.#entries.clear();
    for (const line of lines.slice(next)) {
      const id = markIdOf(line);
      if (line.startsWith(RESET)) this.#entries.clear();
      else this.#entries.delete(id);
      if (line.startsWith(BEGINS)) this.#inFlux.set(id, { line, until: uptime + MAX_WRITE_MS });
      else if (this.#inFlux.get(id)?.line === BEGINS + line.slice(1)) this.#inFlux.delete(id);
    }
    for (const [id, { until }] of this.#inFlux) if (until < uptime) this.#inFlux.delete(id);
    this.#lastLine = lines.at(-1);
  }
}

function between(earlier: Moment, later: Moment): number {
  return Math.max(Math.abs(later.time - earlier.time), later.uptime - earlier.uptime);
}
