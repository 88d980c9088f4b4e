import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { Duration } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { cloneJson } from '../../common/json.js';
import type { OneOrMany } from '../../common/lists.js';
import { processLogger } from '../../common/logger.js';
import { duration, oneOrMany, parseOptions, present, text } from '../../common/options.js';
import { quote } from '../../common/text.js';
import { SafetyWarnings } from '../../context/safety-warnings.js';
import type { Checker } from './checker.js';
import {
  checkAudience,
  checkExpiry,
  checkInPast,
  DEFAULT_CLOCK_TOLERANCE_MS,
  MAX_CLOCK_TOLERANCE_MS,
  quoteChoice,
  wrongIssuer,
} from './registered-claims.js';

/** Whether the value may be absent, and whether it may be in an unprotected header. */
export type CheckerFlags = Pick<Checker, 'optional' | 'protectedOnly'>;

const tolerance = duration({ max: MAX_CLOCK_TOLERANCE_MS }).default(DEFAULT_CLOCK_TOLERANCE_MS);
const UNPROTECTED_TOO = { protectedOnly: false };

const FLAGS = ['optional', 'protectedOnly'];
const warnings = new SafetyWarnings(processLogger);

function checkerOf(name: string, flags: CheckerFlags, check: Checker['check']): Checker {
  // A misspelt `protectedOnly` would leave an unprotected parameter accepted.
  warnings.ofUnknownOptions(`The checker of ${quote(name)}`, flags, FLAGS);
  return { ...flags, name, check };
}

/** Makes a checker of a function that throws to refuse. */
function asserting(
  name: string,
  flags: CheckerFlags,
  assert: (...input: Parameters<Checker['check']>) => void,
): Checker {
  return checkerOf(name, flags, (value, context) => {
    assert(value, context);
    return true;
  });
}

function among(name: string, allowed: readonly unknown[], flags: CheckerFlags): Checker {
  return asserting(name, flags, (value, { place }) => {
    if (allowed.some((each) => each === value || isSameJson(each, value))) return;
    const message = `Wrong ${quote(name)}: expected ${quoteChoice(allowed)}, got ${quote(value)}.`;
    throw new JoseError(`invalid_${place}`, message);
  });
}

function isSameJson(expected: unknown, actual: unknown): boolean {
  return typeof expected === 'object' && isDeepStrictEqual(cloneJson(expected), cloneJson(actual));
}

function inPast(name: string, clockTolerance: Duration | undefined): Checker {
  const toleranceMs = parseOptions(tolerance, clockTolerance, `checkers.${name}`);
  return asserting(name, { optional: true, ...UNPROTECTED_TOO }, (value, { now, place }) =>
    checkInPast(name, value, now, toleranceMs, place),
  );
}

function names(values: OneOrMany<string>, checker: string): string[] {
  return parseOptions(oneOrMany(text), values, `checkers.${checker}`);
}

/**
 * The built-in checkers. Each serves in `claimCheckers` and in `headerCheckers`.
 *
 * @example
 * claimCheckers: [
 *   checkers.equals('email_verified', true),
 *   checkers.custom('email', (email) => String(email).endsWith('@example.com')),
 * ]
 */
export const checkers = {
  /** Passes when the value equals `expected`, compared as JSON. */
  equals(name: string, expected: unknown, flags: CheckerFlags = {}): Checker {
    return among(
      name,
      [parseOptions(present(), expected, `checkers.equals(${quote(name)})`)],
      flags,
    );
  },

  /** Passes when the value equals one of `allowed`. */
  oneOf(name: string, allowed: readonly unknown[], flags: CheckerFlags = {}): Checker {
    const path = `checkers.oneOf(${quote(name)})`;
    return among(name, parseOptions(z.array(present()), allowed, path), flags);
  },

  /** Passes when the function gives exactly `true`. */
  custom(name: string, check: Checker['check'], flags: CheckerFlags = {}): Checker {
    return checkerOf(name, flags, check);
  },

  /** Passes when `iss` is one of these. */
  iss(issuers: OneOrMany<string>, flags: CheckerFlags = {}): Checker {
    const expected = names(issuers, 'iss');
    return asserting('iss', { ...UNPROTECTED_TOO, ...flags }, (value) => {
      if (!expected.includes(value as string)) throw wrongIssuer(expected, value);
    });
  },

  /** Passes when `aud` holds one of these. */
  aud(audiences: OneOrMany<string>, flags: CheckerFlags = {}): Checker {
    const expected = names(audiences, 'aud');
    return asserting('aud', { ...UNPROTECTED_TOO, ...flags }, (value) =>
      checkAudience(value, expected),
    );
  },

  /** Passes when `sub` is one of these. */
  sub(subjects: OneOrMany<string>, flags: CheckerFlags = {}): Checker {
    return among('sub', names(subjects, 'sub'), { ...UNPROTECTED_TOO, ...flags });
  },

  /** Refuses an `exp` that has passed. Default tolerance: 5 s. */
  exp(clockTolerance?: Duration): Checker {
    const toleranceMs = parseOptions(tolerance, clockTolerance, 'checkers.exp');
    return asserting('exp', { optional: true, ...UNPROTECTED_TOO }, (value, { now, place }) =>
      checkExpiry(value, now, toleranceMs, place),
    );
  },

  /** Refuses an `nbf` in the future. Default tolerance: 5 s. */
  nbf(clockTolerance?: Duration): Checker {
    return inPast('nbf', clockTolerance);
  },

  /** Refuses an `iat` in the future. Default tolerance: 5 s. */
  iat(clockTolerance?: Duration): Checker {
    return inPast('iat', clockTolerance);
  },

  /** Passes when `alg` is one of these. */
  alg(algorithms: OneOrMany<string>, flags: CheckerFlags = {}): Checker {
    const expected = names(algorithms, 'alg');
    return asserting('alg', { ...UNPROTECTED_TOO, ...flags }, (value) => {
      if (expected.includes(value as string)) return;
      const message = `Wrong "alg": expected ${quoteChoice(expected)}, got ${quote(value)}.`;
      throw new JoseError('algorithm_not_allowed', message);
    });
  },

  /** Passes when `b64` is a boolean, and makes it understood for `crit`. */
  b64(): Checker {
    return among('b64', [true, false], { optional: true });
  },
};
