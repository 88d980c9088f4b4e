import { getRandomValues, type KeyObject, webcrypto } from 'node:crypto';
import type * as Jose from 'jose';
import { messageOf } from '../../common/errors.js';
import { isEmptyHeader, type JoseHeader } from '../../common/header.js';
import type { Jwk } from '../../keys/jwk.js';
import { InflatedTooFar } from './compression.js';
import type {
  DecryptionInput,
  EncryptionEngine,
  EncryptionInput,
  GeneralJwe,
} from './encryption-engine.js';

/** `jose` has no code for this failure, only a message. A test holds it in place. */
const INFLATED_TOO_FAR = 'Decompressed plaintext exceeded the configured limit';

/** Imported at the first use: most apps encrypt nothing, and should not wait for it at start-up. */
let jose: typeof Jose | undefined;

/** The engine of the built-in algorithms. Unlike the others, it handles `zip` itself. */
export function createJoseEngine(supports: EncryptionEngine['supports']): EncryptionEngine {
  return { supports, encrypt, decrypt };
}

async function decrypt(input: DecryptionInput): Promise<Uint8Array> {
  const { jwe, compact, alg, enc, header, maxInflatedSize } = input;
  const { compactDecrypt, flattenedDecrypt } = (jose ??= await import('jose'));
  const pending = toJoseKey(input.key, alg, enc);
  const key = 'then' in pending ? await pending : pending;
  // Options and the JSON form each cost `jose` some 5% on a small token, so most go without.
  const isPlain = !header.crit && !header.zip && !alg.startsWith('PBES2');
  const options = isPlain
    ? undefined
    : {
        keyManagementAlgorithms: [alg],
        crit: understood(header),
        // The loader keeps a budget for the whole token.
        maxPBES2Count: Infinity,
        maxDecompressedLength: maxInflatedSize,
      };
  try {
    const result = compact
      ? compactDecrypt(compact, key, options)
      : flattenedDecrypt(jwe, key, options);
    return (await result).plaintext;
  } catch (error) {
    throw messageOf(error) === INFLATED_TOO_FAR ? new InflatedTooFar(maxInflatedSize) : error;
  }
}

async function encrypt(input: EncryptionInput): Promise<GeneralJwe> {
  const { plaintext, enc, protectedHeader, sharedHeader, aad, pbes2 } = input;
  const { GeneralEncrypt } = (jose ??= await import('jose'));
  const jwe = new GeneralEncrypt(plaintext);
  if (!isEmptyHeader(protectedHeader)) jwe.setProtectedHeader(protectedHeader);
  if (!isEmptyHeader(sharedHeader)) jwe.setSharedUnprotectedHeader(sharedHeader);
  if (aad) jwe.setAdditionalAuthenticatedData(aad);
  for (const { alg, key, header } of input.recipients) {
    const crit = understood(protectedHeader);
    const recipient = jwe.addRecipient(await toJoseKey(key, alg, enc), { crit });
    if (!isEmptyHeader(header)) recipient.setUnprotectedHeader(header);
    if (alg.startsWith('PBES2')) {
      const p2s = getRandomValues(new Uint8Array(pbes2.saltSize));
      recipient.setKeyManagementParameters({ p2c: pbes2.count, p2s });
    }
  }
  return jwe.encrypt();
}

/** `crit` has been checked by now, so `jose` may take every name in it. */
function understood({ crit }: JoseHeader): Record<string, boolean> | undefined {
  return crit && Object.fromEntries(crit.map((name) => [name, true]));
}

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
function toJoseKey(key: Jwk, alg: string, enc: string): JoseKey | Promise<JoseKey> {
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
