export type { ExperimentalContentEncryptionName } from './content-ciphers.js';
export { experimental, type ExperimentalKeyEncryptionName } from './experimental.js';
export type { ExperimentalSignatureName } from './signature-algorithms.js';
