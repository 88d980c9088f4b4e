import { execFileSync } from 'node:child_process';
import * as crypto from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createLocalJWKSet, jwtVerify } from 'jose';
import * as nestjsJose from 'nestjs-jose';
import { examplesOf, runExample, typeErrorsOf } from '../support/doc-examples.js';
import { serve } from '../support/helpers.js';
import { describeWithProgram } from '../support/prerequisites.js';

const PAGE = 'docs/kms.md';
const sdk = createRequire(resolve('test/kms-sdks/package.json'));
const native = createRequire(resolve('test/native/package.json'));
const load = (name: string) =>
  ({ 'nestjs-jose': nestjsJose, 'node:crypto': crypto })[name] ??
  (name === 'pkcs11js' ? native(name) : sdk(name));
const recipe = (name: string) => runExample(PAGE, `function ${name}(`, load)[name];

/** Issues tokens with the key, and has `jose` verify them by the published half. */
async function expectToWork(keys: nestjsJose.KeySource, algorithm = 'ES256', count = 3) {
  await keys.start();
  const builder = new nestjsJose.JwtBuilder({ keys, algorithm, issuer: null, audience: null });
  const published = createLocalJWKSet((await keys.getKeys()).toPublic().toJSON() as any);
  for (let at = 0; at < count; at++) {
    const { payload } = await jwtVerify(await builder.create({ sub: `user-${at}` }), published);
    expect(payload.sub).toBe(`user-${at}`);
  }
}

test('the recipes compile against their SDKs', () => {
  const paths = {
    '@aws-sdk/client-kms': [
      './test/kms-sdks/node_modules/@aws-sdk/client-kms/dist-types/index.d.ts',
    ],
    '@google-cloud/kms': ['./test/kms-sdks/node_modules/@google-cloud/kms/build/src/index.d.ts'],
    '@azure/keyvault-keys': [
      './test/kms-sdks/node_modules/@azure/keyvault-keys/dist/esm/index.d.ts',
    ],
    pkcs11js: ['./test/native/node_modules/pkcs11js/index.d.ts'],
  };
  expect(examplesOf(PAGE)).toHaveLength(7);
  expect(typeErrorsOf(examplesOf(PAGE), paths)).toBe('');
});

describeWithProgram('softhsm2-util')('on SoftHSM', () => {
  const folder = mkdtempSync(join(tmpdir(), 'softhsm-'));
  let p11: any, hsm: any, session: Buffer;

  beforeAll(() => {
    mkdirSync(join(folder, 'tokens'));
    const conf = join(folder, 'softhsm2.conf');
    writeFileSync(conf, `directories.tokendir = ${join(folder, 'tokens')}\n`);
    const init = '--init-token --free --label test --pin 1234 --so-pin 5678'.split(' ');
    execFileSync('softhsm2-util', init, { env: { ...process.env, SOFTHSM2_CONF: conf } });
    // Jest gives tests a copy of process.env, which the library cannot see.
    native('node:vm').runInThisContext('process').env.SOFTHSM2_CONF = conf;
    p11 = native('pkcs11js');
    hsm = new p11.PKCS11();
    hsm.load('/usr/lib/softhsm/libsofthsm2.so');
    hsm.C_Initialize();
    session = hsm.C_OpenSession(
      hsm.C_GetSlotList(true)[0],
      p11.CKF_SERIAL_SESSION | p11.CKF_RW_SESSION,
    );
    hsm.C_Login(session, p11.CKU_USER, '1234');
  });
  afterAll(() => {
    hsm?.C_Finalize();
    rmSync(folder, { recursive: true });
  });

  const read = (handle: Buffer, type: number): Buffer =>
    hsm.C_GetAttributeValue(session, handle, [{ type }])[0].value;
  const generate = (mechanism: number, attributes: object[]) =>
    hsm.C_GenerateKeyPair(session, { mechanism }, attributes, [
      { type: p11.CKA_SIGN, value: true },
      { type: p11.CKA_SENSITIVE, value: true },
      { type: p11.CKA_EXTRACTABLE, value: false },
    ]);

  test('ES256, by the recipe, with a key that cannot be read out', async () => {
    const p256 = Buffer.from('06082a8648ce3d030107', 'hex');
    const pair = generate(p11.CKM_EC_KEY_PAIR_GEN, [{ type: p11.CKA_EC_PARAMS, value: p256 }]);
    const point = read(pair.publicKey, p11.CKA_EC_POINT).subarray(-64);
    const [x, y] = [point.subarray(0, 32), point.subarray(32)].map((half) =>
      half.toString('base64url'),
    );
    expect(() => read(pair.privateKey, p11.CKA_VALUE)).toThrow(/SENSITIVE/);
    await expectToWork(
      recipe('hsmKey')(hsm, session, pair.privateKey, { kty: 'EC', crv: 'P-256', x, y }),
      'ES256',
      200,
    );
  });

  function rsaKey(algorithm: string, mechanism: object) {
    const pair = generate(p11.CKM_RSA_PKCS_KEY_PAIR_GEN, [
      { type: p11.CKA_MODULUS_BITS, value: 2048 },
      { type: p11.CKA_PUBLIC_EXPONENT, value: Buffer.from([1, 0, 1]) },
    ]);
    const n = read(pair.publicKey, p11.CKA_MODULUS).toString('base64url');
    const sign = (input: Buffer) => {
      hsm.C_SignInit(session, mechanism, pair.privateKey);
      return hsm.C_Sign(session, input, Buffer.alloc(256));
    };
    return nestjsJose.externalKey({ publicKey: { kty: 'RSA', n, e: 'AQAB' }, algorithm, sign });
  }
  const pss = (saltLen: number) => ({
    mechanism: p11.CKM_SHA256_RSA_PKCS_PSS,
    parameter: {
      type: p11.CK_PARAMS_RSA_PSS,
      hashAlg: p11.CKM_SHA256,
      mgf: p11.CKG_MGF1_SHA256,
      saltLen,
    },
  });

  test('RS256', () =>
    expectToWork(rsaKey('RS256', { mechanism: p11.CKM_SHA256_RSA_PKCS }), 'RS256', 20));

  test('PS256', () => expectToWork(rsaKey('PS256', pss(32)), 'PS256', 20));

  test('a wrong salt is named', () =>
    expect(rsaKey('PS256', pss(20)).start()).rejects.toThrow(/salt/));
});

