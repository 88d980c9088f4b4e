import { isDriverResult, readFlag } from '../../common/driver-values.js';
import { JoseError } from '../../common/errors.js';
import { isObject, type JsonObject } from '../../common/json.js';
import type { JwtClaims } from '../claims/verified-jwt.js';

/** In seconds this is the year 33658, and in milliseconds 2001. */
const SURELY_MILLISECONDS = 1e12;

/** The caller's own copy of the claims in a resolver's answer. Throws unless the answer is a yes. */
export function claimsIn(answer: unknown): JwtClaims {
  if (!answer) throw unknownToken('does not know the token.');
  // By its tag, so that an Error, a Map or a Response given by mistake lets nobody in.
  if (!isObject(answer) || Object.prototype.toString.call(answer) !== '[object Object]')
    throw resolverFailed('gave neither an object of claims nor nothing.');
  const claims = copyOf({ ...answer }) as JwtClaims;
  // An ORM's row may have these as getters, which a copy would lose.
  for (const name of ['exp', 'nbf'] as const)
    if (name in answer) claims[name] = answer[name] as number;
  if (answer.active !== undefined) checkActive(answer.active);
  else if (answer.sub == null) checkFound(answer, claims);
  return claims;
}

/** For claims that let the token in, and may not be meant to. */
export function doubtAbout(claims: JwtClaims): string | undefined {
  // An entity has such a member for a column that was not selected.
  if ('active' in claims && claims.active === undefined) {
    return (
      'gave "active" as undefined, which lets the token in. ' +
      'Is its column misspelt or not selected? Give true or false, or leave it out.'
    );
  }
  if (Object.keys(claims).length > 0) return undefined;
  return (
    'gave {}, which lets the token in. If that is how your lookup says "not found", as HGETALL ' +
    'does, give undefined instead. For a good token, give a claim such as "sub".'
  );
}

/** A database says null for "never". An `exp` in milliseconds, read as seconds, would never come. */
export function expiryIn({ exp }: JwtClaims): number | undefined {
  return typeof exp === 'number' && exp >= SURELY_MILLISECONDS ? exp / 1000 : (exp ?? undefined);
}

export function resolverFailed(problem: string): JoseError {
  return new JoseError('resolver_unavailable', `The resolver ${problem}`);
}

function unknownToken(problem: string): JoseError {
  return new JoseError('unknown_token', `The resolver ${problem}`);
}

function checkActive(active: unknown): void {
  const isActive = readFlag(active);
  if (isActive === undefined) throw resolverFailed('gave an "active" that is neither yes nor no.');
  if (!isActive) throw unknownToken('calls the token inactive.');
}

/** An answer that names no user may be how a lookup says that it has found nothing. */
function checkFound(answer: JsonObject, claims: JwtClaims): void {
  if (isDriverResult(answer))
    throw resolverFailed("gave a query or its result. Give the row's claims.");
  // As node-redis's HGETALL does, and `{ sub: row?.owner }`. A plain `{}` is an app's own yes.
  const values = Object.values(claims);
  const isPlainYes = values.length === 0 && Object.getPrototypeOf(answer) !== null;
  if (!isPlainYes && values.every((value) => value == null))
    throw unknownToken('gave no claims. For a good token, give at least one, such as "sub".');
}

/** A resolver may give one object to every request. Dates and the like are left as they are. */
function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  if (!isObject(value) || value.constructor?.name !== 'Object') return value;
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, copyOf(each)]));
}
