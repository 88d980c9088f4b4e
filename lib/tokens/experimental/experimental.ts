import { configError } from '../../common/errors.js';
import { quoteName } from '../../common/text.js';
import type {
  ContentEncryptionAlgorithm,
  KeyEncryptionAlgorithm,
} from '../jwe/encryption-algorithm.js';
import type { SignatureAlgorithm } from '../jws/signature-algorithm.js';
import { CCM_CIPHERS, type ExperimentalContentEncryptionName } from './content-ciphers.js';
import { byName, EXPERIMENTAL_MANAGERS, NODE_ENGINE as engine } from './engine.js';
import { EXPERIMENTAL_SIGNATURES, type ExperimentalSignatureName } from './signature-algorithms.js';

/** The experimental ways to encrypt a content key. */
export type ExperimentalKeyEncryptionName =
  | 'RSA1_5'
  | 'ECDH-SS'
  | `ECDH-SS+A${128 | 192 | 256}KW`
  | `A${128 | 192 | 256}CTR`
  | 'chacha20-poly1305';

type Algorithm = SignatureAlgorithm | KeyEncryptionAlgorithm | ContentEncryptionAlgorithm;

const ALGORITHMS = byName<Algorithm>([
  ...EXPERIMENTAL_SIGNATURES,
  ...EXPERIMENTAL_MANAGERS.map((manager) => ({ ...manager, engine })),
  ...CCM_CIPHERS.map(({ name, keySize }) => ({ name, keyBits: keySize * 8, engine })),
]);

/**
 * A legacy or non-standard algorithm, for the allow-list that it belongs in.
 *
 * @example
 * new JwsLoader({ signatureAlgorithms: ['ES256', experimental('ES256K')], keys });
 */
export function experimental(name: ExperimentalSignatureName): SignatureAlgorithm;
/** For `keyEncryptionAlgorithms`. */
export function experimental(name: ExperimentalKeyEncryptionName): KeyEncryptionAlgorithm;
/** For `contentEncryptionAlgorithms`. */
export function experimental(name: ExperimentalContentEncryptionName): ContentEncryptionAlgorithm;
/** For a name that is only known at run time. Start-up checks that it is in the right list. */
export function experimental<Name extends string>(
  name: string extends Name ? Name : never,
): SignatureAlgorithm & KeyEncryptionAlgorithm & ContentEncryptionAlgorithm;
export function experimental(name: string): Algorithm {
  const algorithm = ALGORITHMS.get(name);
  if (algorithm) return algorithm;
  throw configError(
    'experimental()',
    `${quoteName(String(name))} is not an experimental algorithm. Use one of ` +
      `${[...ALGORITHMS.keys()].join(', ')}. A built-in one is listed by its name alone.`,
  );
}
