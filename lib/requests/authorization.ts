import { z } from 'zod';
import { describeDuration, MINUTE, SECOND } from '../common/duration.js';
import { configError, JoseError } from '../common/errors.js';
import { isObject, ownMember } from '../common/json.js';
import type { OneOrMany } from '../common/lists.js';
import { omittable, oneOrMany, optionsOf, text } from '../common/options.js';
import { quote } from '../common/text.js';
import type { ClaimSource } from '../tokens/claims/claim-source.js';
import { isPromise } from '../common/maybe-promise.js';
import type { JwtClaims } from '../tokens/claims/verified-jwt.js';
import { abandon, isYes } from '../common/hook-answers.js';

/** The scopes or roles that a token must have. A plain name or list means all of them. */
export type Requirement<Name = string> =
  | OneOrMany<Name>
  | {
      /** The token needs every one of these. */
      allOf?: OneOrMany<Name>;
      /** The token needs at least one of these. */
      anyOf?: OneOrMany<Name>;
    };

/** One decorator's scopes or roles. */
export interface Demand {
  /** The token needs every one of these. */
  allOf?: string[];
  /** The token needs at least one of these. */
  anyOf?: string[];
}

/** What a route asks of the login behind a token (RFC 9470). */
export interface StepUp {
  /** Any one of these will do. */
  acr: readonly string[] | undefined;
  /** In milliseconds. */
  maxLoginAge: number | undefined;
}

function requirementOf(name: z.ZodType<string>): z.ZodType<Demand> {
  return z.preprocess(
    (value) => (isObject(value) ? value : { allOf: value }),
    optionsOf({ allOf: omittable(oneOrMany(name)), anyOf: omittable(oneOrMany(name)) }).refine(
      ({ allOf, anyOf }) => allOf ?? anyOf,
      'needs allOf or anyOf.',
    ),
  );
}

// RFC 6749's scope characters, which also makes a value safe in a challenge.
const WORD = /^[!#-[\]-~]+$/;

export const scopeName = text.regex(WORD, 'must be one scope, with no spaces or quotes.');
export const scopesOption = requirementOf(scopeName);
export const rolesOption = requirementOf(z.preprocess((role) => nameOf(role) ?? role, text));
export const acrOption = oneOrMany(
  text.regex(WORD, 'must be one value, with no spaces or quotes.'),
);

/** With no `source`, scopes are in `scope` and `scp`. */
export function checkScopes(
  claims: JwtClaims,
  requirements: readonly Demand[],
  source?: ClaimSource,
): void {
  const values = source ? [read(claims, source, 'insufficient_scope')] : [claims.scope, claims.scp];
  const granted = values.flatMap((value) =>
    typeof value === 'string'
      ? value.split(' ')
      : source || Array.isArray(value)
        ? namesIn(value)
        : [],
  );
  const unmet = requirements.find((requirement) => !meets(granted, requirement));
  if (unmet) throw new JoseError('insufficient_scope', explain('scopes', unmet, granted));
}

export function checkRoles(
  claims: JwtClaims,
  requirements: readonly Demand[],
  source: ClaimSource,
): void {
  const granted = namesIn(read(claims, source, 'missing_role'));
  const unmet = requirements.find((requirement) => !meets(granted, requirement));
  if (!unmet) return;
  const what = typeof source === 'function' ? 'roles' : `roles in ${quote(source)}`;
  throw new JoseError('missing_role', explain(what, unmet, granted));
}

/** Reads `auth_time` and never `iat`, which a refresh advances with no login. */
export function checkStepUp(claims: JwtClaims, { acr, maxLoginAge }: StepUp, now: number): void {
  const tooWeak = (problem: string): JoseError =>
    new JoseError('insufficient_user_authentication', problem);
  if (acr && !acr.includes(nameOf(claims.acr) ?? ''))
    throw tooWeak(`Expected "acr" to be one of ${quote(acr)}, got ${quote(claims.acr)}.`);
  if (maxLoginAge === undefined) return;
  const age = typeof claims.auth_time === 'number' ? now - claims.auth_time * SECOND : NaN;
  // A time in milliseconds lies far ahead, and would stay fresh for ever.
  if (!(age > -MINUTE))
    throw tooWeak(`Expected "auth_time" to be a past time, got ${quote(claims.auth_time)}.`);
  if (age <= maxLoginAge) return;
  throw tooWeak(
    `The login is ${describeDuration(age)} old, and maxLoginAge is ${describeDuration(maxLoginAge)}.`,
  );
}

function read(
  claims: JwtClaims,
  source: ClaimSource,
  code: 'insufficient_scope' | 'missing_role',
): unknown {
  if (typeof source !== 'function') return claimAt(claims, source);
  const option = code === 'missing_role' ? 'rolesClaim' : 'scopesClaim';
  let value: unknown;
  try {
    value = source(claims);
  } catch (cause) {
    // Mostly a token that lacks the claim, and so has nothing to grant.
    throw new JoseError(code, `The ${option} function failed on this token.`, { cause });
  }
  if (!isPromise(value)) return value;
  abandon(value);
  throw configError(option, 'gave a promise. It must read the claims, and answer at once.');
}

/** A claim of exactly this name comes first. A URL is never split at its dots. */
function claimAt(claims: JwtClaims, path: string | readonly string[]): unknown {
  const isWhole = typeof path === 'string' && (Object.hasOwn(claims, path) || path.includes('://'));
  const names = typeof path !== 'string' ? path : isWhole ? [path] : path.split('.');
  return names.reduce<unknown>(
    (value, name) => (isObject(value) ? ownMember(value, name) : undefined),
    claims,
  );
}

/** One name, a list of them, or an object's. `{ admin: false }` grants nothing. */
function namesIn(value: unknown): string[] {
  if (Array.isArray(value) || value instanceof Set)
    return [...(value as Iterable<unknown>)].flatMap((each) => nameOf(each) ?? []);
  if (!isObject(value)) return [nameOf(value) ?? []].flat();
  return Object.keys(value).filter((name) => isHeld(value[name]));
}

function isHeld(flag: unknown): boolean {
  abandon(flag);
  if (Array.isArray(flag)) return flag.length > 0;
  return isYes(flag) && flag !== 'false' && flag !== '0';
}

function nameOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  return Number.isFinite(value) ? String(value) : undefined;
}

function meets(granted: readonly string[], { allOf = [], anyOf }: Demand): boolean {
  const isGranted = (name: string): boolean => granted.includes(name);
  return allOf.every(isGranted) && (anyOf?.some(isGranted) ?? true);
}

function explain(what: string, requirement: Demand, granted: readonly string[]): string {
  return `Not enough ${what}: expected ${quote(requirement)}, got ${quote(granted)}.`;
}
