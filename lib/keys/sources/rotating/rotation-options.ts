import { z } from 'zod';
import { DAY, type Duration, MINUTE, SECOND } from '../../../common/duration.js';
import { configError } from '../../../common/errors.js';
import { duration, optionsOf, parseOptions, type ShapeOf } from '../../../common/options.js';
import type { Jwk } from '../../jwk.js';
import { type KeyOperation, MIN_RSA_BITS, misfitOf } from '../../key-fit.js';
import { KEY_RECIPES, type KeyRecipe, type KeyRequirements } from '../../key-recipes.js';

/** The `rotate` option of a key set. */
export interface RotationOptions {
  /** What the keys are for: a signature or key encryption algorithm, such as `'ES256'`. */
  algorithm: string;
  /** How long each key signs or encrypts. At least a second. */
  every: Duration;
  /** The size of RSA keys. Default: 2048. */
  bits?: 2048 | 3072 | 4096;
  /**
   * How long a retired key still reads tokens that have no expiry. Default: one period for signing
   * keys, and `'forever'` for encryption keys.
   */
  retainFor?: Duration;
  /**
   * How long a key outlives its last token, for verifiers that accept a token late. Default: one
   * period, but no less than 5 seconds and no more than 10 minutes.
   */
  clockTolerance?: Duration;
  /**
   * The longest that an instance goes without reading the store, and so the time that `revoke`
   * takes to reach it. Default: 10 seconds. It is never more than an eighth of the period.
   */
  syncInterval?: Duration;
}

/** The options with their defaults, in milliseconds. Each key's record has a copy. */
export interface RotationPolicy {
  algorithm: string;
  every: number;
  bits?: number;
  retainFor: number;
  clockTolerance: number;
  syncInterval: number;
}

/** The last moment that a `Date` can hold. Unlike `Infinity`, it survives JSON. */
export const FOREVER = 8.64e15;

const MAX_CACHE_AGE = 5 * MINUTE;
const MAX_LOADER_TOLERANCE = 10 * MINUTE;

export const algorithmOption = z.enum([...KEY_RECIPES.keys()].sort());

const schema = optionsOf({
  algorithm: algorithmOption,
  every: duration({ min: SECOND, max: 3650 * DAY }),
  bits: z.literal([2048, 3072, 4096]).optional(),
  retainFor: z
    .preprocess((value) => (value === 'forever' ? `${FOREVER}ms` : value), duration())
    .optional(),
  clockTolerance: duration({ max: DAY }).optional(),
  syncInterval: duration({ min: 10, max: MINUTE }).prefault('10s'),
} satisfies ShapeOf<RotationOptions>);

export function parsePolicy(options: RotationOptions, path: string): RotationPolicy {
  const given = parseOptions(schema, options, path);
  const { algorithm, every, bits } = given;
  const { type, use } = recipeOf(given);
  if (bits !== undefined && type !== 'RSA') {
    throw configError(path ? `${path}.bits` : 'bits', `is for RSA keys, not for ${algorithm}.`);
  }
  return {
    algorithm,
    every,
    bits,
    // A signature that no longer verifies can be made again; data that no longer decrypts is lost.
    retainFor: Math.min(given.retainFor ?? (use === 'enc' ? FOREVER : every), FOREVER),
    clockTolerance:
      given.clockTolerance ?? Math.min(Math.max(every, 5 * SECOND), MAX_LOADER_TOLERANCE),
    syncInterval: Math.min(given.syncInterval, Math.floor(every / 8)),
  };
}

function recipeOf({ algorithm }: { algorithm: string }): KeyRecipe {
  return KEY_RECIPES.get(algorithm) as KeyRecipe;
}

/** True for public encryption keys. Anyone can encrypt to them, unseen by this app. */
export function isForOutsiders(policy: RotationPolicy): boolean {
  const { use, type } = recipeOf(policy);
  return use === 'enc' && type !== 'oct';
}

export function cacheAgeOf({ every }: RotationPolicy): number {
  return Math.min(MAX_CACHE_AGE, Math.floor(every / 4));
}

/** The least time from making a key to using it: a cache age, a sync interval, and some to spare. */
export function leadTimeOf(policy: RotationPolicy): number {
  return 2 * cacheAgeOf(policy);
}

/** What a key needs beyond a token's expiry. An instance learns of a forced rotation one sync late. */
export function marginOf({ clockTolerance, syncInterval }: RotationPolicy): number {
  return clockTolerance + 2 * syncInterval;
}

/** Says why the keys that a policy will make can serve none of these algorithms. */
export function policyMisfitOf(
  policy: RotationPolicy,
  algorithms: readonly KeyRequirements[],
  operation: KeyOperation,
): string | undefined {
  const { type: kty, curve: crv, alg, use, ...recipe } = recipeOf(policy);
  const bits = kty === 'RSA' ? (policy.bits ?? MIN_RSA_BITS) : recipe.bits;
  // All that `misfitOf` reads. No key exists yet when the config is checked.
  const outline = { kty, crv, alg, use, bits, isPrivate: true } as Jwk;
  const misfits = algorithms.map((algorithm) => misfitOf(outline, algorithm, operation));
  if (misfits.includes(undefined)) return undefined;
  const names = algorithms.map(({ name }) => name).join(' or ');
  return `the set rotates ${policy.algorithm} keys, which cannot ${operation} with ${names}: ${misfits[0]}`;
}
