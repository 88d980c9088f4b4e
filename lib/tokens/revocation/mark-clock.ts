import { randomBytes } from 'node:crypto';
import { MAX_CLOCK_TOLERANCE_MS } from '../checkers/registered-claims.js';
import {
  type Clock,
  jumpBetween,
  type Moment,
  momentOf,
  processUptime,
  timeGoingBy,
} from '../../common/clock.js';
import { DAY, HOUR, SECOND } from '../../common/duration.js';
import type { Store } from '../../store/store.js';
import { runsAheadOf } from '../claims/token-id.js';
import type { JwtClaims } from '../claims/verified-jwt.js';
import { earliestDateOf, type SubjectRevocation } from './mark.js';
import { MarkRenewal } from './mark-renewal.js';

/** Clocks this close agree. */
const AGREEMENT_MS = SECOND;
/** A revocation dated further ahead than this cannot be dated right. */
const FUTURE_MS = 10 * SECOND;
/** How long a clock that was set back is taken to be wrong. */
const SETBACK_MS = HOUR;

type Dates = Omit<SubjectRevocation, 'id' | 'tenant'>;

/** Says whose uptime a mark holds, so there is one for the whole process. */
let processId: string | undefined;
const thisProcess = (): string => (processId ??= randomBytes(9).toString('base64url'));

/** When no loader can take this token any more. */
export function endOfMark({ exp }: JwtClaims): number {
  const expiresAt = typeof exp === 'number' ? exp * SECOND : Infinity;
  return Math.min(expiresAt + MAX_CLOCK_TOLERANCE_MS, Number.MAX_SAFE_INTEGER);
}

/**
 * Dates marks so that one wrong clock neither lets a revoked token in nor keeps new logins out. It
 * compares this instance's clock with the store's, if that has one, and with the monotonic clock.
 */
export class MarkClock {
  readonly #first: Moment;
  #highest: Moment;
  /** A reading since which the clock has kept pace with the monotonic one. */
  #steady: Moment;
  readonly #renewal: MarkRenewal;
  #hasStoreToldTime = false;

  constructor(
    private readonly clock: Clock,
    private readonly store: Store,
  ) {
    this.#first = momentOf(clock);
    this.#steady = this.#first;
    this.#highest = this.#first;
    this.#renewal = new MarkRenewal(clock, store);
  }

  now(): number {
    const time = this.clock.now();
    if (time > this.#highest.time) this.#highest = { time, uptime: processUptime() };
    return time;
  }

  /** How long the mark under `key` must last to reach this time. Undefined is for ever. */
  async ttlUntil(key: string, time: number, iat?: unknown): Promise<number | undefined> {
    if (time >= Number.MAX_SAFE_INTEGER) return undefined;
    const storeNow = await this.#storeNow();
    // With no clock to compare, this one and the token's may both be ahead.
    const margin = storeNow === undefined ? DAY : 0;
    // Any one of these may be ahead, and a mark that lasts too long does no harm.
    const earliest = Math.min(
      this.now(),
      timeGoingBy(this.#first),
      storeNow ?? this.#renewal.provenNow ?? Infinity,
      typeof iat === 'number' ? iat * SECOND : Infinity,
    );
    const needed = Math.min(Math.ceil(time - earliest + margin), Number.MAX_SAFE_INTEGER);
    // The token looks expired, which it would to a clock that has been ahead from the start.
    const ttlMs = needed > margin ? needed : DAY;
    if (storeNow === undefined) this.#renewal.watch(key, time, ttlMs);
    return ttlMs;
  }

  /** True if this token's date and the last `newDates` may both be ahead, with nothing to show it. */
  cannotDate({ iat, exp }: JwtClaims): boolean {
    const isDated = typeof iat === 'number' && typeof exp === 'number';
    return isDated && !this.#hasStoreToldTime;
  }

  /** The dates of a revocation that is made now. */
  async newDates(): Promise<Dates> {
    const dates = await this.#readClocks();
    const ahead = runsAheadOf(earliestDateOf(dates), this.clock);
    return ahead.length > 0 ? { ...dates, ahead } : dates;
  }

  async #readClocks(): Promise<Dates> {
    const askedAt = processUptime();
    const storeTime = await this.#storeNow();
    this.#hasStoreToldTime = storeTime !== undefined;
    const uptime = processUptime();
    const time = this.now();
    const jump = jumpBetween(this.#steady, { time, uptime });
    if (Math.abs(jump) > AGREEMENT_MS) this.#steady = { time, uptime };
    const dates = { time, process: thisProcess(), uptime, steadySince: this.#steady.time };
    if (storeTime !== undefined) {
      const skew = Math.abs(dates.time - storeTime) - (uptime - askedAt);
      if (skew > AGREEMENT_MS) return { ...dates, storeTime };
      // A local store agrees only because it may read the same clock.
      if (!this.store.isLocal) return dates;
    }
    const setback = this.setback();
    return setback > 0 ? { ...dates, time: time + setback, steadySince: undefined } : dates;
  }

  /** How far the clock has been set back within the last hour, if at all. */
  setback(): number {
    const now = this.now();
    const sinceHighest = processUptime() - this.#highest.uptime;
    if (now >= this.#highest.time - AGREEMENT_MS || sinceHighest > SETBACK_MS) return 0;
    return Math.ceil(this.#highest.time + sinceHighest - now);
  }

  /** When a revocation was. Undefined if every clock puts it in the future. */
  async dateOf({ time, storeTime }: SubjectRevocation): Promise<number | undefined> {
    if (storeTime === undefined && time <= this.now() + FUTURE_MS) return time;
    const storeNow = (await this.#storeNow()) ?? this.now();
    const now = this.now();
    let date = time;
    if (storeTime !== undefined) {
      // The writer and the store disagreed, and this instance's clock has the casting vote.
      const ours = storeTime + now - storeNow;
      if (Math.abs(ours - storeTime) < Math.abs(ours - time)) date = storeTime;
    }
    return date <= Math.max(now, storeNow) + FUTURE_MS ? date : undefined;
  }

  /** The latest of a revocation's second dates that has come. A fast clock may have added one. */
  secondDateOf({ redated, redatedAgain = [] }: SubjectRevocation): number | undefined {
    const limit = this.now() + FUTURE_MS;
    const dates = [redated ?? Infinity, ...redatedAgain].filter((date) => date <= limit);
    return dates.length > 0 ? Math.max(...dates) : undefined;
  }

  /** The latest that a revocation can have been, whatever its date says. */
  latestPossible({ process, uptime }: SubjectRevocation): number {
    const age = process === thisProcess() && uptime !== undefined ? processUptime() - uptime : 0;
    return Math.ceil(this.now() - age);
  }

  /** A store may be up and refuse this, as Redis does under an ACL with no TIME. */
  async #storeNow(): Promise<number | undefined> {
    return this.store.readClock?.().catch(() => undefined);
  }
}
