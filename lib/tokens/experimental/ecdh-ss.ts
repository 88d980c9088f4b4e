import { createHash, diffieHellman } from 'node:crypto';
import { invalidHeader } from '../checkers/header-rules.js';
import { isBase64url } from '../../common/bytes.js';
import { JoseError } from '../../common/errors.js';
import type { JoseHeader } from '../../common/header.js';
import { AES_BITS, AGREEMENT_KEYS } from '../jwe/algorithms.js';
import type { KeyManager, Party } from './key-manager.js';
import { aesKeyWrap } from './secret-keys.js';

const SHA256_SIZE = 32;

/** The sender holds one of the two private keys, and the recipient the other. */
function sharedSecret({ key, senderKey }: Party): Buffer {
  const [own, other] = key.isPrivate ? [key, senderKey] : [senderKey, key];
  if (!own?.isPrivate || !other || own.crv !== other.crv) {
    const message = `senderKey: must be a private key on the recipient's curve, ${key.crv}.`;
    throw new JoseError('invalid_key', message);
  }
  const publicKey = other.toPublic().toKeyObject();
  return diffieHellman({ privateKey: own.toKeyObject(), publicKey });
}

/** The Concat KDF, with the inputs of RFC 7518, section 4.6.2. */
function deriveKey(party: Party, algorithmId: string, size: number): Buffer {
  const { header } = party;
  const fields = [Buffer.from(algorithmId), partyInfo(header, 'apu'), partyInfo(header, 'apv')];
  const input = Buffer.concat([
    sharedSecret(party),
    ...fields.flatMap((field) => [uint32(field.length), field]),
    uint32(size * 8),
  ]);
  const blocks = Array.from({ length: Math.ceil(size / SHA256_SIZE) }, (_, round) =>
    createHash('sha256')
      .update(uint32(round + 1))
      .update(input)
      .digest(),
  );
  return Buffer.concat(blocks, size);
}

function partyInfo(header: JoseHeader, name: string): Buffer {
  const value = header[name] ?? '';
  if (typeof value === 'string' && isBase64url(value)) return Buffer.from(value, 'base64url');
  throw invalidHeader(`"${name}" must be base64url.`);
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

const KEYS = { ...AGREEMENT_KEYS, needsSenderKey: true };

/** ECDH-ES with the sender's static key in place of the ephemeral one. */
export const ECDH_SS: readonly KeyManager[] = [
  {
    name: 'ECDH-SS',
    ...KEYS,
    mode: 'agree',
    derive: (party) => deriveKey(party, party.cipher.name, party.cipher.keySize),
  },
  ...AES_BITS.map((bits) => {
    const name = `ECDH-SS+A${bits}KW`;
    return { name, ...KEYS, ...aesKeyWrap(bits, (party) => deriveKey(party, name, bits / 8)) };
  }),
];
