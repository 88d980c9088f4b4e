import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { wrongIssuer } from '../checkers/registered-claims.js';
import { DAY, type Duration, MINUTE, SECOND } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { DEFAULT_JWT_LIMITS } from '../../common/limits.js';
import { andThen, isPromise, type MaybePromise } from '../../common/maybe-promise.js';
import {
  duration,
  functionOf,
  optionsOf,
  parseOptions,
  positiveInteger,
  type ServiceOptions,
  type ShapeOf,
} from '../../common/options.js';
import { quote } from '../../common/text.js';
import { within } from '../../common/waiting.js';
import { type ProviderClass, ServiceContext } from '../../context/service-context.js';
import { unverifiedClaims } from '../claims/compact-jwt.js';
import { JwtLoader } from './jwt-loader.js';
import {
  type JwtLoaderInput,
  type JwtLoaderOptions,
  sharedLoaderOptions,
} from './jwt-loader-options.js';
import type { TenantLookup } from '../revocation/known-loaders.js';
import { Revocations } from '../revocation/revocations.js';
import { CacheBudget } from './token-cache.js';
import type { Routing, TokenLoader, Verification, Verifier } from './token-loader.js';
import type { JwtClaims, VerifiedJwt } from '../claims/verified-jwt.js';

/** The loader options of a tenant, or nothing for an issuer that the app does not approve. */
export type TenantResolution = JwtLoaderOptions | null | undefined;

/** Knows the app's tenants. */
export interface TenantResolver {
  /**
   * Gives the loader options of an issuer that the app approves, and nothing for any other.
   * `issuer` comes from an unverified token: look it up, and never just trust it.
   */
  resolve(issuer: string): TenantResolution | Promise<TenantResolution>;
}

/** The options of a `TenantJwtLoader`. Its `store`, `rolesClaim` and `scopesClaim` are the tenants' defaults. */
export interface TenantJwtLoaderOptions
  extends
    ServiceOptions,
    Pick<JwtLoaderOptions, 'store' | 'rolesClaim' | 'scopesClaim' | 'tokenFrom'> {
  /** A function of the issuer, or an injectable `TenantResolver`. */
  tenants: TenantResolver['resolve'] | ProviderClass<TenantResolver>;
  /** How many tenants' loaders are kept. Default: 1,000. */
  maxTenants?: number;
  /** How long an approval holds before the resolver is asked again. Default: 5 min. */
  recheckAfter?: Duration;
  /** How long the resolver may take. Default: 5 s. */
  timeout?: Duration;
  /** The cache of verified tokens, which all tenants share. Default: on, 32 MiB. */
  cache?: JwtLoaderOptions['cache'];
}

const schema = optionsOf({
  tenants: functionOf<TenantJwtLoaderOptions['tenants']>(),
  maxTenants: positiveInteger.default(1000),
  recheckAfter: duration().default(5 * MINUTE),
  timeout: duration({ min: 1, max: DAY }).default(5 * SECOND),
  ...sharedLoaderOptions,
} satisfies ShapeOf<TenantJwtLoaderOptions>);

const MAX_ISSUER_LENGTH = 2048;
const REFUSAL_LIFETIME_MS = 5 * SECOND;
const DEFAULT_CACHE_BYTES = 32 * 1024 * 1024;

/**
 * Verifies the tokens of issuers that are known only at run time.
 *
 * @example
 * new TenantJwtLoader({
 *   tenants: async (issuer) => ((await db.isTenant(issuer)) ? oidc({ issuer, audience }) : undefined),
 * });
 */
