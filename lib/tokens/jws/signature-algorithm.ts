import type { OtherText } from '../../common/duration.js';
import type { Jwk } from '../../keys/jwk.js';
import type { KeyRequirements } from '../../keys/key-recipes.js';

/**
 * A JWS algorithm. Put your own in `signatureAlgorithms`; it gets only keys that meet its
 * requirements.
 *
 * @example
 * const ed448: SignatureAlgorithm = {
 *   name: 'Ed448',
 *   keyTypes: ['OKP'],
 *   curves: ['Ed448'],
 *   sign: (data, key) => sign(null, data, key.toKeyObject()),
 *   verify: (data, signature, key) => verify(null, data, key.toKeyObject(), signature),
 * };
 */
export interface SignatureAlgorithm extends KeyRequirements {
  /** Gives the signature of `data`. */
  sign(data: Uint8Array, key: Jwk): Uint8Array | Promise<Uint8Array>;
  /** Only `true` passes. `data` is valid for the length of the call. */
  verify(data: Uint8Array, signature: Uint8Array, key: Jwk): boolean;
}

/** The built-in signature algorithms. */
export type SignatureAlgorithmName =
  `${'HS' | 'RS' | 'PS' | 'ES'}${256 | 384 | 512}` | 'EdDSA' | 'Ed25519';

/** The name of a built-in algorithm, or an algorithm. */
export type SignatureAlgorithmInput = SignatureAlgorithmName | OtherText | SignatureAlgorithm;
