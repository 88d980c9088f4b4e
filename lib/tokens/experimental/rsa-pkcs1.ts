import { constants, generateKeyPairSync, privateDecrypt, publicEncrypt } from 'node:crypto';
import type { KeyWrapper } from './key-manager.js';

const padding = constants.RSA_PKCS1_PADDING;
const PROBE_BITS = 1024;

/** A fact about this process's OpenSSL, which takes a new key to find out. */
let isSafe: boolean | undefined;

/**
 * True if OpenSSL answers bad padding with a made-up message, in constant time ("implicit
 * rejection"). Without that, decryption is a padding oracle, and Node itself refuses it.
 */
function hidesBadPadding(): boolean {
  try {
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: PROBE_BITS });
    // The number 1 decrypts to itself under any key, and is not validly padded.
    const one = Buffer.alloc(PROBE_BITS / 8).fill(1, PROBE_BITS / 8 - 1);
    privateDecrypt({ key: privateKey, padding }, one);
    return true;
  } catch {
    return false;
  }
}

export const RSA1_5: KeyWrapper = {
  name: 'RSA1_5',
  keyTypes: ['RSA'],
  mode: 'wrap',
  unavailable: (operation) =>
    operation === 'encrypt' || (isSafe ??= hidesBadPadding())
      ? undefined
      : `Node ${process.versions.node} refuses RSA1_5 decryption, since its OpenSSL cannot hide ` +
        'bad padding (CVE-2023-46809). Use a current Node 22 or later, or move to RSA-OAEP-256.',
  wrap: (contentKey, { key }) => ({
    encryptedKey: publicEncrypt({ key: key.toKeyObject(), padding }, contentKey),
  }),
  unwrap: (encryptedKey, { key }) =>
    privateDecrypt({ key: key.toKeyObject(), padding }, encryptedKey),
};
