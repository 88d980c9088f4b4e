import { type KeyObject, webcrypto } from 'node:crypto';
import type { Jwk } from '../../keys/jwk.js';

type JoseKey = KeyObject | webcrypto.CryptoKey;

const USAGES = {
  'AES-GCM': ['encrypt', 'decrypt'],
  'AES-KW': ['wrapKey', 'unwrapKey'],
  PBKDF2: ['deriveBits'],
} satisfies Record<string, webcrypto.KeyUsage[]>;

type Purpose = keyof typeof USAGES;

/** Only a cache, of a form that no other engine has a use for. */
const imported = new WeakMap<Jwk, Partial<Record<Purpose, webcrypto.CryptoKey>>>();

/**
 * The key in the form that costs `jose` least. It remembers what it makes of an asymmetric
 * `KeyObject`, but would import a secret anew for each token.
 */
export function toJoseKey(key: Jwk, alg: string, enc: string): JoseKey | Promise<JoseKey> {
  const purpose = key.kty === 'oct' ? purposeOf(alg, enc) : undefined;
  if (!purpose) return key.toKeyObject();
  return imported.get(key)?.[purpose] ?? importSecret(key, purpose);
}

function purposeOf(alg: string, enc: string): Purpose | undefined {
  // A CBC-HMAC key is two keys in one, which WebCrypto has no type for.
  if (alg === 'dir') return enc.endsWith('GCM') ? 'AES-GCM' : undefined;
  if (alg.startsWith('PBES2')) return 'PBKDF2';
  return alg.endsWith('GCMKW') ? 'AES-GCM' : 'AES-KW';
}

async function importSecret(key: Jwk, purpose: Purpose): Promise<JoseKey> {
  const secret = key.toKeyObject().export();
  const result = await webcrypto.subtle.importKey('raw', secret, purpose, false, USAGES[purpose]);
  imported.set(key, { ...imported.get(key), [purpose]: result });
  return result;
}
