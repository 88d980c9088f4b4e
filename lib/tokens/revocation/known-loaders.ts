import { firstSuccess } from '../../common/attempts.js';
import { JoseError } from '../../common/errors.js';
import { isObject, type JsonObject } from '../../common/json.js';
import { DEFAULT_LIMITS } from '../../common/limits.js';
import { quote } from '../../common/text.js';
import type { SafetyWarnings } from '../../context/safety-warnings.js';
import { isEncrypted, unverifiedClaims } from '../claims/compact-jwt.js';
import { isSessionId } from '../claims/session-id.js';
import type { JwtClaims } from '../claims/verified-jwt.js';
import { isSubject, issuerScope, type SubjectRules } from './mark-keys.js';

/** What `Revocations` knows of a loader that looks at its marks. */
export interface LookingLoader extends SubjectRules {
  /** What the tokens that it has accepted were like. */
  readonly seen: { noIssuer: boolean; subject: boolean; noSubject: boolean };
  readonly acceptsIssuer: (issuer: unknown) => boolean;
  readonly acceptsAudience: (audience: unknown) => boolean;
  /** Gives the claims of an encrypted token, unverified. */
  readonly decrypt: ((token: string) => Promise<JwtClaims>) | undefined;
}

/** Gives a tenant's loader if it looks at marks, and `unknown` for a tenant that is not loaded. */
export type TenantLookup = (issuer: string) => LookingLoader | 'unknown' | undefined;

/**
 * The loaders of this process that look at marks. They tell what the arguments of `revokeToken` and
 * `revokeSubject` mean, and whether a revocation will have any effect.
 */
export class KnownLoaders {
  readonly loaders: LookingLoader[] = [];
  readonly tenants = new Set<TenantLookup>();
  /** Unset in a script that has no loaders, and revokes for other processes. */
  warnings: SafetyWarnings | undefined;

  /** The claims of the token that `revokeToken` was given. */
  async tokenOf(given: unknown): Promise<JwtClaims> {
    const claims = typeof given === 'string' ? await this.#decode(given) : this.#wholeClaims(given);
    const { loaders, isComplete } = this.#loadersOf(claims.iss);
    // Claims that were put together by hand may leave the audience out.
    const looks = (loader: LookingLoader): boolean =>
      claims.aud === undefined || loader.acceptsAudience(claims.aud);
    if (isComplete && !loaders.some(looks)) this.#warnUnseen('revokeToken', claims.iss);
    return claims;
  }

  /** The users that `revokeSubject` was given: several, if loaders name them by different claims. */
  subjectsOf(given: unknown): { claims: JwtClaims; iss: string | null; subjects: string[] } {
    const claims = unwrap(given) ?? {};
    const iss = claims.iss === undefined && this.#meansNoIssuer(claims) ? null : claims.iss;
    const { loaders, isComplete } = this.#loadersOf(iss);
    const named = loaders
      .map(({ subjectClaim }) => plainId(claims[subjectClaim]))
      .filter(isSubject);
    const sub = plainId(claims.sub);
    // Sessions know their user by `sub`, whatever the loader goes by.
    const needsSub = named.length === 0 || isSessionId(claims.sid);
    const subjects = needsSub && isSubject(sub) ? [...named, sub] : named;
    if ((iss !== null && typeof iss !== 'string') || subjects.length === 0) {
      throw new JoseError(
        'invalid_argument',
        "revokeSubject takes a token's claims, or { iss, sub } with iss: null if tokens have none. " +
          "If they name the user in another claim than sub, set the loader's subjectClaim.",
      );
    }
    if (isComplete && loaders.length === 0) this.#warnUnseen('revokeSubject', iss);
    else if (isComplete && loaders.every(({ seen }) => seen.noSubject && !seen.subject)) {
      const cure = "Set the loader's subjectClaim to the claim that names the user.";
      this.warnings?.add('revokeSubject', `has no effect on tokens with no "sub". ${cure}`);
    }
    return { claims, iss, subjects: [...new Set(subjects.map(String))] };
  }

  async #decode(token: string): Promise<JwtClaims> {
    const decrypters = this.loaders.flatMap(({ decrypt }) => decrypt ?? []);
    if (!isEncrypted(token) || decrypters.length === 0)
      return unverifiedClaims(token, DEFAULT_LIMITS);
    return firstSuccess(decrypters, (decrypt) => decrypt(token));
  }

  /** Refuses claims so incomplete that their mark would match no token. */
  #wholeClaims(given: unknown): JwtClaims {
    const claims = unwrap(given);
    if (claims && claims !== given) return claims;
    if (claims && looksWhole(claims)) {
      const { iss, ...others } = claims;
      if (iss === null || (iss === undefined && this.#meansNoIssuer(claims))) return others;
      if (iss !== undefined) return claims;
    }
    throw new JoseError(
      'invalid_argument',
      "revokeToken takes a token, a loader's result, or all of a token's claims (with iss: null if it has none).",
    );
  }

  /** A forgotten `iss` would revoke nothing, so its absence is believed only where it is usual. */
  #meansNoIssuer(claims: JsonObject): boolean {
    const isUsual = ({ seen, subjectClaim, acceptsIssuer }: LookingLoader): boolean =>
      seen.noIssuer ||
      (subjectClaim !== 'sub' && subjectClaim in claims && acceptsIssuer(undefined));
    if (!this.loaders.some(isUsual)) return false;
    const isFromToken = 'iss' in claims || looksWhole(claims);
    return isFromToken || (this.tenants.size === 0 && this.loaders.every(isUsual));
  }

  #loadersOf(issuer: unknown): { loaders: LookingLoader[]; isComplete: boolean } {
    const scope = issuerScope(issuer);
    const spellings = scope === null ? [undefined] : [scope, `https://${scope}`];
    const loaders = this.loaders.filter((loader) => spellings.some(loader.acceptsIssuer));
    const tenants = typeof issuer === 'string' ? [...this.tenants].map((of) => of(issuer)) : [];
    return {
      loaders: [...loaders, ...tenants.filter((each) => typeof each === 'object')],
      isComplete: !tenants.includes('unknown'),
    };
  }

  #warnUnseen(method: string, issuer: unknown): void {
    const from = typeof issuer === 'string' ? `from ${quote(issuer)}` : 'with no issuer';
    this.warnings?.add(
      method,
      `has no effect in this app: no loader with "revocation" takes these tokens ${from}. ` +
        'Set revocation: true on their loader.',
    );
  }
}

/** The claims of a loader's result, or else the object itself. */
function unwrap(given: unknown): JsonObject | undefined {
  if (!isObject(given)) return undefined;
  const isResult = isObject(given.claims) && isObject(given.header) && !('exp' in given);
  return isResult ? (given.claims as JsonObject) : given;
}

/** A database may give an id as a BigInt, or as an object that is written as text, like MongoDB's. */
function plainId(id: unknown): unknown {
  if (typeof id === 'bigint') return String(id);
  if (!isObject(id) || typeof id.toJSON !== 'function') return id;
  return (id as { toJSON(): unknown }).toJSON();
}

export function looksWhole({ exp, iat, jti }: JsonObject): boolean {
  return (exp ?? iat ?? jti) !== undefined;
}
