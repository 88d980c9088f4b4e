import { isDeepStrictEqual } from 'node:util';
import { IMPLAUSIBLE_SECONDS } from '../checkers/registered-claims.js';
import type { Clock } from '../../common/clock.js';
import { MINUTE } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { isObject, type JsonObject, stringifyJson } from '../../common/json.js';
import { toList } from '../../common/lists.js';
import { TIME_CLAIMS } from '../claims/exact-integers.js';
import type { JwtBuilderSettings, OverrideSettings } from './jwt-builder-options.js';
import { newTokenId } from '../claims/token-id.js';
import type { JwtClaims } from '../claims/verified-jwt.js';

export const DEFAULT_LIFETIME_MS = 15 * MINUTE;
const OWNED_CLAIMS = [
  ['exp', 'Use the expiresIn override.'],
  ['iat', 'It comes from the clock.'],
  ['jti', 'Use the jti override.'],
] as const;

/** The caller's claims, with those that the builder owns. */
export function issuedClaims(
  given: object,
  settings: JwtBuilderSettings,
  overrides: OverrideSettings,
  clock: Clock,
): JwtClaims & { exp: number } {
  checkGiven(given);
  const now = clock.now();
  const iat = Math.floor(now / 1000);
  const { issuer = settings.issuer, audience = settings.audience } = overrides;
  const { notBefore = settings.notBefore, expiresIn = settings.expiresIn ?? DEFAULT_LIFETIME_MS } =
    overrides;
  // Not a spread: V8 adds members to a spread copy several times more slowly.
  const claims: JsonObject = Object.hasOwn(given, '__proto__')
    ? { ...given }
    : Object.assign({}, given);
  if (issuer) setClaim(claims, 'iss', issuer, 'issuer');
  if (audience) setClaim(claims, 'aud', audience.length > 1 ? audience : audience[0], 'audience');
  if (notBefore !== undefined)
    setClaim(claims, 'nbf', iat + Math.floor(notBefore / 1000), 'notBefore');
  if (overrides.bindTo) setClaim(claims, 'cnf', overrides.bindTo, 'bindTo');
  claims.iat = iat;
  claims.exp = iat + Math.floor(expiresIn / 1000);
  claims.jti = overrides.jti ?? newTokenId(now, clock);
  checkLoadable(claims);
  return claims as JwtClaims & { exp: number };
}

function checkGiven(claims: unknown): asserts claims is JsonObject {
  // A toJSON would replace the claims that the builder sets; a Map or a Promise would lose the caller's.
  if (!isObject(claims) || typeof claims.toJSON === 'function' || Symbol.toStringTag in claims) {
    throw new JoseError('invalid_argument', 'The claims must be a plain object.');
  }
  for (const name of TIME_CLAIMS) {
    const value = claims[name];
    if (value === undefined) continue;
    if (!Number.isFinite(value)) throw invalid(`"${name}" must be a number of seconds since 1970.`);
    if ((value as number) >= IMPLAUSIBLE_SECONDS) {
      throw invalid(`"${name}" is in milliseconds, and JWT times are seconds. Divide it by 1000.`);
    }
  }
  for (const [name, advice] of OWNED_CLAIMS) {
    if (claims[name] !== undefined) throw invalid(`The builder sets "${name}". ${advice}`);
  }
}

/** Refuses what every loader would. */
function checkLoadable({ iss, sub, nbf, exp }: JsonObject): void {
  const [issuer, subject] = [asWritten(iss), asWritten(sub)];
  if (issuer !== undefined && typeof issuer !== 'string') throw invalid('"iss" must be a string.');
  if (subject !== undefined && typeof subject !== 'string' && !Number.isFinite(subject))
    throw invalid('"sub" must be a string or a number.');
  if (typeof nbf === 'number' && nbf >= (exp as number))
    throw invalid('The token would expire before "nbf" makes it valid. Raise expiresIn.');
}

/** An id may be an object with a `toJSON`, as MongoDB's is. */
function asWritten(value: unknown): unknown {
  return typeof value === 'object' ? JSON.parse(stringifyJson(value, 'claims')) : value;
}

function setClaim(claims: JsonObject, name: string, value: unknown, option: string): void {
  if (claims[name] !== undefined && !isDeepStrictEqual(toList(claims[name]), toList(value))) {
    throw invalid(
      `The claim "${name}" contradicts the ${option} option. Use the ${option} override.`,
    );
  }
  claims[name] = value;
}

function invalid(message: string): JoseError {
  return new JoseError('invalid_claim', message);
}
