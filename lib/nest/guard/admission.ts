import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';
import type { VerifiedToken } from '../../requests/loader-router.js';
import type { Tokens } from '../../requests/request-check.js';
import type { Exchange } from '../transports/exchange.js';
import type { RoutePlan } from './route-plans.js';

// Registered, so that two copies of the package in one app agree.
const CLAIMS = Symbol.for('nestjs-jose.claims');

interface Holder {
  user?: unknown;
  /** Null where the guard let a call through with no token. */
  [CLAIMS]?: JwtClaims | null;
}

/** Why a call was let in. */
export interface Admission {
  plan: RoutePlan;
  tokens: Tokens;
}

/** Puts the user where handlers and later guards look for it. */
export function admit(exchange: Exchange, verified: VerifiedToken, user: unknown): void {
  ((exchange.call ?? exchange.holder) as Holder)[CLAIMS] = verified.claims;
  ((exchange.ownHolder?.(verified) ?? exchange.holder) as Holder).user = user;
}

export function admitWithoutToken(exchange: Exchange): void {
  ((exchange.call ?? exchange.holder) as Holder)[CLAIMS] ??= null;
  const own: Holder | undefined = exchange.ownHolder?.(undefined);
  if (own) own.user = undefined;
}

/** Gives undefined where the guard did not run, and null where it found no token. */
export function claimsOf(call: object | undefined): JwtClaims | null | undefined {
  return (call as Holder | undefined)?.[CLAIMS];
}
