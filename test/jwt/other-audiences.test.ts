import { Test } from '@nestjs/testing';
import {
  JoseModule,
  JoseRegistry,
  JwkSet,
  JwtBuilder,
  JwtLoader,
  KeySource,
  MemoryStore,
} from 'nestjs-jose';
import { withTestAuth } from 'nestjs-jose/testing';
import { compile } from '../support/app.js';
import { failure, newKey } from '../support/helpers.js';

const [KEY, OTHER] = [newKey('ES256'), newKey('ES256')];
const own = { keys: KEY, algorithm: 'ES256', issuer: 'https://api.test' };
const audience = 'confirm-address';

const modules: { close(): unknown }[] = [];
afterEach(() => Promise.all(modules.splice(0).map((module) => module.close())));

const verdictOf = (loader: any, token: string) =>
  loader.load(token).then(
    () => 'ok',
    ({ code }) => code,
  );

function jose({ access = {}, link = {}, loader = { fromBuilder: 'access' }, ...rest }: any) {
  const builders = { access: { ...own, ...access }, link: { ...own, audience, ...link } };
  return JoseModule.forRoot({ ...rest, jwt: { builders, loaders: { access: loader } } });
}

async function start(options: object = {}, ...features: any[]) {
  const { module } = await compile({ imports: [jose(options), ...features] });
  modules.push(module);
  const registry = module.get(JoseRegistry);
  const mint = (builder: string, overrides?: object) =>
    registry.jwtBuilder(builder).create({ sub: 'ann' }, overrides);
  const verdict = async (builder: string, overrides?: object) => {
    const token = await mint(builder, overrides);
    const verdicts = new Set();
    // The third load is from the cache.
    for (let n = 0; n < 3; n++) verdicts.add(await verdictOf(registry.jwtLoader('access'), token));
    return [...verdicts].join();
  };
  return { registry, mint, verdict };
}

class Vault extends KeySource {
  constructor(public key = KEY) {
    super();
  }
  async getKeys() {
    return new JwkSet([this.key]);
  }
}

const secret = () => ({ algorithm: 'HS256', keys: { secret: 's'.repeat(32) } });
const base64 = { secret: Buffer.from('s'.repeat(32)).toString('base64'), encoding: 'base64' };
const named = { access: { keys: 'own' }, link: { keys: 'own' } };
const encryption = {
  keys: newKey('RS256'),
  keyEncryptionAlgorithm: 'RSA-OAEP-256',
  contentEncryptionAlgorithm: 'A256GCM',
};

describe('a loader whose builder has no audience', () => {
  test.each<[string, object]>([
    ['one object', {}],
    ['a named key', { ...named, keys: { own: KEY } }],
    ['a named set', { ...named, keySets: { own: [KEY, OTHER] } }],
    [
      'a rotating set',
      { ...named, keySets: { own: { rotate: { algorithm: 'ES256', every: '30d' } } } },
    ],
    ['equal secrets', { access: secret(), link: secret() }],
    ['a secret in two encodings', { access: secret(), link: { ...secret(), keys: base64 } }],
    ['an object and its PEM', { link: { keys: { value: KEY.toPem() } } }],
    ['a key under another kid', { link: { keys: KEY.with({ kid: 'links' }) } }],
    ['sets that overlap', { access: { keys: [OTHER, KEY] } }],
    [
      "two of the app's own sources",
      { access: { keys: new Vault() }, link: { keys: new Vault() } },
    ],
    [
      'keys of the loader alone',
      { link: { keys: OTHER }, loader: { fromBuilder: 'access', keys: [KEY, OTHER.toPublic()] } },
    ],
    ['encryption', { access: { encryption }, link: { encryption } }],
    ['a list of audiences', { link: { audience: ['mail', audience] } }],
    ['audience: null on the builder', { access: { audience: null } }],
    ['a builder from outside the module', { loader: { fromBuilder: new JwtBuilder(own) } }],
    ['tenants', { loader: { tenants: () => ({ fromBuilder: 'access' }) } }],
    [
      'revocation',
      { store: new MemoryStore(), loader: { fromBuilder: 'access', revocation: true } },
    ],
  ])("refuses another builder's tokens, with %s", async (_name, options) => {
    const { verdict } = await start(options);
    expect(await verdict('link')).toBe('wrong_audience');
    expect(await verdict('link', { audience: ['other', audience] })).toBe('wrong_audience');
    expect(await verdict('access')).toBe('ok');
    expect(await verdict('access', { audience: ['web', 'mobile'] })).toBe('ok');
  });

  test("refuses a feature module's, and names the builder", async () => {
    const builders = { invite: { ...own, audience: 'invite' } };
    const { registry, mint } = await start({}, JoseModule.forFeature({ jwt: { builders } }));
    const error = await failure(registry.jwtLoader('access').consume(await mint('invite')));
    expect(error.code).toBe('wrong_audience');
    expect(error.message).toContain('jwt.builders.invite');
  });

  test("refuses them when it is made by hand from the module's builder", async () => {
    const { registry, mint } = await start();
    const loader = new JwtLoader({ fromBuilder: registry.jwtBuilder('access') });
    expect(await verdictOf(loader, await mint('link'))).toBe('wrong_audience');
  });

  test('refuses them under withTestAuth', async () => {
    const module = await withTestAuth(Test.createTestingModule({ imports: [jose({})] })).compile();
    modules.push(module);
    const registry = module.get(JoseRegistry);
    const link = await registry.jwtBuilder('link').create({});
    expect(await verdictOf(registry.jwtLoader('access'), link)).toBe('wrong_audience');
  });

  test.each([
    ['at hand', OTHER],
    ['that it must wait for', new Vault(OTHER)],
  ])('takes the audience of a builder with other keys %s', async (_name, keys) => {
    const { verdict } = await start({ link: { keys } });
    expect(await verdict('access', { audience })).toBe('ok');
  });

  test('still runs the header checkers after waiting for those keys', async () => {
    const loader = { fromBuilder: 'access', requiredHeaders: ['tenant'] };
    const { verdict } = await start({ link: { keys: new Vault(OTHER) }, loader });
    expect(await verdict('access', { audience })).toBe('invalid_header');
  });

  test("does not judge such a token while the other builder's keys are down", async () => {
    const keys = Object.assign(new Vault(), { getKeys: () => Promise.reject(new Error('down')) });
    const { verdict } = await start({ link: { keys } });
    expect(await verdict('access', { audience })).toBe('keys_unavailable');
    expect(await verdict('access')).toBe('ok');
  });
});

test.each([
  { fromBuilder: 'access', audience: null },
  { fromBuilder: 'access', audience },
  { fromBuilder: 'link' },
  { keys: KEY, signatureAlgorithms: ['ES256'], issuer: null, audience: null },
])('a loader that has chosen its audiences takes the link (%#)', async (loader) => {
  expect(await (await start({ loader })).verdict('link')).toBe('ok');
});
