import { CheckerList } from '../checkers/checker-list.js';
import { HeaderCheckerSet } from '../checkers/header-checker-set.js';
import { configError, JoseError } from '../../common/errors.js';
import { checkTokenText, DEFAULT_JWT_LIMITS, type Limits } from '../../common/limits.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { UNDEFINED_VALUE } from '../../common/options.js';
import { ServiceContext } from '../../context/service-context.js';
import { checkLoadOptions } from '../jws/load-options.js';
import type { KeysInput } from '../../keys/sources/resolve-keys.js';
import { ClaimRules } from './claim-rules.js';
import { JwtDecrypter } from './jwt-decrypter.js';
import {
  type JwtLoaderInput,
  type JwtLoaderSettings,
  type JwtLoadOptions,
  parseLoaderOptions,
} from './jwt-loader-options.js';
import { LoaderRevocation } from './loader-revocation.js';
import { SignatureCheck } from './signature-check.js';
import type { SignedJwt } from './signed-jwt.js';
import { SingleUse } from './single-use.js';
import { CacheBudget } from './token-cache.js';
import type { Routing, TokenLoader, Verification } from './token-loader.js';
import type { JwtClaims, VerifiedJwt } from '../claims/verified-jwt.js';

const MIB = 1024 * 1024;

/** What one call adds to a plain `load`. */
interface Call {
  keys?: KeysInput;
  singleUse?: SingleUse;
}

const PLAIN_CALL: Call = {};

/** A test token has no key. */
type CheckedJwt = Omit<SignedJwt, 'key'> & Partial<SignedJwt>;

/**
 * Verifies JWTs: the signature, then the claims.
 *
 * @example
 * const loader = new JwtLoader({
 *   keys: { url: 'https://idp.example/jwks.json' },
 *   signatureAlgorithms: ['RS256'],
 *   issuer: 'https://idp.example',
 *   audience: 'my-api',
 * });
 * const { claims } = await loader.load(token);
 */
export class JwtLoader implements TokenLoader {
  /** @internal */
  readonly routing: Routing;
  /** @internal */
  readonly revocation: LoaderRevocation | undefined;
  readonly #settings: JwtLoaderSettings;
  readonly #context: ServiceContext;
  readonly #limits: Limits;
  readonly #rules: ClaimRules;
  readonly #headerCheckers: HeaderCheckerSet;
  readonly #claimCheckers: CheckerList;
  readonly #hasCheckers: boolean;
  readonly #decrypter: JwtDecrypter | undefined;
  /** Undefined for tokens that are only encrypted. */
  readonly #signature: SignatureCheck | undefined;
  readonly #singleUse: SingleUse | undefined;

