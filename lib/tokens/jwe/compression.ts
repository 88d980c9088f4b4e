import { promisify } from 'node:util';
import { deflateRaw, inflateRaw } from 'node:zlib';
import { invalidHeader } from '../checkers/header-rules.js';
import { JoseError } from '../../common/errors.js';
import type { JoseHeader } from '../../common/header.js';
import { quote } from '../../common/text.js';

/** Thrown only for content that has been authenticated, so it tells nothing about the keys. */
export class InflatedTooFar extends JoseError {
  constructor(limit: number) {
    super('too_large', `The content inflates past limits.decompressedSize (${limit}).`);
  }
}

/** Applies RFC 7516's rules for `zip`. `header` is the unprotected one. */
export function isCompressed({ zip }: JoseHeader, header: JoseHeader): boolean {
  if (header.zip !== undefined) throw invalidHeader('"zip" must be in the protected header.');
  if (zip === undefined || zip === 'DEF') return zip === 'DEF';
  throw invalidHeader(`"zip" must be "DEF", got ${quote(zip)}.`);
}

export const deflate: (bytes: Uint8Array) => Promise<Uint8Array> = promisify(deflateRaw);

export async function inflate(bytes: Uint8Array, limit: number): Promise<Uint8Array> {
  try {
    return await promisify(inflateRaw)(bytes, { maxOutputLength: limit });
  } catch (error) {
    const { code } = error as { code?: string };
    throw code === 'ERR_BUFFER_TOO_LARGE' ? new InflatedTooFar(limit) : error;
  }
}
