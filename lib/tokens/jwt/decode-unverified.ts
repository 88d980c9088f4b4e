import { JoseError } from '../../common/errors.js';
import { decodeHeader, type JoseHeader } from '../../common/header.js';
import { checkTokenText, DEFAULT_JWT_LIMITS } from '../../common/limits.js';
import { decodeClaims, isEncrypted, splitJwt } from '../claims/compact-jwt.js';

/** What a token says of itself. Every claim is `unknown`, so it cannot pass for a `VerifiedJwt`. */
export interface UnverifiedJwt {
  /** The protected header. */
  header: JoseHeader;
  /** Anyone could have written these. */
  claims: Partial<Record<'iss' | 'sub' | 'aud' | 'exp' | 'nbf' | 'iat' | 'jti', unknown>> &
    Record<string, unknown>;
}

/**
 * Reads a signed JWT with no key, and checks nothing. Use it to log a token's origin or to choose a
 * key, and never to decide access. It throws `malformed` for text that is no signed JWT.
 *
 * @example
 * const { header, claims } = decodeUnverified(token);
 */
export function decodeUnverified(token: string): UnverifiedJwt {
  checkTokenText(token, DEFAULT_JWT_LIMITS);
  if (isEncrypted(token))
    throw new JoseError('malformed', 'The token is encrypted, so only a loader can read it.');
  const parts = splitJwt(token, true);
  return {
    header: decodeHeader(parts.encodedHeader, DEFAULT_JWT_LIMITS),
    claims: decodeClaims(parts, DEFAULT_JWT_LIMITS),
  };
}
