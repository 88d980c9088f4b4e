import { isObject } from '../../common/json.js';
import { storeKey } from '../../store/store-key.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { isSessionId } from '../claims/session-id.js';
import type { JwtClaims } from '../claims/verified-jwt.js';
import type { Mark } from './mark.js';

/** Where one mark is in the store. */
export interface MarkKey {
  /** `rounded` is a subject whose id is beyond 2^53, as a version that rounds it names it. */
  readonly kind: 'token' | 'session' | 'subject' | 'rounded';
  readonly key: string;
  /** The end of the key's hash: its name in the change feed. */
  readonly id: string;
  /** Its entry in the `MarkCache`, which spares a cached token the search for it. */
  cached: CachedMark | undefined;
}

export interface CachedMark {
  mark: MaybePromise<Mark | undefined>;
  /** By the monotonic clock. It is `-Infinity` once the entry has left the cache. */
  until: number;
}

/** How a loader's tokens name their user, and date the login. */
export interface SubjectRules {
  readonly subjectClaim: string;
  readonly loginTimeClaim: string;
  readonly subjectAlias?: string;
}

export const MARK_ID_LENGTH = 16;

function markKey(kind: MarkKey['kind'], key: string): MarkKey {
  return { kind, key, id: key.slice(-MARK_ID_LENGTH), cached: undefined };
}

/** A token is known by what was signed, so no change to its encoding or signature makes it another. */
export function tokenIdentity(claims: JwtClaims): (string | null)[] {
  if (claims.jti) return [issuerScope(claims.iss), 'jti', claims.jti];
  // Copies of `sub` are left out, so that a loader's `subjectAlias` makes no difference.
  const entries = Object.entries(claims).filter(
    ([name, value]) => name === 'sub' || value !== claims.sub,
  );
  const canonical = JSON.stringify(Object.fromEntries(entries), (_name, value: unknown) =>
    isObject(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value,
  );
  return [issuerScope(claims.iss), 'claims', canonical];
}

export function tokenKey(claims: JwtClaims): MarkKey {
  return markKey('token', storeKey('revoked-token', ...tokenIdentity(claims)));
}

export function sessionKey(sessionId: string): MarkKey {
  return markKey('session', storeKey('revoked-session', sessionId));
}

export function subjectKey(
  issuer: unknown,
  subject: string | number,
  kind: 'subject' | 'rounded' = 'subject',
): MarkKey {
  return markKey(kind, storeKey('revoked-subject', issuerScope(issuer), String(subject)));
}

/** Every mark that can refuse this token. `rounded` is its claims as `JSON.parse` reads them. */
export function keysOfToken(
  claims: JwtClaims,
  rounded: JwtClaims | undefined,
  { subjectClaim, subjectAlias }: SubjectRules,
): MarkKey[] {
  const keys: MarkKey[] = [];
  const add = (added: MarkKey): void => {
    if (!keys.some(({ key }) => key === added.key)) keys.push(added);
  };
  for (const each of rounded ? [claims, rounded] : [claims]) {
    add(tokenKey(each));
    // The app sees, and may revoke by, claims in which the alias has replaced the issuer's own.
    if (subjectAlias && subjectAlias in each) add(tokenKey({ ...each, [subjectAlias]: each.sub }));
  }
  if (isSessionId(claims.sid)) add(sessionKey(claims.sid));
  // Also `sub` beside another subject claim, so that a revocation by either one holds.
  for (const subject of new Set([claims[subjectClaim], claims.sub])) {
    if (isSubject(subject)) add(subjectKey(claims.iss, subject));
  }
  if (typeof rounded?.sub === 'number') add(subjectKey(claims.iss, rounded.sub, 'rounded'));
  return keys;
}

export function isSubject(value: unknown): value is string | number {
  return (typeof value === 'string' && value !== '') || Number.isFinite(value);
}

/**
 * The tenants of a Firebase project share one issuer, and each can have a user of the same id.
 * Gives null for a user of the project itself, and undefined for claims that are not Firebase's.
 */
export function tenantOf({ firebase }: Record<string, unknown>): string | null | undefined {
  if (!isObject(firebase)) return undefined;
  return typeof firebase.tenant === 'string' ? firebase.tenant : null;
}

/** Google writes its issuer with and without the scheme. */
export function issuerScope(issuer: unknown): string | null {
  return typeof issuer === 'string' ? issuer.replace(/^https:\/\//, '') : null;
}
