import { isBytes } from '../../common/bytes.js';
import { JoseError, messageOf } from '../../common/errors.js';
import { JOSE_ENGINE } from './algorithms.js';
import { deflate, inflate, InflatedTooFar } from './compression.js';
import type {
  DecryptionInput,
  EncryptionEngine,
  EncryptionInput,
  GeneralJwe,
} from './encryption-engine.js';

export async function encryptWith(
  engine: EncryptionEngine,
  input: EncryptionInput,
): Promise<GeneralJwe> {
  const mustDeflate = input.protectedHeader.zip !== undefined && engine !== JOSE_ENGINE;
  try {
    const plaintext = mustDeflate ? await deflate(input.plaintext) : input.plaintext;
    return await engine.encrypt({ ...input, plaintext });
  } catch (cause) {
    if (cause instanceof JoseError) throw cause;
    // `jose` names the header parameter at fault; another engine's words could hold anything.
    const reason = engine === JOSE_ENGINE ? `: ${messageOf(cause)}` : '';
    throw new JoseError('invalid_argument', `The payload could not be encrypted${reason}.`, {
      cause,
    });
  }
}

/** Gives undefined for every failure, since the reason would help an attacker (RFC 7516, 11.5). */
export async function tryDecrypting(
  engine: EncryptionEngine,
  input: DecryptionInput,
): Promise<Uint8Array | undefined> {
  try {
    const bytes = await engine.decrypt(input);
    if (engine === JOSE_ENGINE) return bytes;
    if (!isBytes(bytes)) return undefined;
    const mustInflate = input.header.zip !== undefined;
    // A copy, because a small Buffer is a view of a pool that holds other data.
    return new Uint8Array(mustInflate ? await inflate(bytes, input.maxInflatedSize) : bytes);
  } catch (error) {
    if (error instanceof InflatedTooFar) throw error;
    return undefined;
  }
}
