import {
  checkAudience,
  checkExpiry,
  checkInPast,
  quoteChoice,
  wrongIssuer,
} from '../checkers/registered-claims.js';
import { describeDuration } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { isSameMediaType, type JoseHeader } from '../../common/header.js';
import { toList } from '../../common/lists.js';
import { saidYes } from '../../common/hook-answers.js';
import { quote } from '../../common/text.js';
import type { JwtClaims } from '../claims/verified-jwt.js';

interface ClaimSettings {
  issuer: string[] | ((issuer: string) => boolean) | null;
  audience: string[] | null;
  typ?: string[];
  clockTolerance: number;
  maxAge?: number;
  requireExpiry: boolean;
  subjectClaim: string;
}

/** The checks of the registered claims. They run on every load, cached or not. */
export class ClaimRules {
  readonly #issuers: ReadonlySet<unknown>;

  constructor(private readonly settings: ClaimSettings) {
    this.#issuers = new Set(this.issuers);
  }

  /** The accepted issuers, where they can be listed. */
  get issuers(): readonly string[] | undefined {
    return Array.isArray(this.settings.issuer) ? this.settings.issuer : undefined;
  }

  get clockTolerance(): number {
    return this.settings.clockTolerance;
  }

  acceptsIssuer(value: unknown): boolean {
    const { issuer } = this.settings;
    if (typeof issuer === 'function') return typeof value === 'string' && passes(issuer, value);
    return issuer === null || this.#issuers.has(value);
  }

  acceptsAudience(value: unknown): boolean {
    const { audience } = this.settings;
    return !audience || toList(value).some((each) => audience.includes(each as string));
  }

  /** When `check` will begin to refuse these claims, in milliseconds. */
  expiryOf({ exp = Infinity, iat = Infinity }: JwtClaims): number | undefined {
    const { maxAge = Infinity, clockTolerance } = this.settings;
    const end = Math.min(exp * 1000, iat * 1000 + maxAge);
    return end === Infinity ? undefined : end + clockTolerance;
  }

  /** Checks only the times, and fills in the issuer and the audience of a real token. */
  completeTestClaims(given: JwtClaims, now: number): JwtClaims {
    this.#checkTimes(given, now);
    const [iss, aud] = [this.issuers?.[0], this.settings.audience?.[0]];
    return { ...(iss && { iss }), ...(aud && { aud }), ...given };
  }

  checkType(actual: string | undefined): void {
    checkType(actual, this.settings.typ);
  }

  check(claims: JwtClaims, now: number): void {
    const { audience, requireExpiry, maxAge, subjectClaim } = this.settings;
    if (!this.acceptsIssuer(claims.iss)) throw wrongIssuer(this.issuers, claims.iss);
    if (audience) checkAudience(claims.aud, audience);
    if (requireExpiry && claims.exp === undefined) throw missing('exp');
    this.#checkTimes(claims, now);
    if (maxAge !== undefined) this.#checkAge(claims.iat, now, maxAge);
    checkText('iss', claims.iss);
    checkText('jti', claims.jti);
    // RFC 7519 wants a string, but `@nestjs/jwt` apps have long put numeric ids here.
    if (!Number.isFinite(claims.sub)) checkText('sub', claims.sub);
    if (subjectClaim !== 'sub' && !Number.isFinite(claims[subjectClaim]))
      checkText(subjectClaim, claims[subjectClaim]);
  }

  /** For the claims that a JWE header replicates, any of which may be absent. */
  checkReplicated(header: JoseHeader, now: number): void {
    const { audience } = this.settings;
    if (header.iss !== undefined && !this.acceptsIssuer(header.iss))
      throw wrongIssuer(this.issuers, header.iss);
    if (header.aud !== undefined && audience) checkAudience(header.aud, audience);
    this.#checkTimes(header, now);
  }

  #checkTimes({ exp, nbf, iat }: Record<string, unknown>, now: number): void {
    const { clockTolerance } = this.settings;
    if (exp !== undefined) checkExpiry(exp, now, clockTolerance);
    if (nbf !== undefined) checkInPast('nbf', nbf, now, clockTolerance);
    if (iat !== undefined) checkInPast('iat', iat, now, clockTolerance);
  }

  #checkAge(issuedAt: number | undefined, now: number, maxAge: number): void {
    if (issuedAt === undefined) throw missing('iat');
    const age = now - issuedAt * 1000;
    if (age < maxAge + this.settings.clockTolerance) return;
    const message = `The token is ${describeDuration(age)} old, and maxAge is ${describeDuration(maxAge)}.`;
    throw new JoseError('expired', message);
  }
}

export function checkType(actual: string | undefined, accepted: string[] | undefined): void {
  if (!accepted || accepted.some((expected) => isSameMediaType(actual, expected))) return;
  const message = `Wrong "typ": expected ${quoteChoice(accepted)}, got ${quote(actual)}.`;
  throw new JoseError('invalid_header', message);
}

/** The text is a stranger's, so a test that chokes on it has refused it. */
function passes(test: (issuer: string) => boolean, issuer: string): boolean {
  try {
    return saidYes(test(issuer));
  } catch {
    return false;
  }
}

function missing(name: string): JoseError {
  return new JoseError('missing_claim', `The claim "${name}" is missing.`);
}

function checkText(name: string, value: unknown): void {
  if (value === undefined || typeof value === 'string') return;
  throw new JoseError('invalid_claim', `"${name}" must be a string, got ${quote(value)}.`);
}
