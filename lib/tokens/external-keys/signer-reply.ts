import { constants, createHash, verify } from 'node:crypto';
import type { Jwk } from '../../keys/jwk.js';

const COORDINATE_BYTES: Record<string, number> = { 'P-256': 32, 'P-384': 48, 'P-521': 66 };

/**
 * What a signer's reply may mean, in the form that JWS needs. A DER signature can have the length
 * of a raw one, so only verifying tells which reading is right.
 */
export async function jwsFormsOf(reply: Uint8Array, key: Jwk): Promise<Uint8Array[]> {
  if (key.kty === 'RSA') return [toWidth(reply, Math.ceil((key.bits ?? 0) / 8)) ?? reply];
  const width = COORDINATE_BYTES[key.crv ?? ''];
  if (width === undefined) return [reply];
  const fromDer = await derToRaw(reply, width);
  return [...(reply.length === 2 * width ? [reply] : []), ...(fromDer ? [fromDer] : [])];
}

async function derToRaw(der: Uint8Array, width: number): Promise<Uint8Array | undefined> {
  const { fromBER, Integer, Sequence } = await import('asn1js');
  try {
    const { offset, result } = fromBER(der);
    if (offset !== der.length || !(result instanceof Sequence)) return undefined;
    const [r, s, ...rest] = result.valueBlock.value.map((item) =>
      item instanceof Integer ? toWidth(item.valueBlock.valueHexView, width) : undefined,
    );
    return r && s && rest.length === 0 ? Buffer.concat([r, s]) : undefined;
  } catch {
    // A raw signature is random bytes, and the parser throws on some.
    return undefined;
  }
}

/** The same unsigned integer in exactly `width` bytes, if it fits. */
function toWidth(integer: Uint8Array, width: number): Uint8Array | undefined {
  const digits = integer.subarray(
    Math.max(
      0,
      integer.findIndex((byte) => byte !== 0),
    ),
  );
  if (digits.length > width) return undefined;
  return Buffer.concat([Buffer.alloc(width - digits.length), digits]);
}

const HASHES = ['sha1', 'sha256', 'sha384', 'sha512'];

const SCHEMES = {
  RS: { padding: constants.RSA_PKCS1_PADDING },
  PS: { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_AUTO },
  ES: { dsaEncoding: 'ieee-p1363' },
} as const;
type Scheme = keyof typeof SCHEMES;

const PADDING_NAMES = { RS: 'PKCS#1 v1.5', PS: 'PSS', ES: 'no' };
const WRONG_KEY = 'it was made with the wrong key, not that of publicKey';

/** Says what a signer did wrong, by trying the usual mistakes. `forms` are from `jwsFormsOf`. */
export function explainMismatch(
  algorithm: string,
  key: Jwk,
  input: Uint8Array,
  forms: readonly Uint8Array[],
): string {
  if (forms.length === 0)
    return `it is neither the DER nor the raw form of an ${algorithm} signature`;
  if (key.kty === 'OKP') return `${WRONG_KEY}, or over something else than the input as it is`;
  const wanted = { scheme: algorithm.slice(0, 2) as Scheme, hash: `sha${algorithm.slice(2)}` };
  const matches = (scheme: Scheme, hash: string, data: Uint8Array): boolean =>
    forms.some((form) => verify(hash, data, { key: key.toKeyObject(), ...SCHEMES[scheme] }, form));

  for (const scheme of key.kty === 'RSA' ? (['RS', 'PS'] as const) : (['ES'] as const)) {
    const hash = HASHES.find((each) => matches(scheme, each, input));
    if (hash === undefined) continue;
    if (scheme !== wanted.scheme) {
      return `it has ${PADDING_NAMES[scheme]} padding, and ${algorithm} needs ${PADDING_NAMES[wanted.scheme]}`;
    }
    if (hash !== wanted.hash) {
      return `its hash is ${nameOf(hash)}, and ${algorithm} needs ${nameOf(wanted.hash)}`;
    }
    return `its PSS salt has the wrong length, and ${algorithm} needs ${Number(algorithm.slice(2)) / 8} bytes`;
  }
  if (matches(wanted.scheme, wanted.hash, createHash(wanted.hash).update(input).digest())) {
    return 'the input was hashed twice. Pass it as it is, or tell the signer that it gets a digest';
  }
  return `${WRONG_KEY}, or over something else than the input`;
}

function nameOf(hash: string): string {
  return hash.replace('sha', 'SHA-');
}
