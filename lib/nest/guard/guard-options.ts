import { z } from 'zod';
import type { AppClaims, LoaderName } from '../../common/declared-types.js';
import type { JoseHeader } from '../../common/header.js';
import type { OneOrMany } from '../../common/lists.js';
import {
  functionOf,
  omittable,
  oneOrMany,
  optionsOf,
  type ShapeOf,
  text,
} from '../../common/options.js';
import { type ClaimSource, claimSourceOption } from '../../tokens/claims/claim-source.js';
import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';
import type { ProviderClass } from '../../context/service-context.js';
import { type GateOptions, requestOptions } from '../../requests/request-options.js';

/** What the user hook knows beside the claims. */
export interface UserContext {
  /** The name of the loader that verified the token. */
  loader: string;
  /** The token's header. Empty for an opaque token. */
  header: JoseHeader;
  /** The token as it was sent. */
  token: string;
  /** The transport's own object: the HTTP request, the socket, or the message's context. */
  request: object;
}

/**
 * Turns a verified token into the app's user.
 *
 * @example
 * @Injectable()
 * class Users implements UserResolver {
 *   resolve(claims: JwtClaims) {
 *     return this.database.findActiveUser(claims.sub);
 *   }
 * }
 */
export interface UserResolver<Claims = AppClaims<JwtClaims>> {
  /** Gives what becomes `request.user`. Nothing, `false` or an empty list refuses the request. */
  resolve(claims: Claims & JwtClaims, context: UserContext): unknown;
}

/** A user hook that is a function. It may name its own type of claims. */
export type UserFunction =
  | UserResolver['resolve']
  // Overloads that differ in their type parameters lend no types to an unannotated function, which
  // leaves that to the member above.
  | {
      (claims: never, context: UserContext): unknown;
      <Claims extends never>(claims: Claims, context: UserContext): unknown;
    };

/** The module's `guard` option. */
export interface GuardOptions extends GateOptions {
  /** Guards every route that is not marked `@Anonymous()`. Default: `false`. */
  global?: boolean;
  /** For routes that name none. Default: the app's only JWT loader, or its only loader. */
  loaders?: OneOrMany<LoaderName>;
  /** A function, or an injectable class. Default: `request.user` is the claims. */
  user?: UserFunction | ProviderClass<UserResolver<never>>;
  /** Where roles are, for loaders that do not say: a path, or a function. Default: `roles`. */
  rolesClaim?: ClaimSource;
  /** Where scopes are, for loaders that do not say. Default: `scope` and `scp`. */
  scopesClaim?: ClaimSource;
  /** Ends a stream or a socket when its token expires or is revoked. Default: `false`. */
  endStreams?: boolean;
  /**
   * Finds the token of a microservice message, from what `@Payload()` and `@Ctx()` would give. It is
   * not asked on gRPC, where the token is in the metadata.
   *
   * @example
   * tokenFromMessage: (payload: { token?: string } | null) => payload?.token
   */
  tokenFromMessage?: (payload: never, context: never) => string | null | undefined;
}

export const guardSchema = optionsOf({
  global: omittable(z.boolean()),
  loaders: omittable(oneOrMany(text)),
  user: omittable(functionOf<NonNullable<GuardOptions['user']>>()),
  rolesClaim: claimSourceOption.default('roles'),
  scopesClaim: omittable(claimSourceOption),
  endStreams: omittable(z.boolean()),
  tokenFromMessage: omittable(functionOf<NonNullable<GuardOptions['tokenFromMessage']>>()),
  ...requestOptions,
} satisfies ShapeOf<GuardOptions>);

export type GuardSettings = z.output<typeof guardSchema>;
