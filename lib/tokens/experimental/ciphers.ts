import { decodeBase64url } from '../../common/bytes.js';

/** Passes all of `input` through a cipher. */
export function run(
  cipher: { update(data: Uint8Array): Buffer; final(): Buffer },
  input: Uint8Array,
): Buffer {
  return Buffer.concat([cipher.update(input), cipher.final()]);
}

/** Decodes a part or header parameter that must have exactly this many bytes. */
export function exactly(size: number, encoded: unknown): Buffer {
  const bytes = typeof encoded === 'string' ? decodeBase64url(encoded, 'value') : undefined;
  if (bytes?.length !== size) throw new Error(`Expected ${size} bytes.`);
  return bytes;
}
