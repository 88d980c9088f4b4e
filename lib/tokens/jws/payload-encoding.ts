import { invalidHeader } from '../checkers/header-rules.js';
import type { JoseHeader } from '../../common/header.js';

interface Headers {
  protectedHeader: JoseHeader;
  header: JoseHeader;
}

/** Applies RFC 7797's rules for `b64`, and tells whether the payload is base64url-encoded. */
export function isPayloadEncoded(signatures: readonly Headers[]): boolean {
  const choices = new Set(signatures.map(readB64));
  if (choices.size > 1) throw invalidHeader('All signatures must agree on "b64".');
  return !choices.has(false);
}

function readB64({ protectedHeader: { b64, crit }, header }: Headers): boolean {
  if (header.b64 !== undefined) throw invalidHeader('"b64" must be in the protected header.');
  if (b64 === undefined) return true;
  if (typeof b64 !== 'boolean') throw invalidHeader('"b64" must be true or false.');
  if (!Array.isArray(crit) || !crit.includes('b64'))
    throw invalidHeader('"b64" must be listed in "crit".');
  return b64;
}

/** The bytes that a signature covers. `payload` is already encoded, if it is to be. */
export function signingInput(encodedHeader: string, payload: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(`${encodedHeader}.`), payload]);
}
