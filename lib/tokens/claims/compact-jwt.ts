import { decodeBase64url, decodeUtf8, isBase64url } from '../../common/bytes.js';
import { JoseError } from '../../common/errors.js';
import { isObject, parseJsonObject, tryParseJson } from '../../common/json.js';
import { checkJsonValues, checkTokenText, type Limits } from '../../common/limits.js';
import type { SignatureAlgorithm } from '../jws/signature-algorithm.js';
import { findSigner } from '../jws/signatures.js';
import type { Jwk } from '../../keys/jwk.js';
import { isOrdinary, withExactIntegers } from './exact-integers.js';
import type { JwtClaims } from './verified-jwt.js';

/** A signed JWT taken apart, with nothing verified. */
export interface CompactJwt {
  encodedHeader: string;
  encodedClaims: string;
  signature: Buffer;
  /** The text that the signature covers. */
  signedText: string;
}

export interface ParsedClaims {
  claims: JwtClaims;
  /** The claims as `JSON.parse` reads them, if that rounds an integer. */
  rounded: JwtClaims | undefined;
}

export function isEncrypted(token: string): boolean {
  return token.split('.', 6).length === 5;
}

export function splitJwt(token: string, acceptPadding: boolean): CompactJwt {
  const headerEnd = token.indexOf('.');
  const claimsEnd = token.indexOf('.', headerEnd + 1);
  if (claimsEnd === -1 || token.includes('.', claimsEnd + 1)) {
    const advice = isEncrypted(token)
      ? ' This one is encrypted, and the loader has no "encryption" option.'
      : '';
    throw new JoseError('malformed', `A signed JWT has three parts, joined by dots.${advice}`);
  }
  const part = acceptPadding ? unpaddedSlice : slice;
  const encodedClaims = part(token, headerEnd + 1, claimsEnd);
  if (!isBase64url(encodedClaims))
    throw new JoseError('malformed', 'The payload is not base64url.');
  return {
    encodedHeader: part(token, 0, headerEnd),
    encodedClaims,
    signature: decodeBase64url(part(token, claimsEnd + 1, token.length), 'signature'),
    signedText: token.slice(0, claimsEnd),
  };
}

/** Gives the key that signed it. */
export function signerOf(
  jwt: CompactJwt,
  candidates: readonly Jwk[],
  algorithm: SignatureAlgorithm,
): Jwk {
  return findSigner(candidates, algorithm, borrowBytes(jwt.signedText, 'latin1'), jwt.signature);
}

export function decodeClaims(jwt: CompactJwt, limits: Limits): JwtClaims {
  return decodePayload(jwt, limits).claims;
}

export function decodePayload({ encodedClaims }: CompactJwt, limits: Limits): ParsedClaims {
  return parseClaims(decodeUtf8(borrowBytes(encodedClaims, 'base64url'), 'payload'), limits);
}

export function parseClaims(json: string, limits: Limits): ParsedClaims {
  checkJsonValues(json, limits);
  // One walk of the result costs less than a scan of the text for its depth, and a walk for numbers.
  const usual = tryParseJson(json);
  if (isObject(usual) && isOrdinary(usual, limits.jsonDepth))
    return { claims: usual, rounded: undefined };
  const rounded = parseJsonObject(json, 'payload', limits.jsonDepth);
  return { claims: withExactIntegers(rounded, json), rounded };
}

/** What a signed token says of itself. Good for choosing a loader, and for nothing else. */
export function unverifiedClaims(token: string, limits: Limits): JwtClaims {
  checkTokenText(token, limits);
  return decodeClaims(splitJwt(token, true), limits);
}

/** A copy that does not keep alive the larger string that `text` may be a slice of. */
export function detach(text: string): string {
  return Buffer.from(text, 'latin1').toString('latin1');
}

const scratch = Buffer.alloc(8192);

/** Bytes that are good until the next call. New buffers for each token cost a load several percent. */
function borrowBytes(text: string, encoding: 'latin1' | 'base64url'): Buffer {
  if (text.length > scratch.length) return Buffer.from(text, encoding);
  return scratch.subarray(0, scratch.write(text, encoding));
}

function slice(token: string, start: number, end: number): string {
  return token.slice(start, end);
}

function unpaddedSlice(token: string, start: number, end: number): string {
  const part = token.slice(start, end);
  return part.length % 4 === 0 ? part.replace(/==?$/, '') : part;
}
