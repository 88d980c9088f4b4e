import { generateKey, JwsBuilder, JwsLoader } from 'nestjs-jose';
import { SIGNATURE_ALGORITHMS } from '../../lib/tokens/jws/algorithms.js';
import { generateKeyFor } from '../../lib/keys/generate.js';
import { failure, textOf } from '../support/helpers.js';

describe('generateKey', () => {
  test.each([...SIGNATURE_ALGORITHMS.builtIn.keys()])('makes a key that signs %s', async (alg) => {
    const key = await generateKeyFor(alg);
    expect(key).toMatchObject({ alg, use: 'sig', isPrivate: true });
    const signatureAlgorithms = [alg];
    const token = await new JwsBuilder({ signatureAlgorithms }).create('hi', {
      signatures: [{ key }],
    });
    const { payload } = await new JwsLoader({ signatureAlgorithms }).load(token, { keys: key });
    expect(textOf(payload)).toBe('hi');
  });

  test.each<[any, object]>([
    [{ type: 'oct' }, { kty: 'oct', bits: 256, alg: undefined, use: undefined }],
    [
      { type: 'oct', bits: 512, kid: 'a', alg: 'BLAKE2B' },
      { bits: 512, kid: 'a', alg: 'BLAKE2B' },
    ],
    [
      { type: 'RSA', bits: 2056 },
      { kty: 'RSA', bits: 2056 },
    ],
    [{ type: 'EC' }, { crv: 'P-256' }],
    [{ type: 'EC', curve: 'secp256k1' }, { crv: 'secp256k1' }],
    [{ type: 'OKP' }, { crv: 'Ed25519' }],
    [{ curve: 'X448' }, { kty: 'OKP', crv: 'X448' }],
    [
      { algorithm: 'ECDH-ES+A128KW', curve: 'X25519' },
      { kty: 'OKP', use: 'enc' },
    ],
    [{ algorithm: 'A192GCMKW' }, { bits: 192, alg: 'A192GCMKW', use: 'enc' }],
    [{ algorithm: 'A256CBC-HS512' }, { bits: 512, alg: 'dir' }],
    [
      { algorithm: 'dir', bits: 128 },
      { bits: 128, alg: 'dir' },
    ],
  ])('%j gives %j', async (options, expected) => {
    expect(await generateKey(options)).toMatchObject(expected);
  });

  test('names an asymmetric key by its thumbprint, and a secret at random', async () => {
    const [ec, secret] = [await generateKeyFor('ES256'), await generateKeyFor('HS256')];
    expect(ec.kid).toBe(await ec.thumbprint());
    expect(secret.kid).toMatch(/^[\w-]{22}$/);
  });

  test.each<[any, RegExp]>([
    [{}, /needs an algorithm or a type/],
    [{ algorithm: 'ES257' }, /^algorithm: must be one of .*ES256/],
    [{ algorithm: 'ES256', curve: 'P-384' }, /^curve: /],
    [{ algorithm: 'ECDH-ES', curve: 'Ed25519' }, /^curve: /],
    [{ algorithm: 'RS256', curve: 'P-256' }, /^curve: /],
    [{ algorithm: 'ES256', type: 'RSA' }, /^type: /],
    [{ algorithm: 'ES256', use: 'enc' }, /^use: /],
    [{ algorithm: 'HS512', bits: 256 }, /at least 512/],
    [{ algorithm: 'A128KW', bits: 256 }, /exactly 128/],
    [{ type: 'RSA', bits: 1024 }, /from 2048/],
    [{ type: 'oct', bits: 32 }, /from 128/],
    [{ type: 'EC', bits: 256 }, /Set its curve/],
    [{ type: 'EC', curve: 'Ed25519' }, /^curve: /],
    [{ size: 2048 }, /^size: is not an option/],
  ])('refuses %j', async (options, message) => {
    const error = await failure(generateKey(options));
    expect(error).toMatchObject({
      code: 'invalid_argument',
      message: expect.stringMatching(message),
    });
  });
});
