import type { ArgumentsHost } from '@nestjs/common';
import type { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import type { RequestView } from '../../common/request-view.js';
import type { Call, Caller } from '../../requests/call.js';
import type { Refusal } from '../../requests/refusal.js';
import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';

/** One way in which calls reach handlers. */
export interface Transport {
  /** Gives nothing for a call that only has this transport's context type. */
  open(host: ArgumentsHost): Call | undefined;
  /** Answers an error that escaped a handler, as an exception filter of this transport does. */
  catch(host: ArgumentsHost, cause: JoseError, refuse: Refuse): unknown;
}

/** By Nest's context type. `other` gets a call that none of the rest knows. */
export type Transports = Record<string, Transport | undefined> & { other: Transport };

/** Logs the error, and gives what the client is told. */
export type Refuse = (request?: RequestView) => Refusal;

// Registered, so that the `@Claims()` of another copy of the package finds them.
const CLAIMS = Symbol.for('nestjs-jose.claims');

const IS_CLAIMS_ARGUMENT = Symbol.for('nestjs-jose.claims-argument');

interface Holder {
  user?: unknown;
  [CLAIMS]?: JwtClaims | null;
}

/** `ofClaims` serves this call alone. `ofUser` is where Nest apps expect `user` on the transport. */
export function putCaller(caller: Caller | undefined, ofClaims: object, ofUser: object): void {
  if (!caller) {
    (ofClaims as Holder)[CLAIMS] ??= null;
    return;
  }
  (ofClaims as Holder)[CLAIMS] = caller.tokens[0].claims;
  (ofUser as Holder).user = caller.user;
}

/** Gives undefined where the guard did not run, and null where it found no token. */
export function claimsOn(holder: unknown): JwtClaims | null | undefined {
  return (holder as Holder | null | undefined)?.[CLAIMS];
}

/** Nest reads the first three arguments by their position. */
const FIRST_FREE_ARGUMENT = 3;

/**
 * A message has no object of its own: a socket serves many, an event may have several handlers, and
 * a payload may be a string. The list of arguments is all that guards and parameter decorators
 * share, so the claims get an entry there.
 */
export function addClaimsArgument(args: unknown[]): object {
  return (args[Math.max(args.length, FIRST_FREE_ARGUMENT)] = { [IS_CLAIMS_ARGUMENT]: true });
}

/** Another argument may be an HTTP request, whose claims are not this message's. */
export function claimsArgumentIn(args: readonly unknown[]): unknown {
  return args.findLast((arg) => isObject(arg) && IS_CLAIMS_ARGUMENT in arg);
}