describeWithProgram('openssl')('on stand-ins', () => {
  const { privateKey, publicKey } = crypto.generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const pem = publicKey.export({ type: 'spki', format: 'pem' });
  /** Node cannot sign a bare digest with ECDSA, and OpenSSL's command can. It gives DER. */
  function signDigest(digest: Uint8Array) {
    const folder = mkdtempSync(join(tmpdir(), 'kms-'));
    try {
      writeFileSync(join(folder, 'key.pem'), privateKey.export({ type: 'pkcs8', format: 'pem' }));
      return execFileSync('openssl', ['pkeyutl', '-sign', '-inkey', join(folder, 'key.pem')], {
        input: digest,
      });
    } finally {
      rmSync(folder, { recursive: true });
    }
  }

  test('AWS: its real client, on loopback', async () => {
    const secret = crypto.randomBytes(32);
    const { url, close } = await serve(async (request, response) => {
      const { Message, MessageType } = JSON.parse(
        Buffer.concat(await request.toArray()).toString(),
      );
      const [name, bytes] = {
        GetPublicKey: () => ['PublicKey', publicKey.export({ type: 'spki', format: 'der' })],
        Sign: () => [
          'Signature',
          MessageType === 'DIGEST' && signDigest(Buffer.from(Message, 'base64')),
        ],
        Decrypt: () => ['Plaintext', secret],
      }[String(request.headers['x-amz-target']).split('.')[1]]();
      response.end(JSON.stringify({ [name]: bytes.toString('base64') }));
    });
    const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
    const kms = new (sdk('@aws-sdk/client-kms').KMSClient)({
      endpoint: url,
      region: 'local',
      credentials,
      defaultsMode: 'standard',
    });
    try {
      await expectToWork(await recipe('awsKey')(kms, 'arn:test'));
      const storeSecret = await recipe('unwrapStoreSecret')(kms, 'AAAA');
      expect(Buffer.from(storeSecret)).toEqual(secret);
    } finally {
      kms.destroy();
      await close();
    }
  });

  test('Google', async () => {
    const kms = {
      getPublicKey: async () => [{ pem }],
      asymmetricSign: async ({ digest }) => [{ signature: signDigest(digest.sha256) }],
    };
    await expectToWork(await recipe('googleKey')(kms, 'cryptoKeyVersions/1'));
  });

  test('Azure', async () => {
    const { x, y } = publicKey.export({ format: 'jwk' });
    const key = {
      kty: 'EC-HSM',
      crv: 'P-256',
      x: Buffer.from(x!, 'base64url'),
      y: Buffer.from(y!, 'base64url'),
    };
    const signData = async (_, data) => ({
      result: crypto.sign('sha256', data, { key: privateKey, dsaEncoding: 'ieee-p1363' }),
    });
    await expectToWork(recipe('azureKey')({ signData }, { key }));
  });

  test('Vault', async () => {
    const { url, close } = await serve(async (request, response) => {
      const { input, key_version } = JSON.parse(Buffer.concat(await request.toArray()).toString());
      const signature = crypto
        .sign('sha256', Buffer.from(input, 'base64'), privateKey)
        .toString('base64');
      response.end(JSON.stringify({ data: { signature: `vault:v${key_version}:${signature}` } }));
    });
    await expectToWork(recipe('vaultKey')(url, 'token', 12, pem)).finally(close);
  });
});
