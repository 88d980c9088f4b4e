import { ForbiddenException, type INestApplication, VersioningType } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { Anonymous, Authenticate, JoseModule, type JwtBuilder, TokenCookie } from 'nestjs-jose';
import { AtprotoClient, AtprotoModule } from 'nestjs-jose/atproto';
import { safeTarget } from '../../lib/atproto/routes/route-handlers.js';
import { STORE_SECRET } from '../oauth/setup.js';
import { failure } from '../support/helpers.js';
import { ALICE, useNetwork } from './network.js';

const network = useNetwork();
const { world } = network;
const SITE = 'https://app.example.com';
const tokenCookie = new TokenCookie({ name: 'token' });
const claims = { keys: 'own', issuer: SITE, audience: 'web' };

const joseModule = () =>
  JoseModule.forRoot({
    keySets: { own: { rotate: { algorithm: 'ES256', every: '30d' } } },
    jwt: {
      builders: { site: { ...claims, algorithm: 'ES256', expiresIn: '1h' } },
      loaders: { site: { ...claims, signatureAlgorithms: ['ES256'] } },
    },
    guard: { global: true },
    store: world.store,
    storeSecret: STORE_SECRET,
    clock: world.clock,
  });

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_, Adapter) => {
  let app: INestApplication;
  let url: string;
  afterEach(() => app.close());

  async function start({ routes, ...options }: any = {}, prepare = () => {}) {
    const atproto = AtprotoModule.forRootAsync<any>({
      routes,
      inject: ['jose.jwt_builder.site'],
      useFactory: (tokens: JwtBuilder) => ({
        ...network.lookUp,
        baseUrl: SITE,
        onLogin: async ({ did, response }) =>
          tokenCookie.set(response, await tokens.create({ sub: did })),
        didOf: (request) => request.user.sub,
        ...options,
      }),
    });
    const module = await Test.createTestingModule({ imports: [joseModule(), atproto] }).compile();
    app = module.createNestApplication(new Adapter(), { logger: false });
    prepare();
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
  }

  const get = (path: string, headers = {}) => fetch(url + path, { headers, redirect: 'manual' });
  const post = (path: string, form = {}, headers = {}) =>
    fetch(url + path, {
      method: 'POST',
      body: new URLSearchParams(form),
      headers,
      redirect: 'manual',
    });
  const bearer = async (sub = ALICE.did, more = {}) => ({
    authorization: `Bearer ${await app.get('jose.jwt_builder.site').create({ sub, ...more })}`,
  });
  const sessions = () => app.get(AtprotoClient).listSessions();

  async function logIn(form = {}, headers = {}, change?: (callback: URL) => void) {
    const begun = await post('/atproto/login', { handle: '@Alice.test', ...form }, headers);
    expect(begun.status).toBe(303);
    const callback = network.server.consent(begun.headers.get('location')!);
    change?.(callback);
    const cookie = begun.headers.getSetCookie()[0].split(';')[0];
    return get(callback.pathname + callback.search, { cookie });
  }

  test('serves the documents past the global guard', async () => {
    await start({ keys: 'own', did: ALICE.did });
    const response = await get('/atproto/client-metadata.json');
    expect(response.status).toBe(200);
    expect(response.headers.get('content-type')).toMatch(/^application\/json/);
    expect(await response.json()).toMatchObject({
      client_id: `${SITE}/atproto/client-metadata.json`,
      redirect_uris: [`${SITE}/atproto/callback`],
      jwks_uri: `${SITE}/atproto/jwks.json`,
    });
    const { keys } = await (await get('/atproto/jwks.json')).json();
    expect(keys[0]).toMatchObject({ crv: 'P-256', kid: expect.any(String) });
    expect(keys.filter((key) => 'd' in key)).toEqual([]);
    const did = await get('/.well-known/atproto-did');
    expect(did.headers.get('content-type')).toMatch(/^text\/plain/);
    expect(await did.text()).toBe(ALICE.did);
  });

  test('logs in, hands the DID to the app for its own JWT, and logs out', async () => {
    await start({ keys: 'own', onLogout: ({ response }) => tokenCookie.clear(response) });
    const back = await logIn({ returnTo: '/feed?page=2' }, { origin: SITE });
    expect([back.status, back.headers.get('location')]).toEqual([303, '/feed?page=2']);
    const [token, cleared] = back.headers.getSetCookie();
    expect(cleared).toMatch(/^__Host-oauth-.*=; Max-Age=0/);
    expect(await sessions()).toMatchObject([ALICE]);

    const authorization = `Bearer ${/^token=([^;]+)/.exec(token)![1]}`;
    expect((await get('/atproto/logout', { authorization })).status).toBe(404);
    expect((await post('/atproto/logout')).status).toBe(401);
    await post('/atproto/logout', { did: ALICE.did }, await bearer('someone else'));
    expect(await sessions()).toHaveLength(1);
    const out = await post('/atproto/logout', { returnTo: '//other.example' }, { authorization });
    expect([out.status, out.headers.get('location')]).toEqual([303, '/']);
    expect(out.headers.get('set-cookie')).toMatch(/^token=;/);
    expect([await sessions(), network.server.grants.size]).toEqual([[], 0]);
  });

  test('the app decides who may start, and carries its state through', async () => {
    await start({
      routes: { login: { decorators: [Authenticate({ scopes: ['admin'] })] } },
      beforeLogin: ({ request, identifier }) => ({ by: request.user.sub, identifier }),
      onLogin: ({ appState, handle }) => ({ json: { appState, handle }, cookies: ['seen=1'] }),
    });
    expect((await post('/atproto/login', ALICE)).status).toBe(401);
    expect((await post('/atproto/login', ALICE, await bearer('guest'))).status).toBe(403);
    const back = await logIn({}, await bearer('root', { scope: 'admin' }));
    const appState = { by: 'root', identifier: '@Alice.test' };
    expect(await back.json()).toEqual({ appState, handle: ALICE.handle });
    expect(back.headers.getSetCookie()).toContain('seen=1');
  });

  test("ends a login that the app's own controller began", async () => {
    await start({ routes: { login: false }, onLogin: ({ appState }) => ({ json: appState }) });
    expect((await post('/atproto/login', ALICE)).status).toBe(404);
    const begun = await app.get(AtprotoClient).authorize(ALICE.handle, { appState: { n: 1 } });
    const { pathname, search } = network.server.consent(begun.url);
    expect(await (await get(pathname + search, { cookie: begun.cookie })).json()).toEqual({ n: 1 });
  });

  test('a script gets the URL as JSON', async () => {
    await start();
    const headers = { accept: 'application/json', 'content-type': 'application/json' };
    const init = { method: 'POST', headers, body: JSON.stringify(ALICE) };
    const response = await fetch(`${url}/atproto/login`, init);
    expect((await response.json()).url).toMatch(`${network.server.url}/authorize?`);
  });

  test('an account that onLogin refuses keeps no session', async () => {
    await start({ onLogin: () => Promise.reject(new ForbiddenException()) });
    expect((await logIn()).status).toBe(403);
    expect([await sessions(), network.server.grants.size]).toEqual([[], 0]);
  });

  test.each([false, new Error('given, not thrown')])('onLogin giving %p refuses', async (given) => {
    await start({ onLogin: async () => given });
    expect((await logIn()).status).toBe(403);
    expect([await sessions(), network.server.grants.size]).toEqual([[], 0]);
  });

  test('beforeLogin refuses with an error, and is told once that false does not', async () => {
    const warnings: string[] = [];
    const logger = { log() {}, error() {}, warn: (text: string) => warnings.push(text) };
    const answers = [new Error('given, not thrown'), false, false];
    await start({ beforeLogin: () => answers.shift() }, () => app.useLogger(logger));
    for (const status of [403, 303, 303])
      expect((await post('/atproto/login', ALICE)).status).toBe(status);
    expect(warnings.filter((text) => text.includes('beforeLogin gave false'))).toHaveLength(1);
  });

  test('didOf must give text', async () => {
    await start({ didOf: () => [ALICE.did] });
    await logIn();
    expect((await post('/atproto/logout', {}, await bearer())).status).toBe(403);
    expect(await sessions()).toHaveLength(1);
  });

  test('another site can neither log in nor log out', async () => {
    await start({ allowedOrigins: ['https://spa.example.com'] });
    await logIn({}, { origin: 'https://spa.example.com', 'sec-fetch-site': 'same-site' });
    const own = await bearer();
    const foreign = [
      { origin: 'https://other.example' },
      { origin: 'null' },
      { 'sec-fetch-site': 'same-site' },
    ];
    for (const headers of foreign) {
      expect((await post('/atproto/login', ALICE, headers)).status).toBe(403);
      expect((await post('/atproto/logout', {}, { ...own, ...headers })).status).toBe(403);
    }
    expect((await get(`/atproto/login?handle=${ALICE.handle}`)).status).toBe(404);
    expect(await sessions()).toHaveLength(1);
  });

  test('returnTo is no open redirect', async () => {
    await start();
    expect((await logIn({ returnTo: 'https://other.example/' })).headers.get('location')).toBe('/');
  });

  test('failures are JSON, and say nothing of the network behind the app', async () => {
    await start({ didOf: () => undefined, routes: { logout: { decorators: [Anonymous()] } } });
    const typo = await post('/atproto/login', { handle: '<b>' });
    expect(typo.headers.get('content-type')).toMatch(/^application\/json/);
    expect(await typo.json()).toMatchObject({ statusCode: 400, step: 'identifier' });
    expect((await fetch(`${url}/atproto/login`, { method: 'POST' })).status).toBe(400);
    expect(await (await get('/atproto/callback?state=x')).json()).toMatchObject({
      code: 'invalid_state',
    });
    expect((await post('/atproto/logout')).status).toBe(403);
    expect((await get('/.well-known/atproto-did')).status).toBe(404);
    world.store.failsOn = (key) => key.startsWith('oauth');
    expect((await post('/atproto/login', ALICE)).status).toBe(503);
    network.server.on(`/${ALICE.did}`, { status: 500 });
    const down = await post('/atproto/login', ALICE);
    expect(down.status).toBe(502);
    expect(await down.text()).not.toContain(network.server.url);
  });

  test('onError answers in its place', async () => {
    await start({ onError: ({ error }) => ({ redirect: `/login?problem=${error.code}` }) });
    const back = await logIn({}, {}, ({ searchParams }) =>
      searchParams.set('error', 'access_denied'),
    );
    expect(back.headers.get('location')).toBe('/login?problem=oauth_refused');
  });

  test('takes other paths, a global prefix and versioning', async () => {
    await start({ baseUrl: `${SITE}/api/`, routes: { metadata: '/client.json' } }, () => {
      app
        .setGlobalPrefix('api')
        .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
    });
    expect((await (await get('/api/client.json')).json()).client_id).toBe(
      `${SITE}/api/client.json`,
    );
  });
});

