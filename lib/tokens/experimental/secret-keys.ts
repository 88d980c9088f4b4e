import { type CipherKey, createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { AES_BITS, secretOf } from '../jwe/algorithms.js';
import { exactly, run } from './ciphers.js';
import type { KeyManager, KeyWrapper, Party } from './key-manager.js';

/** RFC 3394's default initial value. */
const KEY_WRAP_IV = Buffer.alloc(8, 0xa6);

/** AES key wrap, under the key that `keyOf` gives. */
export function aesKeyWrap(
  bits: number,
  keyOf: (party: Party) => CipherKey,
): Pick<KeyWrapper, 'mode' | 'wrap' | 'unwrap'> {
  const cipherName = `id-aes${bits}-wrap`;
  return {
    mode: 'wrap',
    wrap: (contentKey, party) => ({
      encryptedKey: run(createCipheriv(cipherName, keyOf(party), KEY_WRAP_IV), contentKey),
    }),
    unwrap: (encryptedKey, party) =>
      run(createDecipheriv(cipherName, keyOf(party), KEY_WRAP_IV), encryptedKey),
  };
}

/** A stream cipher over the content key. It has no integrity of its own. */
function streaming(
  name: string,
  bits: number,
  cipherName: string,
  nonce: { parameter: string; size: number; prefix?: number[] },
): KeyWrapper {
  const apply = (input: Buffer, bytes: Buffer, { key }: Party): Buffer => {
    const iv = Buffer.from([...(nonce.prefix ?? []), ...bytes]);
    return run(createCipheriv(cipherName, key.toKeyObject(), iv), input);
  };
  return {
    name,
    ...secretOf(bits),
    mode: 'wrap',
    isMalleable: true,
    wrap(contentKey, party) {
      const bytes = randomBytes(nonce.size);
      const parameters = { [nonce.parameter]: bytes.toString('base64url') };
      return { encryptedKey: apply(contentKey, bytes, party), parameters };
    },
    unwrap: (encryptedKey, party) =>
      apply(encryptedKey, exactly(nonce.size, party.header[nonce.parameter]), party),
  };
}

export const STREAM_WRAPPERS: readonly KeyManager[] = [
  ...AES_BITS.map((bits) =>
    streaming(`A${bits}CTR`, bits, `aes-${bits}-ctr`, { parameter: 'iv', size: 16 }),
  ),
  // PHP drops the Poly1305 tag, which leaves bare ChaCha20 from block 1 (a little-endian counter).
  streaming('chacha20-poly1305', 256, 'chacha20', {
    parameter: 'nonce',
    size: 12,
    prefix: [1, 0, 0, 0],
  }),
];

/** The built-in algorithms that AES-CCM can be paired with. */
export const STANDARD_MANAGERS: readonly KeyManager[] = [
  {
    name: 'dir',
    keyTypes: ['oct'],
    mode: 'direct',
    derive: ({ key }) => key.toKeyObject().export(),
  },
  ...AES_BITS.map((bits) => ({
    name: `A${bits}KW`,
    ...secretOf(bits),
    ...aesKeyWrap(bits, ({ key }) => key.toKeyObject()),
  })),
];