  constructor(options: JwtLoaderInput);
  /** @internal `shared` is the cache of a tenant that names no size of its own. */
  constructor(options: JwtLoaderInput, outer?: ServiceContext, shared?: CacheBudget | false);
  constructor(options: JwtLoaderInput, outer?: ServiceContext, shared?: CacheBudget | false) {
    const settings = (this.#settings = parseLoaderOptions(options, outer));
    const context = (this.#context = ServiceContext.of(settings, outer));
    const { headerCheckers, requiredHeaders, claimCheckers, requiredClaims, encryption } = settings;
    const rules = (this.#rules = new ClaimRules(settings));
    const limits = (this.#limits = context.limits(DEFAULT_JWT_LIMITS));
    this.#headerCheckers = new HeaderCheckerSet({ headerCheckers, requiredHeaders }, context);
    this.#claimCheckers = new CheckerList(
      'claim',
      claimCheckers,
      requiredClaims,
      context.at('claimCheckers'),
    );
    this.#hasCheckers = !this.#headerCheckers.list.isEmpty || !this.#claimCheckers.isEmpty;
    const revocation = (this.revocation = LoaderRevocation.of(settings, rules, context));
    const cache = budgetOf(settings, shared, revocation);
    this.#signature = encryption?.encryptedOnly
      ? undefined
      : new SignatureCheck(settings, this.#headerCheckers, limits, cache, context);
    this.#decrypter =
      encryption && new JwtDecrypter(encryption, rules, cache, context.at('encryption'));
    revocation?.register(this.#decrypter);

    const { clock, store: moduleStore } = context.environment;
    const store =
      settings.store ?? revocation?.revocations.store ?? (context.container && moduleStore);
    this.#singleUse = store && new SingleUse(store, clock);
    this.routing = {
      context,
      issuers: rules.issuers,
      decrypts: encryption !== undefined,
      tokenHeader: settings.tokenHeader,
      tokenFrom: settings.tokenFrom,
      limits,
      cacheCounts: cache?.counts,
      verifier: {
        rolesClaim: settings.rolesClaim,
        scopesClaim: settings.scopesClaim,
        subjectClaim: settings.subjectClaim,
        watch: (claims) => ({
          expiresAt: rules.expiryOf(claims),
          assertNotRevoked: revocation?.watch(claims),
        }),
      },
      acceptsIssuer: (issuer) => rules.acceptsIssuer(issuer),
      audiences:
        settings.audience ??
        (this.#claimCheckers.checkers.some(({ name }) => name === 'aud') ? undefined : null),
    };
  }

  /**
   * Verifies a token, and rejects with a `JoseError` if it is not good. `Claims` is your word for
   * what the issuer writes; list them in `requiredClaims` to be sure.
   */
  async load<Claims extends object = JwtClaims>(
    token: string,
    options?: JwtLoadOptions,
  ): Promise<VerifiedJwt<Claims>> {
    const result = this.#run(token, this.#callOf(options));
    return publicPartOf('then' in result ? await result : result);
  }

  /**
   * `load`, which also spends the token: on all instances that share the store, one call succeeds
   * and the others reject with `already_used`. A token that is refused is not spent.
   */
  async consume<Claims extends object = JwtClaims>(
    token: string,
    options?: JwtLoadOptions,
  ): Promise<VerifiedJwt<Claims>> {
    const [singleUse, { environment, path }] = [this.#singleUse, this.#context];
    if (!singleUse) {
      const problem = 'consume() needs a store, to remember which tokens are spent.';
      throw configError(path, `${problem} Give the loader the "store" option.`);
    }
    if (environment.storeIsDefault && singleUse.store === environment.store) {
      this.#context.warnUnsafe(
        'consume() has only the default memory store, so a token can be used again after a ' +
          'restart, or on another instance. Give JoseModule a "store".',
      );
    }
    return publicPartOf(await this.#run(token, { ...this.#callOf(options), singleUse }));
  }

  /** @internal */
  verify(token: string): MaybePromise<Verification> {
    if (this.load === ownLoad) return this.#run(token, PLAIN_CALL);
    // A subclass or a test's spy has replaced it.
    return andThen(this.load(token), (jwt) => ({ ...jwt, verifier: this.routing.verifier }));
  }

  #callOf(options: JwtLoadOptions | undefined): Call {
    if (options === undefined) return PLAIN_CALL;
    checkLoadOptions(options, ['keys']);
    if (!('keys' in options)) return PLAIN_CALL;
    // A key that the caller failed to find must not fall back to the configured ones.
    if (options.keys === undefined)
      throw new JoseError('invalid_argument', `keys: ${UNDEFINED_VALUE}`);
    if (this.#signature) return { keys: options.keys };
    throw new JoseError('invalid_argument', 'keys: these tokens have no signature to verify.');
  }

  /** A method with a closure in it allocates on every call, so the usual path here has none. */
  #run(token: string, call: Call): MaybePromise<Verification> {
    try {
      checkTokenText(token, this.#limits);
      const testClaims = this.routing.testTokens?.claimsOf?.(token);
      if (testClaims) return this.#admitTestToken(testClaims, call).catch(this.#refuse);
      const jwt = this.#decrypter?.takes(token)
        ? this.#decrypt(this.#decrypter, token, call.keys)
        : (this.#signature as SignatureCheck).run(token, call.keys);
      const result = 'then' in jwt ? this.#checkLater(jwt, call) : this.#check(jwt, call);
      return 'then' in result ? result.catch(this.#refuse) : result;
    } catch (error) {
      return this.#refuse(error);
    }
  }

  readonly #refuse = (error: unknown): Promise<never> =>
    Promise.reject(this.#context.refusal('jwt', error) as Error);

  /** Decrypts the token, and checks its signature if the loader expects one. */
  #decrypt(
    decrypter: JwtDecrypter,
    token: string,
    keys: KeysInput | undefined,
  ): MaybePromise<SignedJwt> {
    return andThen(decrypter.open(token), (opened) =>
      andThen(this.#signature?.run(opened.content, keys) ?? decrypter.readClaims(opened), (jwt) => {
        decrypter.checkAgreement(opened, jwt.claims);
        decrypter.remember(token, opened);
        return jwt;
      }),
    );
  }

  #checkLater(pending: Promise<SignedJwt>, call: Call): Promise<Verification> {
    return pending.then((jwt) => this.#check(jwt, call));
  }

  #check(jwt: SignedJwt, call: Call): MaybePromise<Verification> {
    const now = this.#context.environment.clock.now();
    this.#rules.check(jwt.claims, now);
    const audienceCheck = this.#settings.otherAudiences?.check(jwt.claims.aud, jwt.key);
    if (audienceCheck || this.#hasCheckers) return this.#runCheckers(jwt, call, now, audienceCheck);
    return this.revocation || call.singleUse ? this.#lookUp(jwt, call) : this.#admit(jwt);
  }

  /** Runs the app's header checkers and then its claim checkers, once the audience has passed. */
  #runCheckers(
    jwt: SignedJwt,
    call: Call,
    now: number,
    audienceCheck: MaybePromise<void>,
  ): MaybePromise<Verification> {
    const { claims, header, key } = jwt;
    const context = { now, place: 'claim', claims, header, key } as const;
    const ofHeader = andThen(audienceCheck, () =>
      this.#headerCheckers.runCheckers(header, undefined, key),
    );
    const ofClaims = andThen(ofHeader, () => this.#claimCheckers.run(claims, context));
    return andThen(ofClaims, () => this.#lookUp(jwt, call));
  }

  async #admitTestToken(given: JwtClaims, call: Call): Promise<Verification> {
    const claims = this.#rules.completeTestClaims(given, this.#context.environment.clock.now());
    // Revoked by its text, the token is known by the claims that it was made with.
    await this.revocation?.watch(given)();
    const notes = { rounded: undefined, facts: undefined };
    return this.#lookUp({ claims, header: { typ: 'JWT' }, notes }, call);
  }

  /** The last checks, which need the store. */
  #lookUp(jwt: CheckedJwt, { singleUse }: Call): MaybePromise<Verification> {
    let checks = this.revocation?.check(jwt.claims, jwt.notes);
    if (singleUse) checks = andThen(checks, () => singleUse.spend(jwt.claims));
    return checks ? checks.then(() => this.#admit(jwt)) : this.#admit(jwt);
  }

  #admit({ claims, header, key }: CheckedJwt): Verification {
    const { subjectAlias } = this.#settings;
    if (subjectAlias !== undefined) claims[subjectAlias] = claims.sub;
    this.#context.report('loaded', 'jwt', key?.kid);
    return { claims, header, verifier: this.routing.verifier };
  }
}

// eslint-disable-next-line @typescript-eslint/unbound-method -- It is only compared.
const ownLoad = JwtLoader.prototype.load;

function publicPartOf<Claims extends object>({ claims, header }: VerifiedJwt): VerifiedJwt<Claims> {
  return { claims, header } as VerifiedJwt<Claims>;
}

function budgetOf(
  { cache }: JwtLoaderSettings,
  shared: CacheBudget | false | undefined,
  revocation: LoaderRevocation | undefined,
): CacheBudget | undefined {
  if (typeof cache === 'object') return new CacheBudget(cache.maxBytes);
  if (!cache || shared === false) return undefined;
  // `maxDelay` is for apps with many returning users, and saves little on a token that is not here.
  return shared ?? new CacheBudget((revocation?.revocations.isCached ? 64 : 16) * MIB);
}
