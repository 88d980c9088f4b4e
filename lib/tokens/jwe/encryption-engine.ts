import type { JoseHeader } from '../../common/header.js';
import type { Jwk } from '../../keys/jwk.js';

/** A JWE in the general JSON serialization (RFC 7516, section 7.2.1). Strings are base64url. */
export interface GeneralJwe {
  /** The encoded protected header. */
  protected?: string;
  /** The unprotected header of all recipients. */
  unprotected?: JoseHeader;
  /** Each recipient's unprotected header and encrypted content key. */
  recipients: { header?: JoseHeader; encrypted_key?: string }[];
  /** The additional authenticated data. */
  aad?: string;
  /** The initialization vector. */
  iv?: string;
  /** The encrypted payload. */
  ciphertext: string;
  /** The authentication tag. */
  tag?: string;
}

/** A JWE as one recipient sees it: the flattened JSON serialization. */
export type FlattenedJwe = Omit<GeneralJwe, 'recipients'> & GeneralJwe['recipients'][number];

/** What an engine encrypts. The headers already hold `alg` and `enc`; any of them may be empty. */
export interface EncryptionInput {
  /** The payload, already compressed if the header says so. */
  plaintext: Uint8Array;
  /** The content encryption algorithm. */
  enc: string;
  /** The header to authenticate. */
  protectedHeader: JoseHeader;
  /** The unprotected header of all recipients. */
  sharedHeader: JoseHeader;
  /** Each `key` is public or symmetric. */
  recipients: readonly { alg: string; key: Jwk; header: JoseHeader }[];
  /** More data to authenticate. */
  aad?: Uint8Array;
  /** The sender's private key, if the algorithm needs one. */
  senderKey?: Jwk;
  /** @internal */
  pbes2: { count: number; saltSize: number };
}

/** What an engine decrypts. The allow-lists, `crit` and the limits have been applied. */
export interface DecryptionInput {
  /** The token, as this recipient sees it. */
  jwe: FlattenedJwe;
  /** The key encryption algorithm. */
  alg: string;
  /** The content encryption algorithm. */
  enc: string;
  /** The protected, shared and recipient headers, joined. */
  header: JoseHeader;
  /** The private or symmetric key to try. */
  key: Jwk;
  /** The sender's public key, if the algorithm needs one. */
  senderKey?: Jwk;
  /** @internal The token itself, if it came in compact form. */
  compact?: string;
  /** @internal */
  maxInflatedSize: number;
}

/**
 * Does the cryptography of a JWE. Parsing, key choice, header checks and compression are done
 * around it. A pairing goes to the engine of its `alg`, or else to that of its `enc`.
 *
 * @example
 * const engine: EncryptionEngine = {
 *   supports: (alg, enc) => alg === 'KMS' && enc === 'A256GCM',
 *   encrypt: (input) => kms.seal(input),
 *   decrypt: ({ jwe, key }) => kms.open(jwe, key.kid),
 * };
 */
export interface EncryptionEngine {
  /** Tells whether it can do this pairing. */
  supports(alg: string, enc: string): boolean;
  /** Encrypts for all recipients. */
  encrypt(input: EncryptionInput): GeneralJwe | Promise<GeneralJwe>;
  /** Must authenticate the content. Whatever it throws is reported as `decryption_failed`. */
  decrypt(input: DecryptionInput): Uint8Array | Promise<Uint8Array>;
}
