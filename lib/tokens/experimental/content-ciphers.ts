import {
  type CipherCCMTypes,
  createCipheriv,
  createDecipheriv,
  createHmac,
  timingSafeEqual,
} from 'node:crypto';
import { JoseError } from '../../common/errors.js';
import { AES_BITS } from '../jwe/algorithms.js';
import { run } from './ciphers.js';

/** The AES-CCM ciphers. */
export type ExperimentalContentEncryptionName = `A${128 | 256}CCM-${16 | 64}-${64 | 128}`;

interface Context {
  key: Buffer;
  iv: Buffer;
  aad: Buffer;
}

/** One value of `enc`. Sizes are bytes, and the engine holds every token to them. */
export interface ContentCipher {
  name: string;
  keySize: number;
  ivSize: number;
  tagSize: number;
  seal(plaintext: Uint8Array, context: Context): { ciphertext: Buffer; tag: Buffer };
  open(ciphertext: Buffer, tag: Buffer, context: Context): Buffer;
}

/** GCM and CCM, which OpenSSL drives alike. */
function aead(mode: 'gcm' | 'ccm', sizes: Omit<ContentCipher, 'seal' | 'open'>): ContentCipher {
  const cipherName = `aes-${sizes.keySize * 8}-${mode}` as CipherCCMTypes;
  const options = { authTagLength: sizes.tagSize };
  // CCM writes the length into the bytes of a block that the nonce leaves free.
  const maxLength = mode === 'ccm' ? 256 ** (15 - sizes.ivSize) - 1 : Infinity;
  return {
    ...sizes,
    seal(plaintext, { key, iv, aad }) {
      if (plaintext.length > maxLength) {
        const message = `${sizes.name} holds at most ${maxLength} bytes, got ${plaintext.length}.`;
        throw new JoseError('invalid_argument', message);
      }
      const cipher = createCipheriv(cipherName, key, iv, options);
      cipher.setAAD(aad, { plaintextLength: plaintext.length });
      return { ciphertext: run(cipher, addressable(plaintext)), tag: cipher.getAuthTag() };
    },
    open(ciphertext, tag, { key, iv, aad }) {
      const decipher = createDecipheriv(cipherName, key, iv, options).setAuthTag(tag);
      decipher.setAAD(aad, { plaintextLength: ciphertext.length });
      return run(decipher, addressable(ciphertext));
    },
  };
}

/** An empty array may have no address, and OpenSSL's CCM takes a null input for "no data yet". */
function addressable(bytes: Uint8Array): Uint8Array {
  return bytes.length > 0 ? bytes : new Uint8Array(new ArrayBuffer(1), 0, 0);
}

/** RFC 7518, section 5.2. */
function cbcHmac(bits: number): ContentCipher {
  const half = bits / 8;
  const cipherName = `aes-${bits}-cbc`;
  const tagOf = (ciphertext: Buffer, { key, iv, aad }: Context): Buffer => {
    const aadBits = Buffer.alloc(8);
    aadBits.writeBigUInt64BE(BigInt(aad.length * 8));
    const hmac = createHmac(`sha${bits * 2}`, key.subarray(0, half));
    return hmac
      .update(Buffer.concat([aad, iv, ciphertext, aadBits]))
      .digest()
      .subarray(0, half);
  };
  return {
    name: `A${bits}CBC-HS${bits * 2}`,
    keySize: half * 2,
    ivSize: 16,
    tagSize: half,
    seal(plaintext, context) {
      const { key, iv } = context;
      const ciphertext = run(createCipheriv(cipherName, key.subarray(half), iv), plaintext);
      return { ciphertext, tag: tagOf(ciphertext, context) };
    },
    open(ciphertext, tag, context) {
      if (!timingSafeEqual(tag, tagOf(ciphertext, context))) throw new Error('Wrong tag.');
      return run(createDecipheriv(cipherName, context.key.subarray(half), context.iv), ciphertext);
    },
  };
}

export const CCM_CIPHERS: readonly ContentCipher[] = [128, 256].flatMap((keyBits) =>
  [16, 64].flatMap((lengthBits) =>
    [64, 128].map((tagBits) =>
      aead('ccm', {
        name: `A${keyBits}CCM-${lengthBits}-${tagBits}`,
        keySize: keyBits / 8,
        ivSize: 15 - lengthBits / 8,
        tagSize: tagBits / 8,
      }),
    ),
  ),
);

/** `jose` has these too, but only behind its own ways of getting a content key. */
export const STANDARD_CIPHERS: readonly ContentCipher[] = AES_BITS.flatMap((bits) => [
  aead('gcm', { name: `A${bits}GCM`, keySize: bits / 8, ivSize: 12, tagSize: 16 }),
  cbcHmac(bits),
]);
