import { constants, createHmac, createVerify, sign, timingSafeEqual, verify } from 'node:crypto';
import type { AlgorithmTable } from '../../common/allow-list.js';
import { isObject } from '../../common/json.js';
import { signWithRsa } from './rsa-signing.js';
import type { SignatureAlgorithm } from './signature-algorithm.js';

/** A MAC: verifying is signing again and comparing in constant time. */
export function macAlgorithm(
  requirements: Omit<SignatureAlgorithm, 'keyTypes' | 'sign' | 'verify'>,
  mac: (...input: Parameters<SignatureAlgorithm['sign']>) => Uint8Array,
): SignatureAlgorithm {
  return {
    ...requirements,
    keyTypes: ['oct'],
    sign: mac,
    verify(data, signature, key) {
      const expected = mac(data, key);
      return signature.length === expected.length && timingSafeEqual(signature, expected);
    },
  };
}

function hmacAlgorithm(bits: number): SignatureAlgorithm {
  const hash = `sha${bits}`;
  return macAlgorithm({ name: `HS${bits}`, minKeyBits: bits }, (data, key) =>
    createHmac(hash, key.toKeyObject()).update(data).digest(),
  );
}

export function rsaAlgorithm(name: string, hash: string, saltLength?: number): SignatureAlgorithm {
  const padding = saltLength ? constants.RSA_PKCS1_PSS_PADDING : constants.RSA_PKCS1_PADDING;
  return {
    name,
    keyTypes: ['RSA'],
    sign: (data, key) =>
      signWithRsa(hash, data, { key: key.toKeyObject(), padding, saltLength }, key.bits ?? 0),
    verify: (data, signature, key) =>
      // OpenSSL takes a PSS signature without its leading zeros, which RFC 8017 forbids.
      signature.length === Math.ceil((key.bits ?? 0) / 8) &&
      // Slightly faster than the one-shot `verify`, which leaves more for the collector.
      createVerify(hash)
        .update(data)
        .verify({ key: key.toKeyObject(), padding, saltLength }, signature),
  };
}

export function ecdsaAlgorithm(name: string, hash: string, curve: string): SignatureAlgorithm {
  const dsaEncoding = 'ieee-p1363';
  return {
    name,
    keyTypes: ['EC'],
    curves: [curve],
    sign: (data, key) => sign(hash, data, { key: key.toKeyObject(), dsaEncoding }),
    verify: (data, signature, key) =>
      createVerify(hash).update(data).verify({ key: key.toKeyObject(), dsaEncoding }, signature),
  };
}

function ed25519Algorithm(name: string, alias: string): SignatureAlgorithm {
  return {
    name,
    keyTypes: ['OKP'],
    curves: ['Ed25519'],
    aliases: [alias],
    sign: (data, key) => sign(null, data, key.toKeyObject()),
    verify: (data, signature, key) => verify(null, data, key.toKeyObject(), signature),
  };
}

const HASH_BITS = [256, 384, 512];

const BUILT_IN = [
  ...HASH_BITS.map(hmacAlgorithm),
  ...HASH_BITS.map((bits) => rsaAlgorithm(`RS${bits}`, `sha${bits}`)),
  ...HASH_BITS.map((bits) => rsaAlgorithm(`PS${bits}`, `sha${bits}`, bits / 8)),
  ecdsaAlgorithm('ES256', 'sha256', 'P-256'),
  ecdsaAlgorithm('ES384', 'sha384', 'P-384'),
  ecdsaAlgorithm('ES512', 'sha512', 'P-521'),
  ed25519Algorithm('EdDSA', 'Ed25519'),
  ed25519Algorithm('Ed25519', 'EdDSA'),
];

export const SIGNATURE_ALGORITHMS: AlgorithmTable<SignatureAlgorithm> = {
  kind: 'signature algorithm',
  builtIn: new Map(BUILT_IN.map((algorithm) => [algorithm.name, algorithm])),
  isAlgorithm: (value): value is SignatureAlgorithm =>
    isObject(value) &&
    typeof value.name === 'string' &&
    Array.isArray(value.keyTypes) &&
    typeof value.sign === 'function' &&
    typeof value.verify === 'function',
};

/** No signature at all. It takes only a key of type `none`, so that it is never enabled by accident. */
export const UNSIGNED: SignatureAlgorithm = {
  name: 'none',
  keyTypes: ['none'],
  sign: () => new Uint8Array(),
  verify: (_data, signature) => signature.length === 0,
};
