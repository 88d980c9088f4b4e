import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { JweBuilder } from '../../lib/tokens/jwe/jwe-builder.js';
import { JweLoader } from '../../lib/tokens/jwe/jwe-loader.js';
import { Jwk } from '../../lib/keys/jwk.js';
import { b64, newKey } from '../support/helpers.js';

const BITS = [128, 192, 256];
export const ALGS = [
  'dir',
  'ECDH-ES',
  ...BITS.flatMap((n) => [`A${n}KW`, `A${n}GCMKW`, `ECDH-ES+A${n}KW`, `PBES2-HS${n * 2}+A${n}KW`]),
  ...['', '-256', '-384', '-512'].map((hash) => `RSA-OAEP${hash}`),
];
export const ENCS = BITS.flatMap((n) => [`A${n}GCM`, `A${n}CBC-HS${n * 2}`]);
export const CURVES = ['P-256', 'P-384', 'P-521', 'X25519'];
export const JWE_FORMS = ['jwe_compact', 'jwe_json_flattened', 'jwe_json_general'] as const;
export const JWS_FORMS = ['jws_compact', 'jws_json_flattened', 'jws_json_general'] as const;
export const SIGNATURE_ALGS = [
  ...['HS', 'RS', 'PS', 'ES'].flatMap((kind) => [256, 384, 512].map((bits) => kind + bits)),
  'EdDSA',
  'Ed25519',
];

let rsa: Jwk;
export const rsaKey = () => (rsa ??= newKey('RS256'));
export const signingKey = (alg: string) => (/^[RP]S/.test(alg) ? rsaKey() : newKey(alg));
export const secret = (bytes: number, members = {}) =>
  Jwk.fromSecret(randomBytes(bytes)).with(members);
export const publicOf = (key: Jwk) => (key.kty === 'oct' ? key : key.toPublic());

export function agreementKey(curve = 'P-256', members = {}) {
  const { privateKey } = (generateKeyPairSync as any)(curve === 'X25519' ? 'x25519' : 'ec', {
    namedCurve: curve,
    privateKeyEncoding: { format: 'jwk' },
  });
  return Jwk.fromMembers({ ...privateKey, ...members });
}

export function encryptionKey(alg: string, enc = 'A256GCM') {
  if (alg.startsWith('RSA')) return rsaKey();
  if (alg.startsWith('ECDH')) return agreementKey();
  if (alg.startsWith('PBES2'))
    return Jwk.fromSecret(`pass phrase ${randomBytes(4).toString('hex')}`);
  if (alg.startsWith('chacha')) return secret(32);
  const bits = alg === 'dir' ? (/HS(\d+)/.exec(enc) ?? /\d+/.exec(enc)) : /\d+/.exec(alg);
  return secret(Number(bits.at(-1)) / 8);
}

const lists = (alg, enc) => ({
  keyEncryptionAlgorithms: [alg].flat(),
  contentEncryptionAlgorithms: [enc].flat(),
});
export const jweBuilder = (alg, enc, options = {}) =>
  new JweBuilder({ ...lists(alg, enc), ...options });
export const jweLoader = (alg, enc, options = {}) =>
  new JweLoader({ ...lists(alg, enc), serializers: JWE_FORMS, ...options });

export const decode = (part: string) => JSON.parse(Buffer.from(part, 'base64url').toString());
export const headerOf = (compact: string) => decode(compact.split('.')[0]);

/** A compact token with some header parameters changed, and nothing recomputed. */
export const withHeader = (compact: string, changes: object) =>
  compact.replace(/^[^.]*/, b64({ ...headerOf(compact), ...changes }));

/** A compact token with the bytes of one part changed. */
export function withPart(compact: string, index: number, change: (bytes: Buffer) => Uint8Array) {
  const parts = compact.split('.');
  parts[index] = Buffer.from(change(Buffer.from(parts[index], 'base64url'))).toString('base64url');
  return parts.join('.');
}
export const flipped = (bytes: Buffer) => bytes.map((byte, at) => (at === 0 ? byte ^ 1 : byte));
