import type { JsonObject } from '../../../common/json.js';
import { JwkSet } from '../../jwk-set.js';
import { keyError } from '../../key-error.js';

const SIZES = [256, 384, 512];

/** For each label, the standard value with the others that mean it. Letter case never matters. */
const SPELLINGS: Record<string, Record<string, string[]>> = {
  // Azure Key Vault.
  kty: { RSA: ['RSA-HSM'], EC: ['EC-HSM'], OKP: [] },
  // The last is SPIFFE's.
  use: { sig: ['sign', 'signing', 'signature', 'verify', 'jwt-svid'], enc: [] },
  crv: {
    'P-256': ['P256', 'prime256v1', 'secp256r1'],
    'P-384': ['P384', 'secp384r1'],
    'P-521': ['P521', 'secp521r1'],
    secp256k1: ['P-256K'],
    Ed25519: [],
    Ed448: [],
  },
  // Java's names, and those of XML signatures, which .NET writes.
  alg: Object.fromEntries([
    ...SIZES.flatMap((bits): [string, string[]][] => [
      [`RS${bits}`, [`RSA${bits}`, `SHA${bits}withRSA`, xmlName(`rsa-sha${bits}`)]],
      [`ES${bits}`, [`SHA${bits}withECDSA`, xmlName(`ecdsa-sha${bits}`)]],
      [`PS${bits}`, []],
    ]),
    ['EdDSA', []],
  ]),
};

const STANDARD = new Map(
  Object.entries(SPELLINGS).flatMap(([label, values]) =>
    Object.entries(values).flatMap(([standard, others]) =>
      [standard, ...others].map((each) => [`${label} ${each.toLowerCase()}`, standard]),
    ),
  ),
);

function xmlName(name: string): string {
  return `http://www.w3.org/2001/04/xmldsig-more#${name}`;
}

/** Rewrites a published JWK as the RFCs spell it, wherever it can have only one meaning. */
export function standardMembers(entry: JsonObject): JsonObject {
  // Serializers in typed languages write every member of their class, set or not.
  const members = Object.fromEntries(Object.entries(entry).filter(([, value]) => isSet(value)));
  for (const label of Object.keys(SPELLINGS)) {
    const value = members[label];
    if (typeof value !== 'string') continue;
    members[label] = STANDARD.get(`${label} ${value.toLowerCase()}`) ?? value;
  }
  if (typeof members.kid === 'number') members.kid = String(members.kid);
  if (members.key_ops !== undefined) members.key_ops = publicOperations(members.key_ops);
  if (members.n === undefined && members.x === undefined) addCertificateKey(members);
  if (members.n !== undefined) members.kty ??= 'RSA';
  if (members.y !== undefined) members.kty ??= 'EC';
  // Java's `getAlgorithm()` gives the type of the key, which says nothing more.
  if (members.alg === members.kty) delete members.alg;
  if (members.p !== undefined || members.q !== undefined) {
    throw keyError('It has members of a private key, so anyone who reads it could sign with it.');
  }
  return members;
}

function isSet(value: unknown): boolean {
  return value !== null && value !== '' && !(Array.isArray(value) && value.length === 0);
}

/** A public key that was cut out of a private one still says "sign". */
function publicOperations(given: unknown): unknown[] {
  return [
    ...new Set([given].flat().map((operation) => (operation === 'sign' ? 'verify' : operation))),
  ];
}

/** The first certificate of `x5c` is the key's own. It is not validated: the URL vouches for it. */
function addCertificateKey(members: JsonObject): void {
  const [certificate] = [members.x5c].flat();
  if (typeof certificate !== 'string' || members.k !== undefined) return;
  const pem = certificate.includes('-----BEGIN')
    ? certificate
    : `-----BEGIN CERTIFICATE-----\n${certificate}\n-----END CERTIFICATE-----`;
  for (const [name, value] of Object.entries(JwkSet.read(pem).get(0)?.toJSON() ?? {})) {
    members[name] ??= value;
  }
}
