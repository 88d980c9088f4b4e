import { wrongIssuer } from '../tokens/checkers/registered-claims.js';
import { firstSuccess } from '../common/attempts.js';
import { JoseError } from '../common/errors.js';
import { isObject, tryParseJson } from '../common/json.js';
import { checkTokenText, type Limits } from '../common/limits.js';
import { quote } from '../common/text.js';
import { isEncrypted, unverifiedClaims } from '../tokens/claims/compact-jwt.js';
import { isPromise } from '../common/maybe-promise.js';
import { TokenCache } from '../tokens/jwt/token-cache.js';
import type { TokenLoader, TokenWatch, Verification } from '../tokens/jwt/token-loader.js';

/** A token that passed. Whatever decides access is read from its `verifier`. */
export interface VerifiedToken extends Verification {
  token: string;
  /** The loader that the route names. */
  loader: TokenLoader;
  /** Set on a route that ends its streams. */
  watch?: TokenWatch;
}

/** Learns which loader took a token up, even if it then refused it. */
export interface Uptake {
  loader?: TokenLoader;
}

const ROUTE_CACHE_BYTES = 8 * 1024 * 1024;

/**
 * Hands a JWT to the loaders that accept its `iss`, and any other token to the opaque loader. Each
 * verifies with its own keys, so one issuer's key can never vouch for another's tokens.
 */
export class LoaderRouter {
  readonly #byIssuer = new Map<unknown, TokenLoader[]>();
  /** Loaders whose issuers cannot be listed. They get only issuers that no other loader names. */
  readonly #open: readonly TokenLoader[];
  readonly #decrypting: readonly TokenLoader[];
  readonly #opaque: TokenLoader | undefined;
  readonly #limits: Limits;
  /** Spares a returning token the parsing that finds its issuer. */
  readonly #routes = new TokenCache<readonly TokenLoader[]>(ROUTE_CACHE_BYTES);

  /** At most one of the loaders is opaque. */
  constructor(readonly loaders: readonly [TokenLoader, ...TokenLoader[]]) {
    const ofJwts = loaders.filter(({ routing }) => !routing.isOpaque);
    for (const loader of ofJwts) {
      for (const issuer of loader.routing.issuers ?? []) {
        this.#byIssuer.set(issuer, [...(this.#byIssuer.get(issuer) ?? []), loader]);
      }
    }
    this.#open = ofJwts.filter(({ routing }) => !routing.issuers);
    this.#decrypting = ofJwts.filter(({ routing }) => routing.decrypts);
    this.#opaque = loaders.find(({ routing }) => routing.isOpaque);
    const widest = (name: keyof Limits): number =>
      Math.max(...loaders.map(({ routing }) => routing.limits[name]));
    this.#limits = {
      ...loaders[0].routing.limits,
      tokenSize: widest('tokenSize'),
      jsonDepth: widest('jsonDepth'),
    };
  }

  get issuers(): string[] {
    return [...this.#byIssuer.keys()] as string[];
  }

  /** Gives a promise only when the loader does. A refusal is always a rejection. */
  load(token: string, uptake: Uptake = {}): VerifiedToken | Promise<VerifiedToken> {
    try {
      const known = this.loaders.length === 1 ? this.loaders : this.#routes.get(token);
      return known ? this.#loadWithAny(known, token, uptake) : this.#loadNew(token, uptake);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  async #loadNew(token: string, uptake: Uptake): Promise<VerifiedToken> {
    const candidates = this.#candidatesFor(token);
    const verified = await this.#loadWithAny(candidates, token, uptake);
    // An API key is good for years, so it is not kept in memory.
    if (verified.loader !== this.#opaque) this.#routes.offer(token, () => candidates);
    return verified;
  }

  #loadWithAny(
    candidates: readonly TokenLoader[],
    token: string,
    uptake: Uptake,
  ): VerifiedToken | Promise<VerifiedToken> {
    uptake.loader = candidates[0];
    if (candidates.length === 1) return this.#loadWith(candidates[0] as TokenLoader, token);
    return firstSuccess(candidates, async (loader) => this.#loadWith(loader, token), isFinal);
  }

  #loadWith(loader: TokenLoader, token: string): VerifiedToken | Promise<VerifiedToken> {
    const result = loader.verify(token);
    return isPromise(result)
      ? result.then((verification) => this.#routed(verification, loader, token))
      : this.#routed(result, loader, token);
  }

  /** An encrypted token shows its issuer only now, so the rule for open loaders applies again. */
  #routed(
    { claims, header, verifier }: Verification,
    loader: TokenLoader,
    token: string,
  ): VerifiedToken {
    if (!loader.routing.issuers && loader !== this.#opaque && this.#byIssuer.has(claims.iss)) {
      throw new JoseError(
        'wrong_issuer',
        `The issuer ${quote(claims.iss)} belongs to another loader.`,
      );
    }
    return { claims, header, verifier, token, loader };
  }

  #candidatesFor(token: string): readonly TokenLoader[] {
    try {
      checkTokenText(token, this.#limits);
      if (this.#opaque && !looksLikeJwt(token)) return [this.#opaque];
      const ofTest = this.#loaderOfTestToken(token);
      if (ofTest) return [ofTest];
      if (this.#decrypting.length > 0 && isEncrypted(token)) return this.#decrypting;
      return this.#loadersOf(unverifiedClaims(token, this.#limits).iss);
    } catch (error) {
      // No loader saw this token, so none has announced its refusal.
      throw this.loaders[0].routing.context.unnamed().refusal('jwt', error);
    }
  }

  #loaderOfTestToken(token: string): TokenLoader | undefined {
    const owners = this.loaders.filter(({ routing }) => routing.testTokens?.owns(token));
    if (owners.length < 2 || !looksLikeJwt(token)) return owners[0];
    const { iss } = unverifiedClaims(token, this.#limits);
    if (iss === undefined) return owners[0];
    const isOpenTo = ({ routing }: TokenLoader): boolean => routing.acceptsIssuer(iss);
    return this.#byIssuer.get(iss)?.[0] ?? this.#open.find(isOpenTo) ?? owners[0];
  }

  #loadersOf(issuer: unknown): readonly TokenLoader[] {
    const listed = this.#byIssuer.get(issuer);
    if (listed) return listed;
    // Some servers' tokens have a JWT's shape, and can only be introspected.
    if (this.#opaque?.routing.issuers?.includes(issuer as string)) return [this.#opaque];
    const open = this.#open.filter(({ routing }) => routing.acceptsIssuer(issuer));
    if (open.length > 0) return open;
    throw wrongIssuer(this.#open.length > 0 ? undefined : this.issuers, issuer);
  }
}

/** By its header alone, so that a damaged JWT is not passed on to a resolver either. */
export function looksLikeJwt(token: string): boolean {
  const end = token.indexOf('.');
  if (end === -1) return false;
  // A client may have doubled the scheme, or sent one where none belongs.
  const start = Math.max(token.lastIndexOf(' ', end), token.lastIndexOf('\t', end)) + 1;
  const header = tryParseJson(Buffer.from(token.slice(start, end), 'base64url').toString());
  return isObject(header) && 'alg' in header;
}

/** What one loader knows of revocations, or cannot find out, no other may overrule. */
function isFinal({ code }: JoseError): boolean {
  return code === 'revoked' || code === 'store_unavailable' || code === 'unreadable_record';
}
