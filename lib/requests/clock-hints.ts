import { LRUCache } from 'lru-cache';
import {
  DEFAULT_CLOCK_TOLERANCE_MS,
  IMPLAUSIBLE_SECONDS,
} from '../tokens/checkers/registered-claims.js';
import { HOUR, MINUTE, SECOND } from '../common/duration.js';
import type { JsonObject } from '../common/json.js';

/** The youngest expired tokens of one issuer, all of which arrived at about the same age. */
interface Streak {
  age: number;
  count: number;
  firstIssuedAt: number;
  lastIssuedAt: number;
  seenAt: number;
}

const SAME_AGE_MS = 10 * SECOND;
const CONVINCING = { count: 3, span: 30 * SECOND };
const STREAK_LIFETIME_MS = 15 * MINUTE;

export type Streaks = LRUCache<string, Streak>;

/** One for each log, since each app has its own clock. A token is found expired only after its signature held. */
export function newStreaks(): Streaks {
  return new LRUCache({ max: 100 });
}

/** For a token that is not valid yet. A later `nbf` can be meant; a later `iat` cannot. */
export function clockBehindHint({ iat, nbf }: JsonObject, now: number): string | false {
  const seconds = iat ?? nbf;
  if (typeof seconds !== 'number') return false;
  if (seconds >= IMPLAUSIBLE_SECONDS)
    return 'The issuer wrote milliseconds, and JWT times are seconds.';
  const offset = seconds * SECOND - now;
  if (offset <= DEFAULT_CLOCK_TOLERANCE_MS) return false;
  const subject = iat === undefined ? 'Unless the token is meant for later, this' : 'This';
  return `${subject} server's clock is behind the issuer's by about ${describeOffset(offset)}.`;
}

/**
 * For an expired token. One alone looks the same whether it is old or the clock is ahead. But when
 * tokens issued at different times all arrive at one age, well past their expiry, they are new, and
 * that age is the clock's error.
 */
export function clockAheadHint(
  { iss, iat, exp }: JsonObject,
  now: number,
  streaks: Streaks,
): string | false {
  if (typeof iat !== 'number' || typeof exp !== 'number') return false;
  const streak = extendStreak(streaks, String(iss), iat * SECOND, now);
  return (
    streak !== undefined &&
    streak.count >= CONVINCING.count &&
    streak.lastIssuedAt - streak.firstIssuedAt >= CONVINCING.span &&
    // Clients that use a token until it is refused also arrive at one age: just past the expiry.
    now - exp * SECOND > MINUTE &&
    `New tokens keep arriving expired: this server's clock seems ahead of the issuer's by about ${describeOffset(streak.age)}.`
  );
}

/** Gives undefined for a token that is older than the streak's, and so says nothing. */
function extendStreak(
  streaks: Streaks,
  issuer: string,
  issuedAt: number,
  now: number,
): Streak | undefined {
  const age = now - issuedAt;
  const streak = streaks.get(issuer);
  const isCurrent = streak && Math.abs(now - streak.seenAt) < STREAK_LIFETIME_MS;
  if (!isCurrent || age < streak.age - SAME_AGE_MS) {
    const first = { age, count: 1, firstIssuedAt: issuedAt, lastIssuedAt: issuedAt, seenAt: now };
    streaks.set(issuer, first);
    return first;
  }
  if (age > streak.age + SAME_AGE_MS) return undefined;
  if (issuedAt > streak.lastIssuedAt) {
    Object.assign(streak, { count: streak.count + 1, lastIssuedAt: issuedAt, seenAt: now });
  }
  return streak;
}

/** Rounds to the nearest, where `describeDuration` would call 119 minutes an hour. */
function describeOffset(milliseconds: number): string {
  if (milliseconds < 100 * SECOND) return `${Math.round(milliseconds / SECOND)} seconds`;
  if (milliseconds < 100 * MINUTE) return `${Math.round(milliseconds / MINUTE)} minutes`;
  return `${Number((milliseconds / HOUR).toFixed(1))} hours`;
}
