import { createHash, randomBytes } from 'node:crypto';
import { encodeBase64url } from '../../common/bytes.js';
import { encodeHeader, isEmptyHeader, joinHeaders } from '../../common/header.js';
import type {
  DecryptionInput,
  EncryptionEngine,
  EncryptionInput,
  GeneralJwe,
} from '../jwe/encryption-engine.js';
import { exactly } from './ciphers.js';
import { CCM_CIPHERS, type ContentCipher, STANDARD_CIPHERS } from './content-ciphers.js';
import { ECDH_SS } from './ecdh-ss.js';
import type { KeyManager, Party } from './key-manager.js';
import { RSA1_5 } from './rsa-pkcs1.js';
import { STANDARD_MANAGERS, STREAM_WRAPPERS } from './secret-keys.js';

export const EXPERIMENTAL_MANAGERS = [RSA1_5, ...ECDH_SS, ...STREAM_WRAPPERS];

export function byName<T extends { name: string }>(items: readonly T[]): ReadonlyMap<string, T> {
  return new Map(items.map((item) => [item.name, item]));
}

const MANAGERS = byName([...EXPERIMENTAL_MANAGERS, ...STANDARD_MANAGERS]);
const CIPHERS = byName([...CCM_CIPHERS, ...STANDARD_CIPHERS]);

/** JWE on `node:crypto`, for the pairings that `jose` lacks. */
export const NODE_ENGINE: EncryptionEngine = {
  supports: (alg, enc) => MANAGERS.has(alg) && CIPHERS.has(enc),
  encrypt,
  decrypt,
};

function encrypt(input: EncryptionInput): GeneralJwe {
  const { senderKey, sharedHeader } = input;
  const cipher = CIPHERS.get(input.enc) as ContentCipher;
  let { protectedHeader } = input;
  let contentKey: Buffer = randomBytes(cipher.keySize);
  if (input.recipients.some(({ alg }) => needsKeyHash(MANAGERS.get(alg), cipher))) {
    protectedHeader = joinHeaders(protectedHeader, { cek_hash: hashOf(contentKey) });
  }

  const recipients = input.recipients.map(({ alg, key, header }) => {
    const manager = MANAGERS.get(alg) as KeyManager;
    const joined = joinHeaders(protectedHeader, sharedHeader, header);
    const party = { key, senderKey, cipher, header: joined };
    if (manager.mode !== 'wrap') {
      contentKey = manager.derive(party);
      return { header };
    }
    const { encryptedKey, parameters } = manager.wrap(contentKey, party);
    // Throws if the caller's headers already use one of the names.
    joinHeaders(joined, parameters);
    if (input.recipients.length === 1) protectedHeader = joinHeaders(protectedHeader, parameters);
    else header = joinHeaders(header, parameters);
    return { header, encrypted_key: encodeBase64url(encryptedKey) };
  });

  const covered = {
    protected: isEmptyHeader(protectedHeader) ? undefined : encodeHeader(protectedHeader),
    aad: input.aad && encodeBase64url(input.aad),
  };
  const iv = randomBytes(cipher.ivSize);
  const sealed = cipher.seal(input.plaintext, { key: contentKey, iv, aad: aadOf(covered) });
  return {
    ...covered,
    unprotected: sharedHeader,
    recipients,
    iv: encodeBase64url(iv),
    ciphertext: encodeBase64url(sealed.ciphertext),
    tag: encodeBase64url(sealed.tag),
  };
}

function decrypt({ jwe, alg, enc, header, key, senderKey }: DecryptionInput): Buffer {
  const cipher = CIPHERS.get(enc) as ContentCipher;
  const iv = exactly(cipher.ivSize, jwe.iv);
  const tag = exactly(cipher.tagSize, jwe.tag);
  const encryptedKey = Buffer.from(jwe.encrypted_key ?? '', 'base64url');
  const party = { key, senderKey, header, cipher };
  const contentKey = contentKeyOf(MANAGERS.get(alg) as KeyManager, encryptedKey, party);
  const ciphertext = Buffer.from(jwe.ciphertext, 'base64url');
  return cipher.open(ciphertext, tag, { key: contentKey, iv, aad: aadOf(jwe) });
}

/** A key that does not unwrap gives way to a random one, so that it fails as a bad tag does. */
function contentKeyOf(manager: KeyManager, encryptedKey: Buffer, party: Party): Buffer {
  const decoy = randomBytes(party.cipher.keySize);
  if (manager.mode !== 'wrap') return encryptedKey.length === 0 ? manager.derive(party) : decoy;
  try {
    const contentKey = manager.unwrap(encryptedKey, party);
    const hash = needsKeyHash(manager, party.cipher) ? party.header.cek_hash : undefined;
    const isIntact = hash === undefined || hash === hashOf(contentKey);
    return contentKey.length === decoy.length && isIntact ? contentKey : decoy;
  } catch {
    return decoy;
  }
}

/**
 * The tag of CBC-HMAC does not depend on the AES half of the content key, so behind a malleable
 * wrapper that half could be changed, and garbage would load. A hash of the whole key in the
 * protected header prevents it. PHP ignores the parameter, and does not write it.
 */
function needsKeyHash(manager: KeyManager | undefined, { name }: ContentCipher): boolean {
  return manager?.mode === 'wrap' && manager.isMalleable === true && name.includes('CBC');
}

function hashOf(contentKey: Buffer): string {
  return createHash('sha256').update(contentKey).digest('base64url');
}

/** RFC 7516, section 5.1, step 14. */
function aadOf({ protected: header = '', aad }: Pick<GeneralJwe, 'protected' | 'aad'>): Buffer {
  return Buffer.from(aad === undefined ? header : `${header}.${aad}`);
}
