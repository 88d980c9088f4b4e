import type { JoseHeader } from '../../common/header.js';

/** The claims of any JWT, less `sub`, whose type is the issuer's choice. Times are seconds since 1970. */
export interface CommonClaims {
  /** Who issued the token. */
  iss?: string;
  /** Whom the token is for. */
  aud?: string | string[];
  /** When it expires. */
  exp?: number;
  /** When it becomes valid. */
  nbf?: number;
  /** When it was issued. */
  iat?: number;
  /** The token's own id. */
  jti?: string;
  /** Any other claim. */
  [name: string]: unknown;
}

/** A JWT's claims. An integer beyond 2^53 arrives as the string of its digits. */
export interface JwtClaims extends CommonClaims {
  /** The user. It is unique only within one issuer. */
  sub?: string;
}

/**
 * What a token has besides the claims that you name: `JwtClaims`, less `sub` if yours can be a
 * number. As a lookup and not a condition, it still reads as `JwtClaims` in generic code.
 */
export type OtherClaims<Claims> = {
  usual: JwtClaims;
  [numeric: string]: CommonClaims;
}['sub' extends keyof Claims
  ? unknown extends Claims['sub']
    ? 'usual'
    : [Extract<Claims['sub'], number>] extends [never]
      ? 'usual'
      : never
  : 'usual'];

/** A token that passed every check of its loader. The objects are the caller's own to change. */
export interface VerifiedJwt<Claims extends object = JwtClaims> {
  /** What the token says. */
  claims: Claims & OtherClaims<Claims>;
  /** The protected header of the signature, also for a token that was then encrypted. */
  header: JoseHeader;
}