describe('without JoseModule', () => {
  const compile = (options: any) =>
    Test.createTestingModule({ imports: [AtprotoModule.forRoot(options)] }).compile();
  const base = { baseUrl: SITE, onLogin() {}, didOf() {} };

  test('a site on 127.0.0.1 is a loopback client', async () => {
    const module = await compile({ ...base, baseUrl: 'http://127.0.0.1:3000' });
    expect(await module.get(AtprotoClient).metadata()).toMatchObject({
      client_id: expect.stringMatching(/^http:\/\/localhost\?/),
      redirect_uris: ['http://127.0.0.1:3000/atproto/callback'],
    });
  });

  test.each([
    ['baseUrl', { ...base, baseUrl: 'http://localhost:3000' }],
    ['baseUrl', { ...base, baseUrl: `${SITE}:8443` }],
    ['onLogin', { baseUrl: SITE, didOf() {} }],
    ['didOf', { baseUrl: SITE, onLogin() {} }],
    ['beforeLogin', { ...base, beforeLogin: undefined }],
    ['redirectUri', { ...base, routes: { callback: false } }],
    ['routes.login.path', { ...base, routes: { login: '/:any' } }],
    ['routes.signIn', { ...base, routes: { signIn: '/in' } }],
    ['did', { ...base, did: 'alice.test' }],
    ['scope', { ...base, scope: 'email' }],
    ['scopes', { ...base, scopes: 'atproto' }],
  ])('a bad %s stops the start (%#)', async (option, options) => {
    const { message } = await failure(() => compile(options));
    expect(message.split(':')[0]).toBe(`AtprotoModule.${option}`);
  });
});

test('returnTo is measured as it would be stored', () => {
  expect(safeTarget(`/${'€'.repeat(2000)}`, [SITE])).toBe('/');
});

test.each([
  ['/a?b=c#d', '/a?b=c#d'],
  [`${SITE}/a`, '/a'],
  ['https://spa.example.com/a', 'https://spa.example.com/a'],
  ['/é\r\nSet-Cookie: a', '/%C3%A9Set-Cookie:%20a'],
  ...['//other.example', '/\\other.example', '/\t/other.example', '/.//other.example'].map((it) => [
    it,
    '/',
  ]),
  ...[`${SITE}.other.example`, `${SITE}@other.example`, `blob:${SITE}/a`].map((it) => [it, '/']),
  ...['javascript:void(0)', 'http://', ['/a'], undefined].map((it) => [it, '/']),
])('returnTo %j leads to %s', (target, expected) => {
  expect(safeTarget(target, [SITE, 'https://spa.example.com'])).toBe(expected);
});
