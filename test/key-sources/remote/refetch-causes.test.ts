import { JwkSet, JwsLoader, JwtLoader, KeySource, TenantJwtLoader } from 'nestjs-jose';
import { createEnvironment } from '../../../lib/context/environment.js';
import { ServiceContext } from '../../../lib/context/service-context.js';
import { resolveKeys } from '../../../lib/keys/sources/resolve-keys.js';
import { certificateFor } from '../../../lib/testing/certificate.js';
import { b64, newKey, serve, TestClock } from '../../support/helpers.js';
import { signText } from '../../support/tokens.js';

const closers: (() => unknown)[] = [];
afterEach(() => Promise.all(closers.splice(0).map((close) => close())));

const [FIRST, SECOND, FORGER, LOCAL] = Array.from({ length: 4 }, () => newKey('ES256'));
const signatureAlgorithms = ['ES256'];

/** A provider that publishes its keys in every form, and an app with one clock and one store. */
async function setUp() {
  const published = new Map([['a', FIRST]]);
  const fetches: string[] = [];
  const { url, close } = await serve(({ url: path = '' }, response) => {
    if (path.includes('well-known'))
      return void response.end(JSON.stringify({ issuer: url, jwks_uri: `${url}/jwks` }));
    fetches.push(path);
    const keys = [...published].map(([kid, key]) => key.toPublic().with({ kid }));
    if (path === '/jwks') return void response.end(JSON.stringify({ keys }));
    if (path === '/certificates') {
      const entries = keys.map((key) => [key.kid, certificateFor(key.toKeyObject())]);
      return void response.end(JSON.stringify(Object.fromEntries(entries)));
    }
    const key = keys.find(({ kid }) => path === `/key/${kid}`);
    response.writeHead(key ? 200 : 404).end(key?.toPem());
  });
  closers.push(close);
  const clock = new TestClock();
  const environment = createEnvironment({ clock });
  const source = (input: any) => {
    const keys = resolveKeys(input, ServiceContext.root(environment).at('keys'));
    closers.push(() => keys.close());
    return keys;
  };
  const checks = { signatureAlgorithms, issuer: url, audience: null, clock };
  const loaderOn = (input: any) => new JwtLoader({ ...checks, keys: source(input) });
  const mint = (kid: string, key = FIRST) =>
    signText(`${b64({ alg: 'ES256', kid })}.${b64({ iss: url, exp: 4e9 })}`, key, 'ES256');
  const verdictBy =
    (loader: { load(token: string): Promise<unknown> }) =>
    async (kid: string, key = FIRST) =>
      loader.load(await mint(kid, key)).then(
        () => 'ok',
        ({ code }) => code,
      );
  const jwks = { url: `${url}/jwks` };
  const perKey = { urlTemplate: `${url}/key/{kid}` };
  return { url, jwks, perKey, published, fetches, clock, checks, source, loaderOn, verdictBy };
}

type World = Awaited<ReturnType<typeof setUp>>;

/** Each kind of source, and how many fetches unknown kids may cause in one cooldown. */
const KINDS: [string, number, (world: World) => any][] = [
  ['a JWKS', 1, ({ loaderOn, jwks }) => loaderOn(jwks)],
  ['certificates', 1, ({ loaderOn, url }) => loaderOn({ url: `${url}/certificates` })],
  ['discovery', 1, ({ loaderOn, url }) => loaderOn({ discover: url })],
  ['a URL for each key', 5, ({ loaderOn, perKey }) => loaderOn(perKey)],
  ['a list of sources', 1, ({ loaderOn, jwks }) => loaderOn([LOCAL.with({ kid: 'l' }), jwks])],
  ['a JWS', 1, ({ source, jwks }) => new JwsLoader({ signatureAlgorithms, keys: source(jwks) })],
  [
    'a tenant',
    1,
    ({ checks, jwks, clock }) =>
      new TenantJwtLoader({ clock, tenants: () => ({ ...checks, clock: undefined, keys: jwks }) }),
  ],
  [
    "another instance's snapshot",
    1,
    async ({ source, loaderOn, jwks }) => {
      const other = source(jwks);
      await other.getKeys();
      await other.close();
      return loaderOn(jwks);
    },
  ],
];

describe.each(KINDS)('with %s', (_name, kidBudget, loaderIn) => {
  async function start() {
    const world = await setUp();
    const verdict = world.verdictBy(await loaderIn(world));
    expect(await verdict('a')).toBe('ok');
    expect(world.fetches).toHaveLength(1);
    return { ...world, verdict };
  }

  test('a bad signature does not keep out the next key', async () => {
    const { verdict, published } = await start();
    for (let n = 0; n < 10; n++) expect(await verdict('a', FORGER)).toBe('bad_signature');
    published.set('b', SECOND);
    expect(await verdict('b', SECOND)).toBe('ok');
  });

  test('an unknown kid does not keep out a replaced key', async () => {
    const { verdict, published } = await start();
    for (let n = 0; n < 10; n++) expect(await verdict(`junk-${n}`)).not.toBe('ok');
    published.set('a', SECOND);
    expect(await verdict('a', SECOND)).toBe('ok');
  });

  test('a bad signature that finds its key withdrawn does not keep out the next', async () => {
    const { verdict, published, fetches } = await start();
    published.set('b', SECOND).delete('a');
    expect(await verdict('a', FORGER)).toBe('unknown_key');
    expect(fetches).toHaveLength(2);
    published.set('c', LOCAL);
    expect(await verdict('c', LOCAL)).toBe('ok');
  });

  test('a flood of both costs a bounded number of fetches in each cooldown', async () => {
    const { verdict, fetches, clock } = await start();
    for (let round = 0; round < 3; round++) {
      clock.advance(5);
      const before = fetches.length;
      for (let wave = 0; wave < 4; wave++) {
        const forgeries = Array.from({ length: 10 }, (_, n) => [
          verdict('a', FORGER),
          verdict(`junk-${wave}-${n}`),
        ]);
        expect(await Promise.all(forgeries.flat())).not.toContain('ok');
        expect(await verdict('a')).toBe('ok');
      }
      expect(fetches.length - before).toBeGreaterThan(0);
      expect(fetches.length - before).toBeLessThanOrEqual(kidBudget + 1);
    }
  });
});

class OwnKeys extends KeySource {
  readonly #keys = new JwkSet([FIRST.with({ kid: 'a' })]);
  async getKeys() {
    return this.#keys;
  }
}

test.each([
  ["an app's own source", () => new OwnKeys()],
  ['a URL for each key', ({ perKey }: World) => perKey],
])('in a list, a kid of %s costs a JWKS none of its refetches', async (_name, sourceIn) => {
  const [world, other] = [await setUp(), await setUp()];
  world.published.set('x', LOCAL).delete('a');
  const verdict = world.verdictBy(world.loaderOn([sourceIn(other), world.jwks]));
  expect(await verdict('x', LOCAL)).toBe('ok');
  expect([await verdict('a'), await verdict('a', FORGER)]).toEqual(['ok', 'bad_signature']);
  expect(world.fetches).toHaveLength(1);
  world.published.set('b', SECOND);
  expect(await verdict('b', SECOND)).toBe('ok');
});
