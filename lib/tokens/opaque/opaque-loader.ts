import {
  checkExpiry,
  checkInPast,
  DEFAULT_CLOCK_TOLERANCE_MS,
} from '../checkers/registered-claims.js';
import { DAY, describeDuration, type Duration, SECOND } from '../../common/duration.js';
import { JoseError, messageOf } from '../../common/errors.js';
import { checkTokenText, DEFAULT_JWT_LIMITS } from '../../common/limits.js';
import type { OneOrMany } from '../../common/lists.js';
import {
  duration,
  functionOf,
  omittable,
  optionsOf,
  parseOptions,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
} from '../../common/options.js';
import { tokenFromOption, type TokenLocation } from '../../common/request-view.js';
import { quote } from '../../common/text.js';
import { within } from '../../common/waiting.js';
import { type ProviderClass, ServiceContext } from '../../context/service-context.js';
import { type ClaimSource, claimSourceOption } from '../claims/claim-source.js';
import type { Routing, TokenLoader, TokenWatch, Verification } from '../jwt/token-loader.js';
import type { JwtClaims, VerifiedJwt } from '../claims/verified-jwt.js';
import { claimsIn, doubtAbout, expiryIn, resolverFailed } from './resolver-answer.js';
import { presetResolvers, type TokenResolver } from './token-resolver.js';

/** An entry of `opaque.loaders`. */
export interface OpaqueLoaderOptions extends ServiceOptions {
  /** Gives a token's claims, or nothing. A function, or an injectable class. */
  resolve: TokenResolver['resolve'] | ProviderClass<TokenResolver>;
  /** For the guard: where these tokens are. Default: `guard.tokenFrom`. */
  tokenFrom?: OneOrMany<TokenLocation>;
  /** For the guard: where the claims keep roles. Default: `guard.rolesClaim`. */
  rolesClaim?: ClaimSource;
  /** For the guard: where the claims keep scopes. Default: `guard.scopesClaim`. */
  scopesClaim?: ClaimSource;
  /** How long `resolve` may take. Default: 5 s. */
  timeout?: Duration;
}

const schema = optionsOf({
  resolve: functionOf<OpaqueLoaderOptions['resolve']>(),
  tokenFrom: omittable(tokenFromOption),
  rolesClaim: claimSourceOption.optional(),
  scopesClaim: claimSourceOption.optional(),
  timeout: duration({ min: 1, max: DAY }).default(5 * SECOND),
  ...serviceOptions,
} satisfies ShapeOf<OpaqueLoaderOptions>);

/**
 * Checks tokens that are not JWTs, such as API keys, by asking a resolver for their claims.
 *
 * @example
 * const loader = new OpaqueLoader({ resolve: (key) => apiKeys.claimsOf(key) });
 * const { claims } = await loader.load(key);
 */
export class OpaqueLoader implements TokenLoader {
  /** @internal */
  readonly routing: Routing;
  readonly #context: ServiceContext;
  readonly #resolver: TokenResolver;
  readonly #timeout: number;

  constructor(options: OpaqueLoaderOptions);
  /** @internal */
  constructor(options: OpaqueLoaderOptions, outer?: ServiceContext);
  constructor(options: OpaqueLoaderOptions, outer?: ServiceContext) {
    const settings = parseOptions(schema, options, outer?.path ?? '');
    const { resolve, rolesClaim, scopesClaim } = settings;
    const context = (this.#context = ServiceContext.of(settings, outer));
    this.#timeout = settings.timeout;
    const preset = presetResolvers.get(resolve);
    this.#resolver = preset?.create(context) ?? {
      resolve: context.at('resolve').methodOf<TokenResolver, 'resolve'>(resolve, 'resolve'),
    };
    this.routing = {
      context,
      isOpaque: true,
      issuers: preset?.issuer === undefined ? undefined : [preset.issuer],
      decrypts: false,
      tokenHeader: undefined,
      tokenFrom: settings.tokenFrom,
      limits: context.limits(DEFAULT_JWT_LIMITS),
      acceptsIssuer: () => true,
      audiences: preset?.audiences,
      verifier: { rolesClaim, scopesClaim, subjectClaim: 'sub', watch: watchExpiry },
    };
  }

  /** Gives the token's claims, and an empty header. It checks `exp` and `nbf`, if they are there. */
  async load<Claims extends object = JwtClaims>(token: string): Promise<VerifiedJwt<Claims>> {
    try {
      checkTokenText(token, this.routing.limits);
      const claims = await this.#claimsOf(token);
      this.#context.report('loaded', 'opaque', undefined);
      return { claims: claims as Claims & JwtClaims, header: {} };
    } catch (error) {
      throw this.#context.refusal('opaque', error);
    }
  }

  /** @internal */
  async verify(token: string): Promise<Verification> {
    const watch = (claims: JwtClaims): TokenWatch => ({
      ...watchExpiry(claims),
      assertNotRevoked: () => this.#assertStillKnown(token),
    });
    return { ...(await this.load(token)), verifier: { ...this.routing.verifier, watch } };
  }

  async #assertStillKnown(token: string): Promise<void> {
    await this.#claimsOf(token).catch((error: JoseError) => {
      throw error.code === 'unknown_token'
        ? new JoseError('revoked', 'The resolver has stopped taking the token.')
        : error;
    });
  }

  async #claimsOf(token: string): Promise<JwtClaims> {
    // A lookup such as `keys[token]` would find something for `__proto__` or `constructor`.
    const isAskable = token !== '' && !(token in Object.prototype);
    const answer =
      isAskable && (this.routing.testTokens?.claimsOf?.(token) ?? (await this.#ask(token)));
    const claims = claimsIn(answer);
    const doubt = doubtAbout(claims);
    if (doubt) this.#context.environment.warnings.advise(this.#context.at('resolve').path, doubt);
    const [exp, now] = [expiryIn(claims), this.#context.environment.clock.now()];
    if (exp !== undefined) checkExpiry(exp, now, 0);
    if (claims.nbf != null) checkInPast('nbf', claims.nbf, now, DEFAULT_CLOCK_TOLERANCE_MS);
    return claims;
  }

  async #ask(token: string): Promise<unknown> {
    try {
      return await within(this.#timeout, this.#resolver.resolve(token), () => {
        throw resolverFailed(`gave no answer within ${describeDuration(this.#timeout)}.`);
      });
    } catch (error) {
      if (error instanceof JoseError) throw error;
      // The error is not kept as a cause: a database driver's may quote the token.
      const message = messageOf(error).replaceAll(token, '[token]');
      throw resolverFailed(`failed: ${quote(message)}`);
    }
  }
}

function watchExpiry(claims: JwtClaims): TokenWatch {
  const exp = expiryIn(claims);
  return {
    expiresAt: typeof exp === 'number' ? exp * SECOND : undefined,
    assertNotRevoked: undefined,
  };
}
