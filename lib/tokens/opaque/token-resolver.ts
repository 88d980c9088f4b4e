import type { ServiceContext } from '../../context/service-context.js';

/**
 * Looks up a token that is not a JWT.
 *
 * @example
 * @Injectable()
 * class ApiKeys implements TokenResolver {
 *   async resolve(key: string) {
 *     const row = await this.database.findKey(sha256(key));
 *     return row && { sub: row.owner, scope: row.scope };
 *   }
 * }
 */
export interface TokenResolver {
  /** Gives the token's claims. Nothing, or `false`, is a 401, and an error is a 503. */
  resolve(
    token: string,
  ): object | false | null | undefined | Promise<object | false | null | undefined>;
}

interface PresetResolver {
  /** The guard hands the loader this issuer's JWTs too, if no JWT loader names it. */
  issuer: string | undefined;
  /** `null` if it takes any. */
  audiences: readonly string[] | null;
  /** Makes a resolver that has the loader's clock, and closes with its module. */
  create(context: ServiceContext): TokenResolver;
}

/** By the very `resolve` that a preset gave. A member would pass to a wrapper, which must be called. */
export const presetResolvers = new WeakMap<object, PresetResolver>();
