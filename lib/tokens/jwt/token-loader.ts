import type { Limits } from '../../common/limits.js';
import type { TokenLocation } from '../../common/request-view.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { ClaimSource } from '../claims/claim-source.js';
import type { JwtClaims, VerifiedJwt } from '../claims/verified-jwt.js';

/** What the guard and the strategies need of a loader. */
export interface TokenLoader {
  /** Verifies a token, and rejects with a `JoseError` if it is not good. */
  load<Claims extends object = JwtClaims>(token: string): Promise<VerifiedJwt<Claims>>;
  /** @internal `load`, with who verified. Gives a promise only to wait or to refuse. */
  verify(token: string): Verification | Promise<Verification>;
  /** @internal */
  readonly routing: Routing;
}

/** @internal What the guard knows of a loader before it hands over a token. */
export interface Routing {
  readonly context: ServiceContext;
  /** The accepted issuers, where they can be listed. */
  readonly issuers: readonly string[] | undefined;
  /** The accepted audiences, or `null` for any. Undefined where the app's own code decides. */
  readonly audiences?: readonly string[] | null;
  readonly decrypts: boolean;
  readonly isOpaque?: boolean;
  readonly tokenHeader: string | undefined;
  readonly tokenFrom?: readonly TokenLocation[];
  readonly limits: Limits;
  /** The loader's own. A tenant's token has its tenant's verifier. */
  readonly verifier: Verifier;
  /** Undefined without a token cache. */
  readonly cacheCounts?: { readonly hits: number; readonly misses: number };
  /** Set only in an app's tests. */
  testTokens?: TestTokens;
  acceptsIssuer(issuer: unknown): boolean;
}

/** @internal */
export interface Verification extends VerifiedJwt {
  verifier: Verifier;
}

/** @internal The loader that really verified a token: for a tenant's token, that tenant's own. */
export interface Verifier {
  readonly rolesClaim: ClaimSource | undefined;
  readonly scopesClaim: ClaimSource | undefined;
  readonly subjectClaim: string;
  /** Call it before the app's code can change the claims. */
  watch(claims: JwtClaims): TokenWatch;
}

/** @internal What can end a token after it was verified. */
export interface TokenWatch {
  /** In milliseconds on the loader's clock, with its tolerance. */
  readonly expiresAt: number | undefined;
  /** Rejects with `revoked` or an outage. Undefined on a loader with no `revocation`. */
  readonly assertNotRevoked: (() => Promise<void>) | undefined;
}

/** @internal The one seam through which an app's tests have a loader take tokens that nobody signed. */
export interface TestTokens {
  /** Whether this loader gets the token, which may name no issuer. */
  owns(token: string): boolean;
  /** Gives claims that need no signature, or nothing for a token that is checked as usual. */
  claimsOf?(token: string): JwtClaims | undefined;
}
