import { describeDuration } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import type { CheckContext } from './checker.js';

type Place = CheckContext['place'];

export const DEFAULT_CLOCK_TOLERANCE_MS = 5000;
export const MAX_CLOCK_TOLERANCE_MS = 600_000;

/** A time in seconds this large is the year 5138; in milliseconds it is 1973. */
export const IMPLAUSIBLE_SECONDS = 1e11;

function toMilliseconds(name: string, seconds: unknown, place: Place): number {
  if (typeof seconds === 'number' && Number.isFinite(seconds)) return seconds * 1000;
  throw new JoseError(
    `invalid_${place}`,
    `"${name}" must be a number of seconds, got ${quote(seconds)}.`,
  );
}

export function checkExpiry(
  value: unknown,
  now: number,
  toleranceMs: number,
  place: Place = 'claim',
): void {
  const expiresAt = toMilliseconds('exp', value, place);
  if (now < expiresAt + toleranceMs) return;
  throw new JoseError(
    'expired',
    `The token expired ${describeDuration(now - expiresAt)} ago: "exp" is ${quote(value)}, ` +
      `and the time is ${Math.floor(now / 1000)}.`,
  );
}

/** For `nbf`, `iat` and their like. */
export function checkInPast(
  name: string,
  value: unknown,
  now: number,
  toleranceMs: number,
  place: Place = 'claim',
): void {
  const startsAt = toMilliseconds(name, value, place);
  if (startsAt <= now + toleranceMs) return;
  throw new JoseError(
    'not_yet_valid',
    `"${name}" is ${describeDuration(startsAt - now)} in the future: it is ${quote(value)}, ` +
      `and the time is ${Math.floor(now / 1000)}.`,
  );
}

export function wrongIssuer(expected: readonly string[] | undefined, actual: unknown): JoseError {
  const expectation = expected ? `expected ${quoteChoice(expected)}, ` : '';
  return new JoseError('wrong_issuer', `Wrong issuer: ${expectation}got ${quote(actual)}.`);
}

export function checkAudience(value: unknown, audiences: readonly string[]): void {
  const matches = Array.isArray(value)
    ? value.some((entry) => audiences.includes(entry as string))
    : audiences.includes(value as string);
  if (matches) return;
  throw new JoseError(
    'wrong_audience',
    `Wrong audience: expected ${quoteChoice(audiences)}, got ${quote(value)}.`,
  );
}

export function quoteChoice(values: readonly unknown[]): string {
  return values.length === 1 ? quote(values[0]) : `one of ${quote(values)}`;
}
