import { randomBytes } from 'node:crypto';
import {
  JoseModule,
  JoseRegistry,
  JweBuilder,
  JweLoader,
  Jwk,
  JwsBuilder,
  JwsLoader,
  NestedTokenBuilder,
  NestedTokenLoader,
} from 'nestjs-jose';
import { compile } from '../support/app.js';
import { codeOf, failure } from '../support/helpers.js';

const keys = Jwk.fromSecret(randomBytes(32));
const signing = { signatureAlgorithms: ['HS256'] };
const encrypting = {
  keyEncryptionAlgorithms: ['A256KW', 'PBES2-HS256+A128KW'],
  contentEncryptionAlgorithms: ['A256GCM'],
};
const jwsSerializers = ['jws_compact', 'jws_json_general'];
const jweSerializers = ['jwe_compact', 'jwe_json_general'];
const OPTIONS: any = {
  jws: { ...signing, keys, serializers: jwsSerializers },
  jwe: { ...encrypting, keys, serializers: jweSerializers },
  nestedToken: {
    ...signing,
    ...encrypting,
    signatureKeys: keys,
    encryptionKeys: keys,
    jwsSerializers,
    jweSerializers,
  },
};
const CLASSES: any = {
  jws: [JwsBuilder, JwsLoader],
  jwe: [JweBuilder, JweLoader],
  nestedToken: [NestedTokenBuilder, NestedTokenLoader],
};

const [long, deep] = [{ note: 'x'.repeat(300) }, { note: [[[[[1]]]]] }];
const jwsJson = (...signatures: object[]) => ({ serializer: 'jws_json_general', signatures });
const jweJson = (...recipients: object[]) => ({ serializer: 'jwe_json_general', recipients });
const LAYER_CASES: [string, string, object][] = [
  ['jws', 'tokenSize', {}],
  ['jws', 'headerSize', { signatures: [{ protectedHeader: long }] }],
  ['jws', 'headerSize', jwsJson({ header: long })],
  ['jws', 'jsonDepth', { signatures: [{ protectedHeader: deep }] }],
  ['jws', 'jsonDepth', jwsJson({ header: deep })],
  ['jws', 'signatures', jwsJson({}, {}, {})],
  ['jwe', 'tokenSize', {}],
  ['jwe', 'headerSize', { protectedHeader: long }],
  ['jwe', 'headerSize', { ...jweJson({}), sharedHeader: long }],
  ['jwe', 'jsonDepth', jweJson({ header: deep })],
  ['jwe', 'recipients', jweJson({}, {}, {})],
  ['jwe', 'decompressedSize', { protectedHeader: { zip: 'DEF' } }],
  ['jwe', 'pbes2Count', { protectedHeader: { alg: 'PBES2-HS256+A128KW' } }],
];
const CASES = LAYER_CASES.flatMap(([kind, limit, call]): typeof LAYER_CASES => [
  [kind, limit, call],
  ['nestedToken', limit, { [kind]: call }],
]);

test.each(CASES)(
  'a %s builder and its loader agree on limits.%s (%#)',
  async (kind, name, call) => {
    const [Builder, Loader] = CLASSES[kind];
    const reading = kind === 'jws' ? {} : { allowCompression: true };
    const create = (limits?: object) =>
      new Builder({ ...OPTIONS[kind], limits }).create('x'.repeat(500), call);
    const token = await create();
    const load = (limits: object) =>
      new Loader({ ...OPTIONS[kind], ...reading, limits }).load(token);
    // The least value at which the loader takes the token.
    let [low, high] = [1, 5000];
    while (low < high) {
      const middle = (low + high) >> 1;
      await load({ [name]: middle }).then(
        () => (high = middle),
        () => (low = middle + 1),
      );
    }
    await load({ [name]: low });
    await create({ [name]: low });
    const error = await failure(create({ [name]: low - 1 }));
    expect([error.code, error.message]).toEqual(['too_large', expect.stringContaining(name)]);
  },
);

test.each([undefined, { keysTried: 4 }])('with limits %j, no default binds', async (limits) => {
  const many = Array.from({ length: 17 }, () => ({}));
  const protectedHeader = { zip: 'DEF', note: 'x'.repeat(20_000) };
  const token = await new NestedTokenBuilder({ ...OPTIONS.nestedToken, limits }).create(
    'x'.repeat(4_200_000),
    { jws: jwsJson(...many), jwe: { ...jweJson(...many), protectedHeader } } as any,
  );
  expect(JSON.parse(token).recipients).toHaveLength(17);
});

test("the module's limits bind its builders, and a detached payload does not count", async () => {
  const builders = Object.keys(OPTIONS).map((kind) => [kind, { builders: { a: OPTIONS[kind] } }]);
  const jose = JoseModule.forRoot({ limits: { tokenSize: 600 }, ...Object.fromEntries(builders) });
  const registry = (await compile({ imports: [jose] })).module.get(JoseRegistry);
  const payload = 'x'.repeat(600);
  for (const kind of Object.keys(OPTIONS))
    expect(await codeOf(registry[`${kind}Builder`]('a').create(payload))).toBe('too_large');
  expect(await registry.jwsBuilder('a').create(payload, { detached: true })).toContain('..');
});
