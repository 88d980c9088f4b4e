import { createHmac } from 'node:crypto';
import { blake2b } from '@noble/hashes/blake2.js';
import { ecdsaAlgorithm, macAlgorithm, rsaAlgorithm, UNSIGNED } from '../jws/algorithms.js';
import type { SignatureAlgorithm } from '../jws/signature-algorithm.js';

/** The experimental signature algorithms. */
export type ExperimentalSignatureName = 'RS1' | 'HS1' | 'HS256/64' | 'BLAKE2B' | 'ES256K' | 'none';

export const EXPERIMENTAL_SIGNATURES: readonly SignatureAlgorithm[] = [
  rsaAlgorithm('RS1', 'sha1'),
  macAlgorithm({ name: 'HS1', minKeyBits: 160 }, (data, key) =>
    createHmac('sha1', key.toKeyObject()).update(data).digest(),
  ),
  macAlgorithm({ name: 'HS256/64', minKeyBits: 256 }, (data, key) =>
    createHmac('sha256', key.toKeyObject()).update(data).digest().subarray(0, 8),
  ),
  // BLAKE2b's own keyed mode with a 32-byte digest, which `node:crypto` does not offer.
  macAlgorithm({ name: 'BLAKE2B', minKeyBits: 256, maxKeyBits: 512 }, (data, key) =>
    blake2b(data, { key: key.toKeyObject().export(), dkLen: 32 }),
  ),
  ecdsaAlgorithm('ES256K', 'sha256', 'secp256k1'),
  UNSIGNED,
];