export class TenantJwtLoader implements TokenLoader {
  /** @internal */
  readonly routing: Routing;
  readonly #context: ServiceContext;
  readonly #resolve: TenantResolver['resolve'];
  readonly #recheckAfter: number;
  readonly #timeout: number;
  // Apart, so that a flood of made-up issuers cannot push real tenants out.
  readonly #approved: LRUCache<string, { loader: JwtLoader; at: number }>;
  readonly #refusedAt = new LRUCache<string, number>({ max: 1000 });
  readonly #resolving = new Map<string, Promise<JwtLoader>>();
  readonly #cache: CacheBudget | false;
  /** What a tenant's loader gets, unless its own options say otherwise. */
  readonly #defaults: Pick<JwtLoaderOptions, 'store' | 'rolesClaim' | 'scopesClaim'>;
  /** Who verified the claims that a replaced `load` hands on. */
  readonly #verifiers = new WeakMap<object, Verifier>();
  #testLoader: JwtLoader | undefined;

  constructor(options: TenantJwtLoaderOptions);
  /** @internal */
  constructor(options: TenantJwtLoaderOptions, outer?: ServiceContext);
  constructor(options: TenantJwtLoaderOptions, outer?: ServiceContext) {
    const settings = parseOptions(schema, options, outer?.path ?? '');
    const { tenants, cache, store, rolesClaim, scopesClaim } = settings;
    const context = ServiceContext.of(settings, outer);
    this.#context = context.at('tenants').detached();
    this.#resolve = context.at('tenants').methodOf<TenantResolver, 'resolve'>(tenants, 'resolve');
    this.#recheckAfter = settings.recheckAfter;
    this.#timeout = settings.timeout;
    this.#approved = new LRUCache({ max: settings.maxTenants });
    this.#cache = cache && new CacheBudget(cache === true ? DEFAULT_CACHE_BYTES : cache.maxBytes);
    this.#defaults = { ...(store && { store }), rolesClaim, scopesClaim };
    context.container?.own(Revocations)?.known.tenants.add(this.#lookUpTenant);
    this.routing = {
      context,
      issuers: undefined,
      decrypts: false,
      tokenHeader: undefined,
      tokenFrom: settings.tokenFrom,
      limits: context.limits(DEFAULT_JWT_LIMITS),
      cacheCounts: this.#cache ? this.#cache.counts : undefined,
      verifier: {
        rolesClaim,
        scopesClaim,
        subjectClaim: 'sub',
        watch: ({ exp }) => ({ expiresAt: exp && exp * SECOND, assertNotRevoked: undefined }),
      },
      acceptsIssuer: (issuer) => typeof issuer === 'string',
    };
  }

  /** Verifies a token with its tenant's loader, and rejects with a `JoseError` if it is not good. */
  async load<Claims extends object = JwtClaims>(token: string): Promise<VerifiedJwt<Claims>> {
    const loader = await this.#loaderOf(token);
    const jwt = await loader.load<Claims>(token);
    if (this.load !== ownLoad) this.#verifiers.set(jwt.claims, loader.routing.verifier);
    return jwt;
  }

  /** `load`, which also spends the token. A second call rejects with `already_used`. */
  async consume<Claims extends object = JwtClaims>(token: string): Promise<VerifiedJwt<Claims>> {
    return (await this.#loaderOf(token)).consume(token);
  }

  /** @internal */
  verify(token: string): MaybePromise<Verification> {
    if (this.load === ownLoad)
      return andThen(this.#loaderOf(token), (loader) => loader.verify(token));
    // A subclass or a test's spy has replaced it, and may give claims that no tenant has verified.
    return andThen(this.load(token), async (jwt) => {
      const verifier =
        this.#verifiers.get(jwt.claims) ?? (await this.#tenantOf(jwt.claims)).routing.verifier;
      return { ...jwt, verifier };
    });
  }

  /** Makes this instance ask the resolver again at the issuer's next token. */
  forget(issuer: string): void {
    this.#approved.delete(issuer);
    this.#refusedAt.delete(issuer);
    this.#resolving.delete(issuer);
  }

  #loaderOf(token: string): MaybePromise<JwtLoader> {
    const refuse = (error: unknown): Promise<never> =>
      Promise.reject(this.#context.refusal('jwt', error) as Error);
    try {
      const testClaims = this.routing.testTokens?.claimsOf?.(token);
      const loader = testClaims
        ? this.#tenantOf(testClaims)
        : this.#loaderFor(unverifiedClaims(token, this.routing.limits).iss);
      return isPromise(loader) ? loader.catch(refuse) : loader;
    } catch (error) {
      return refuse(error);
    }
  }

  /** For claims that a test made up. If they name no tenant, their loader trusts no known key. */
  #tenantOf({ iss }: JwtClaims): MaybePromise<JwtLoader> {
    if (iss !== undefined) return this.#loaderFor(iss);
    return (this.#testLoader ??= this.#newLoader({
      keys: { secret: randomBytes(32).toString('hex') },
      signatureAlgorithms: ['HS256'],
      issuer: null,
      audience: null,
    }));
  }

