import type { AlgorithmTable } from '../../common/allow-list.js';
import { isObject } from '../../common/json.js';
import type { KeyRequirements } from '../../keys/key-recipes.js';
import type { ContentEncryptionAlgorithm, KeyEncryptionAlgorithm } from './encryption-algorithm.js';
import { createJoseEngine } from './jose-engine.js';

export const AES_BITS = [128, 192, 256] as const;

export const AGREEMENT_KEYS = {
  keyTypes: ['EC', 'OKP'],
  curves: ['P-256', 'P-384', 'P-521', 'X25519'],
};

export function secretOf(bits: number): Omit<KeyRequirements, 'name'> {
  return { keyTypes: ['oct'], minKeyBits: bits, maxKeyBits: bits };
}

export const JOSE_ENGINE = createJoseEngine(
  (alg, enc) => KEY_ENCRYPTION.builtIn.has(alg) && CONTENT_ENCRYPTION.builtIn.has(enc),
);

function wrapping(name: string, keys: Omit<KeyRequirements, 'name'>): KeyEncryptionAlgorithm {
  return { name, ...keys, mode: 'wrap', engine: JOSE_ENGINE };
}

const KEY_ALGORITHMS: KeyEncryptionAlgorithm[] = [
  { name: 'dir', keyTypes: ['oct'], mode: 'direct', engine: JOSE_ENGINE },
  { name: 'ECDH-ES', ...AGREEMENT_KEYS, mode: 'agree', engine: JOSE_ENGINE },
  ...AES_BITS.flatMap((bits) => [
    wrapping(`A${bits}KW`, secretOf(bits)),
    wrapping(`A${bits}GCMKW`, secretOf(bits)),
    wrapping(`ECDH-ES+A${bits}KW`, AGREEMENT_KEYS),
    wrapping(`PBES2-HS${bits * 2}+A${bits}KW`, { keyTypes: ['oct'] }),
  ]),
  ...['', '-256', '-384', '-512'].map((hash) => wrapping(`RSA-OAEP${hash}`, { keyTypes: ['RSA'] })),
];

const CONTENT_ALGORITHMS = AES_BITS.flatMap((bits): ContentEncryptionAlgorithm[] => [
  { name: `A${bits}GCM`, keyBits: bits, engine: JOSE_ENGINE },
  { name: `A${bits}CBC-HS${bits * 2}`, keyBits: bits * 2, engine: JOSE_ENGINE },
]);

function hasEngine(value: unknown): value is Record<string, unknown> {
  if (!isObject(value) || typeof value.name !== 'string' || !isObject(value.engine)) return false;
  const { supports, encrypt, decrypt } = value.engine;
  return [supports, encrypt, decrypt].every((method) => typeof method === 'function');
}

export const KEY_ENCRYPTION: AlgorithmTable<KeyEncryptionAlgorithm> = {
  kind: 'key encryption algorithm',
  builtIn: new Map(KEY_ALGORITHMS.map((algorithm) => [algorithm.name, algorithm])),
  isAlgorithm: (value): value is KeyEncryptionAlgorithm =>
    hasEngine(value) &&
    Array.isArray(value.keyTypes) &&
    ['wrap', 'direct', 'agree'].includes(value.mode as string),
};

export const CONTENT_ENCRYPTION: AlgorithmTable<ContentEncryptionAlgorithm> = {
  kind: 'content encryption algorithm',
  builtIn: new Map(CONTENT_ALGORITHMS.map((algorithm) => [algorithm.name, algorithm])),
  isAlgorithm: (value): value is ContentEncryptionAlgorithm =>
    hasEngine(value) && Number.isInteger(value.keyBits),
};
