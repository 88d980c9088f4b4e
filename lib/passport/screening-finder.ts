import { checkAudience, wrongIssuer } from '../tokens/checkers/registered-claims.js';
import { JoseError } from '../common/errors.js';
import { isEncrypted, unverifiedClaims } from '../tokens/claims/compact-jwt.js';
import { JwtLoader } from '../tokens/jwt/jwt-loader.js';
import { TenantJwtLoader } from '../tokens/jwt/tenant-jwt-loader.js';
import { TokenCache } from '../tokens/jwt/token-cache.js';
import type { TokenLoader } from '../tokens/jwt/token-loader.js';
import { OpaqueLoader } from '../tokens/opaque/opaque-loader.js';
import type { LoaderRouter, VerifiedToken } from '../requests/loader-router.js';
import { type Credential, TokenFinder } from '../requests/token-finder.js';

const CACHE_BYTES = 8 * 1024 * 1024;
/** A subclass or a test's spy in the place of one of these may take any token. */
const OWN_LOADS: unknown[] = [JwtLoader, TenantJwtLoader, OpaqueLoader].map(
  // eslint-disable-next-line @typescript-eslint/unbound-method -- It is only compared.
  ({ prototype }) => prototype.load,
);

/** What an unverified token says to a loader: that it is for it, nothing certain, or why it is not. */
type Reading = 'named' | 'unsure' | JoseError;

/**
 * Turns away a token that says it is for someone else, before any loader sees it. So it waits for no
 * keys, spends no refetch, and is shown to no other issuer's server.
 */
export class ScreeningFinder extends TokenFinder {
  /** Spares a returning token the parsing. */
  readonly #passed = new TokenCache<{ router: LoaderRouter; isNamed: boolean }>(CACHE_BYTES);

  override verify(credential: Credential): VerifiedToken | Promise<VerifiedToken> {
    const known = this.#passed.get(credential.token);
    credential.isNamed =
      known?.router === credential.router ? known.isNamed : this.#screen(credential);
    return super.verify(credential);
  }

  /** Gives whether the token names one of the loaders. */
  #screen(credential: Credential): boolean {
    const { token, router } = credential;
    const readings = router.loaders.map((loader) => readingOf(loader, token, router));
    if (readings.every((reading) => reading instanceof JoseError)) turnAway(credential, readings);
    const isNamed = readings.includes('named');
    // Not an API key, which is good for years: only what a loader would keep in memory itself.
    const mayKeep = ({ routing }: TokenLoader, at: number): unknown =>
      routing.cacheCounts && !(readings[at] instanceof JoseError);
    if (router.loaders.some(mayKeep)) this.#passed.offer(token, () => ({ router, isNamed }));
    return isNamed;
  }
}

function readingOf(loader: TokenLoader, token: string, router: LoaderRouter): Reading {
  const { routing } = loader;
  const { issuers, audiences, isOpaque } = routing;
  // eslint-disable-next-line @typescript-eslint/unbound-method -- It is only compared.
  if (!OWN_LOADS.includes(loader.load) || routing.testTokens?.owns(token)) return 'unsure';
  if (isOpaque ? !issuers : routing.decrypts && isEncrypted(token)) return 'unsure';
  try {
    const { iss, aud } = unverifiedClaims(token, routing.limits);
    if (isOpaque && iss === undefined) return 'unsure';
    if (issuers ? !issuers.includes(iss as string) : !routing.acceptsIssuer(iss))
      return wrongIssuer(issuers && router.issuers.length > 0 ? router.issuers : issuers, iss);
    if (audiences && !isOpaque) checkAudience(aud, audiences);
    return issuers ? 'named' : 'unsure';
  } catch (error) {
    if (!(error instanceof JoseError)) throw error;
    return isOpaque ? 'unsure' : error;
  }
}

/** Blames the loader of the token's issuer, or the only one. The event waits for a final refusal. */
function turnAway(credential: Credential, errors: readonly JoseError[]): never {
  const { loaders } = credential.router;
  const at = loaders.length === 1 ? 0 : errors.findIndex(({ code }) => code === 'wrong_audience');
  const loader = (credential.loader = loaders[at]);
  const error = (errors[at] ?? errors[0]) as JoseError;
  const context = loader?.routing.context ?? loaders[0].routing.context.unnamed();
  credential.announce = () => context.refusal(loader?.routing.isOpaque ? 'opaque' : 'jwt', error);
  throw error;
}
