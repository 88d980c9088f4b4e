import { encodeBase64url } from '../../common/bytes.js';
import { JoseError } from '../../common/errors.js';
import { saidYes } from '../../common/hook-answers.js';
import { quote } from '../../common/text.js';
import type { Jwk } from '../../keys/jwk.js';
import type { SignatureAlgorithm } from './signature-algorithm.js';

/** Gives the key that made the signature. */
export function findSigner(
  candidates: readonly Jwk[],
  algorithm: SignatureAlgorithm,
  data: Uint8Array,
  signature: Uint8Array,
): Jwk {
  let cause: unknown;
  for (const key of candidates) {
    try {
      if (saidYes(algorithm.verify(data, signature, key))) return key;
    } catch (error) {
      cause = error;
    }
  }
  const kid = candidates.length === 1 ? candidates[0]?.kid : undefined;
  const keys = kid === undefined ? 'any fitting key' : `the key ${quote(kid)}`;
  const message = `The ${algorithm.name} signature does not match ${keys}.`;
  throw new JoseError('bad_signature', message, cause === undefined ? undefined : { cause });
}

/** Gives the signature in base64url. */
export async function createSignature(
  algorithm: SignatureAlgorithm,
  data: Uint8Array,
  key: Jwk,
): Promise<string> {
  try {
    const external = key.externalSigner;
    return encodeBase64url(await (external ? external(data) : algorithm.sign(data, key)));
  } catch (cause) {
    if (cause instanceof JoseError) throw cause;
    throw new JoseError('invalid_key', `The key could not make a ${algorithm.name} signature.`, {
      cause,
    });
  }
}
