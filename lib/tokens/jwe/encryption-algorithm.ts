import type { OtherText } from '../../common/duration.js';
import type { KeyRequirements } from '../../keys/key-recipes.js';
import type { EncryptionEngine } from './encryption-engine.js';

/**
 * A value of a JWE's `alg`. Put your own in `keyEncryptionAlgorithms`; its engine gets only keys
 * that meet its requirements.
 *
 * @example
 * const kms: KeyEncryptionAlgorithm = { name: 'KMS', keyTypes: ['oct'], mode: 'wrap', engine };
 */
export interface KeyEncryptionAlgorithm extends KeyRequirements {
  /**
   * Where the content key comes from. `wrap`: it is random, and encrypted to each recipient.
   * `direct`: it is the key itself. `agree`: it is derived. The last two allow one recipient.
   */
  readonly mode: 'wrap' | 'direct' | 'agree';
  /** The engine gets the `senderKey` too. */
  readonly needsSenderKey?: boolean;
  /** Does the cryptography. */
  readonly engine: EncryptionEngine;
  /** Says why this runtime cannot do it, which stops start-up; or gives undefined if it can. */
  unavailable?(operation: 'encrypt' | 'decrypt'): string | undefined;
}

/** A value of a JWE's `enc`. Put your own in `contentEncryptionAlgorithms`. */
export interface ContentEncryptionAlgorithm {
  /** The value of `enc`. */
  readonly name: string;
  /** The size of the content key. */
  readonly keyBits: number;
  /** Does the cryptography. */
  readonly engine: EncryptionEngine;
}

/** The built-in values of a JWE's `alg`. */
export type KeyEncryptionAlgorithmName =
  | 'dir'
  | 'ECDH-ES'
  | `${'' | 'ECDH-ES+'}A${128 | 192 | 256}KW`
  | `A${128 | 192 | 256}GCMKW`
  | `PBES2-${'HS256+A128' | 'HS384+A192' | 'HS512+A256'}KW`
  | `RSA-OAEP${'' | '-256' | '-384' | '-512'}`;

/** The built-in values of a JWE's `enc`. */
export type ContentEncryptionAlgorithmName =
  `A${128 | 192 | 256}GCM` | 'A128CBC-HS256' | 'A192CBC-HS384' | 'A256CBC-HS512';

/** The name of a built-in algorithm, or an algorithm. */
export type KeyEncryptionAlgorithmInput =
  KeyEncryptionAlgorithmName | OtherText | KeyEncryptionAlgorithm;

/** The name of a built-in algorithm, or an algorithm. */
export type ContentEncryptionAlgorithmInput =
  ContentEncryptionAlgorithmName | OtherText | ContentEncryptionAlgorithm;