  #loaderFor(issuer: unknown): JwtLoader | Promise<JwtLoader> {
    if (typeof issuer !== 'string' || issuer.length > MAX_ISSUER_LENGTH)
      throw wrongIssuer(undefined, issuer);
    const now = this.#context.environment.clock.now();
    const approved = this.#approved.get(issuer);
    if (approved && isRecent(approved.at, now, this.#recheckAfter)) return approved.loader;
    if (isRecent(this.#refusedAt.get(issuer) ?? -Infinity, now, REFUSAL_LIFETIME_MS))
      throw wrongIssuer(undefined, issuer);
    return this.#resolving.get(issuer) ?? this.#resolveOnce(issuer);
  }

  #resolveOnce(issuer: string): Promise<JwtLoader> {
    // An answer that `forget` has overtaken serves its own callers, and is not kept.
    const isCurrent = (): boolean => this.#resolving.get(issuer) === resolving;
    const resolving: Promise<JwtLoader> = this.#askResolver(issuer)
      .then((loader) => {
        if (isCurrent()) this.#remember(issuer, loader);
        if (!loader) throw wrongIssuer(undefined, issuer);
        return loader;
      })
      .finally(() => isCurrent() && this.#resolving.delete(issuer));
    this.#resolving.set(issuer, resolving);
    return resolving;
  }

  async #askResolver(issuer: string): Promise<JwtLoader | undefined> {
    const failed = (problem: string, cause?: unknown): JoseError =>
      new JoseError('keys_unavailable', `The tenant resolver ${problem} for ${quote(issuer)}.`, {
        cause,
      });
    const ask = async (): Promise<{ options: TenantResolution }> => ({
      options: await this.#resolve(issuer),
    });
    const answer = await within(this.#timeout, ask()).catch((cause: unknown) => {
      throw cause instanceof JoseError ? cause : failed('failed', cause);
    });
    if (!answer) throw failed('timed out');
    return answer.options ? this.#newLoader(answer.options) : undefined;
  }

  #newLoader(options: JwtLoaderInput): JwtLoader {
    const { rolesClaim = this.#defaults.rolesClaim, scopesClaim = this.#defaults.scopesClaim } =
      options;
    const merged = { ...this.#defaults, ...options, rolesClaim, scopesClaim };
    const loader = new JwtLoader(merged, this.#context, this.#cache);
    loader.revocation?.revocations.known.tenants.add(this.#lookUpTenant);
    loader.routing.testTokens = this.routing.testTokens;
    return loader;
  }

  readonly #lookUpTenant: TenantLookup = (issuer) => {
    const approved = this.#approved.peek(issuer);
    return approved ? approved.loader.revocation?.profile : 'unknown';
  };

  #remember(issuer: string, loader: JwtLoader | undefined): void {
    const now = this.#context.environment.clock.now();
    this.#approved.set(issuer, loader && { loader, at: now });
    if (!loader) this.#refusedAt.set(issuer, now);
  }
}

/** An answer from the future is not: it would hold for as long as the clock was ahead. */
function isRecent(at: number, now: number, lifetime: number): boolean {
  return at <= now && now - at < lifetime;
}

// eslint-disable-next-line @typescript-eslint/unbound-method -- It is only compared.
const ownLoad = TenantJwtLoader.prototype.load;
