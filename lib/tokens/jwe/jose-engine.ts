import { getRandomValues } from 'node:crypto';
import type * as Jose from 'jose';
import { messageOf } from '../../common/errors.js';
import { isEmptyHeader, type JoseHeader } from '../../common/header.js';
import { InflatedTooFar } from './compression.js';
import type {
  DecryptionInput,
  EncryptionEngine,
  EncryptionInput,
  GeneralJwe,
} from './encryption-engine.js';
import { toJoseKey } from './jose-keys.js';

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
