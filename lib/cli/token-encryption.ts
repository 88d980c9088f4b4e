import { isSameMediaType } from '../common/header.js';
import { CONTENT_ENCRYPTION, KEY_ENCRYPTION } from '../tokens/jwe/algorithms.js';
import { JweBuilder } from '../tokens/jwe/jwe-builder.js';
import { JweLoader } from '../tokens/jwe/jwe-loader.js';
import type { EncryptionOptions } from '../tokens/jwe/pairings.js';
import { JWE_SERIALIZERS } from '../tokens/jwe/serialization.js';
import { readPayload, readToken } from './io/input.js';
import { emit, type OutputFlags } from './io/output.js';
import { algorithmNamed, algorithmsFor, readTokenKeys, type TokenKeyFlags } from './token-keys.js';

interface Flags extends TokenKeyFlags, OutputFlags {
  alg?: string;
  enc?: string;
  cty?: string;
}

/** The builder takes the first that fits the key. */
const PREFERRED = ['RSA-OAEP-256', 'ECDH-ES+A256KW', 'A256KW', 'A192KW', 'A128KW', 'A256GCM'];

function preferredFirst(names: readonly string[]): string[] {
  return [...new Set([...PREFERRED.filter((name) => names.includes(name)), ...names])];
}

export async function encryptToken(input: string | undefined, flags: Flags): Promise<void> {
  const { alg, enc, cty } = flags;
  const keys = await readTokenKeys(flags);
  const algs = alg ? [alg] : algorithmsFor(KEY_ENCRYPTION, keys).map(({ name }) => name);
  const encs = enc ? [enc] : [...CONTENT_ENCRYPTION.builtIn.keys()];
  const builder = new JweBuilder({
    keys,
    ...allowLists(preferredFirst(algs), preferredFirst(encs)),
  });
  // A token that is piped in ends in a line break, which is not part of it.
  const payload = isSameMediaType(cty, 'JWT') ? await readToken(input) : await readPayload(input);
  emit(`${await builder.create(payload, { protectedHeader: cty ? { cty } : {} })}\n`, flags, true);
}

export async function decryptToken(input: string | undefined, flags: Flags): Promise<void> {
  const { alg, enc } = flags;
  const loader = new JweLoader({
    keys: await readTokenKeys(flags),
    ...allowLists(
      alg ? [alg] : [...KEY_ENCRYPTION.builtIn.keys()],
      enc ? [enc] : [...CONTENT_ENCRYPTION.builtIn.keys()],
    ),
    serializers: JWE_SERIALIZERS,
    allowCompression: true,
  });
  emit((await loader.load(await readToken(input))).payload, flags, true);
}

function allowLists(algs: string[], encs: string[]): EncryptionOptions {
  return {
    keyEncryptionAlgorithms: algs.map((name) => algorithmNamed(KEY_ENCRYPTION, name)),
    contentEncryptionAlgorithms: encs.map((name) => algorithmNamed(CONTENT_ENCRYPTION, name)),
  };
}
