import type { JoseHeader } from '../../common/header.js';
import type { JsonObject } from '../../common/json.js';
import type { Jwk } from '../../keys/jwk.js';

/** What a checker knows besides its own value. */
export interface CheckContext {
  /** The clock's time, in milliseconds. */
  now: number;
  /** Which of the two the value came from. */
  place: 'claim' | 'header';
  /** Empty while a header is checked on its own. */
  claims: JsonObject;
  /** The header, with its protected and unprotected parts joined. */
  header: JoseHeader;
  /** The key that verified the token, where one has. */
  key?: Jwk;
}

/**
 * Checks one claim or header parameter. The same checker can serve for both.
 *
 * @example
 * @Injectable()
 * class ActiveTenant implements Checker {
 *   readonly name = 'tenant';
 *   constructor(private readonly tenants: Tenants) {}
 *   check(value: unknown) {
 *     return this.tenants.isActive(value);
 *   }
 * }
 */
export interface Checker {
  /** The claim or header parameter. */
  readonly name: string;
  /** Lets the claim be absent. A header parameter may be, unless it is in `requiredHeaders`. */
  readonly optional?: boolean;
  /** Refuses the parameter in an unprotected header. Default: true. */
  readonly protectedOnly?: boolean;
  /** Only `true` passes. Throw a `JoseError` to choose the code and the message. */
  check(value: unknown, context: CheckContext): boolean | Promise<boolean>;
}

/** A checker, an injectable class, or a name: `exp`, `nbf`, `iat`, `b64` or a configured set. */
export type CheckerInput = Checker | (abstract new (...dependencies: never[]) => Checker) | string;
