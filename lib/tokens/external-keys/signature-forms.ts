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
