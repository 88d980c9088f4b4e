import * as crypto from 'node:crypto';
import { jest } from '@jest/globals';
import * as common from '@nestjs/common';
import Database from 'libsql';
import pg from 'pg';
import * as jose from 'nestjs-jose';
import { bearer, type RunningApp, startApp } from '../support/app.js';
import { runExample } from '../support/doc-examples.js';
import { codeOf, failure, serve, TestClock } from '../support/helpers.js';
import {
  type OidcProvider,
  PUBLIC_CLIENT,
  SECRET_CLIENT,
  startOidcProvider,
} from '../support/oidc-provider.js';
import { dpopClient, tokenKit } from '../support/tokens.js';

const { Controller, Get, Req } = common;
const { Authenticate, Claims, introspection, JoseError, JoseEvents, JoseModule, OpaqueLoader } =
  jose;
const outcome = ({ status, body }: any) => `${status} ${body.code ?? JSON.stringify(body)}`;

describe('OpaqueLoader', () => {
  const clock = new TestClock();
  const load = (resolve: any, token: any = 'the-key') =>
    new OpaqueLoader({ resolve, clock, timeout: '20ms' }).load(token);

  test.each<[string, unknown]>([
    ['unknown_token', undefined],
    ['unknown_token', null],
    ['unknown_token', false],
    ['unknown_token', { active: false }],
    ['resolver_unavailable', true],
    ['resolver_unavailable', new Error('given, not thrown')],
    ['resolver_unavailable', new Map()],
    ['resolver_unavailable', new Response()],
    ['resolver_unavailable', 'ann'],
    ['resolver_unavailable', []],
    ['resolver_unavailable', new Promise(() => {})],
    ['expired', { exp: clock.seconds }],
    ['expired', Object.create({ exp: clock.seconds })],
    ['not_yet_valid', { nbf: clock.seconds + 60 }],
    ['invalid_claim', { exp: new Date() }],
  ])('gives %s when the resolver says %j', async (code, answer) => {
    expect(await codeOf(load(() => answer))).toBe(code);
  });

  const withActive = (active: unknown) => load(() => ({ sub: 'robot', active }));

  test.each([0, 0n, '0', 'false', 'FALSE', 'f', 'N', '', null, Buffer.of(0), Buffer.from('0')])(
    'active: %p is a no',
    async (active) => expect(await codeOf(withActive(active))).toBe('unknown_token'),
  );

  test.each([true, 1, 1n, '1', 'true', 't', 'Y', Buffer.of(1), Buffer.from('1')])(
    'active: %p is a yes',
    async (active) => expect((await withActive(active)).claims.sub).toBe('robot'),
  );

  test.each([[NaN], [-1], ['revoked'], [{}], [[]], [new Date(0)], [Promise.resolve(false)]])(
    'active: %p is not understood',
    async (active) => expect(await codeOf(withActive(active))).toBe('resolver_unavailable'),
  );

  test("SQLite's false keeps a key out, and so does a statement that was never run", async () => {
    const database = new Database(':memory:');
    const query = database.prepare("SELECT 'robot' AS sub, ? = 'good' AS active");
    expect((await load((key) => query.get(key), 'good')).claims.sub).toBe('robot');
    expect(await codeOf(load((key) => query.get(key), 'bad'))).toBe('unknown_token');
    expect(await codeOf(load(() => query))).toBe('resolver_unavailable');
    expect(await codeOf(load((key) => query.run(key)))).toBe('resolver_unavailable');
    database.close();
  });

  test('an undefined active counts as absent, and is reported once', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const loader = new OpaqueLoader({ resolve: () => ({ sub: 'robot', active: undefined }) });
    for (const key of ['a', 'b']) expect((await loader.load(key)).claims.sub).toBe('robot');
    expect(warn.mock.calls.map(([text]) => text)).toEqual([
      expect.stringMatching(/^resolve: gave "active" as undefined/),
    ]);
    warn.mockRestore();
  });

  test.each<[string, unknown]>([
    ['pg', new (pg as any).Result()],
    ['Kysely', { rows: [] }],
    ['mssql', { recordset: [], rowsAffected: [0] }],
    ['Supabase', { data: null, error: null, status: 200 }],
    ['DynamoDB', { $metadata: { httpStatusCode: 200 } }],
    ['Firestore', Object.assign(Object.create({ exists: false, ref: {} }), { _readTime: 1 })],
    ['a cursor', { namespace: 'keys', async *[Symbol.asyncIterator]() {} }],
    ['a query builder', { table: 'keys', execute() {} }],
  ])('the result object of %s is no claims', async (_, result) => {
    expect(await codeOf(load(() => result))).toBe('resolver_unavailable');
  });

  test('lets {} in, and warns once that it may mean "not found"', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const loader = new OpaqueLoader({ resolve: () => ({}) });
    for (let again = 0; again < 2; again++) expect((await loader.load('key')).claims).toEqual({});
    expect(warn.mock.calls).toEqual([[expect.stringContaining('gave {}'), 'JoseWarning']]);
    warn.mockRestore();
  });

  test.each([Object.create(null), { sub: undefined }, { sub: null, scope: null }])(
    'the empty answer %p is nothing',
    async (answer) => expect(await codeOf(load(() => answer))).toBe('unknown_token'),
  );

  test.each([{ active: true }, { scope: 'read', rows: 100 }, { sub: 'robot', rows: [] }])(
    '%p are claims',
    async (answer) => expect((await load(() => answer)).claims).toEqual(answer),
  );

  test('an exp that is no number of seconds never outlives its time', async () => {
    const withExp = (exp: unknown) => load(() => ({ sub: 'robot', exp }));
    for (const exp of ['1', 1n, new Date(0), NaN, false])
      expect(await codeOf(withExp(exp))).toBe('invalid_claim');
    expect(await codeOf(withExp(clock.now() - 1))).toBe('expired');
    for (const exp of [clock.now() + 1000, 253_402_300_799, Number.MAX_SAFE_INTEGER])
      expect((await withExp(exp)).claims.exp).toBe(exp);
  });

  test.each(['__proto__', 'constructor'])('a table of keys does not hold %s', async (token) => {
    const table = { good: { sub: 'robot' } };
    expect(await codeOf(load((key) => table[key], token))).toBe('unknown_token');
  });

  test('a token that is empty, too long or no text never reaches the resolver', async () => {
    const resolve = jest.fn(() => ({}));
    const codes = ['', 'x'.repeat(70_000), 7].map((token) => codeOf(load(resolve, token)));
    expect(await Promise.all(codes)).toEqual(['unknown_token', 'too_large', 'malformed']);
    expect(resolve).not.toHaveBeenCalled();
  });

  test("a resolver's own refusal stands, and its failure never shows the token", async () => {
    expect(await codeOf(load(() => Promise.reject(new JoseError('revoked', ''))))).toBe('revoked');
    const error = await failure(load((key) => Promise.reject(new Error(`No table for ${key}`))));
    expect(error.message).toBe('The resolver failed: "No table for [token]"');
    expect(error.cause).toBeUndefined();
  });

  test("the claims are the caller's own, at any depth", async () => {
    const shared = { sub: 'robot', roles: ['reader'], exp: null, since: new Date(0) };
    const { claims } = await load(() => shared);
    expect(claims).toEqual(shared);
    (claims.roles as string[]).push('admin');
    expect(shared.roles).toEqual(['reader']);
  });
});

describe('the API-key recipe', () => {
  const kit = tokenKit();
  const rows: any[] = [];
  const table = {
    insert: async (row: object) => void rows.push(row),
    find: jest.fn(async (hash) => rows.find((row) => row.hash === hash)),
  };
  let api: RunningApp;
  let keys: any;
  beforeAll(async () => {
    const oidc = () => ({ ...kit.loaderOptions, clock: kit.clock });
    const modules = {
      'node:crypto': crypto,
      '@nestjs/common': common,
      'nestjs-jose': { ...jose, oidc },
    };
    const { auth, ApiKeys, KeyTable, OrdersController } = runExample(
      'docs/api-keys.md',
      'class ApiKeys',
      (name) => modules[name],
    );
    api = await startApp({
      imports: [auth],
      controllers: [OrdersController],
      providers: [ApiKeys, { provide: KeyTable, useValue: table }],
    });
    keys = api.app.get(ApiKeys);
  });
  afterAll(() => api.close());
  const orders = async (headers: object) => outcome(await api.call('/orders', headers));

  test('one route takes a key or a JWT, and the table never sees either', async () => {
    const key = await keys.create('robot', 'orders:read');
    expect(await orders(bearer(key))).toBe('200 {"owner":"robot"}');
    expect(await orders({ 'x-api-key': key })).toBe('200 {"owner":"robot"}');
    expect(JSON.stringify([rows, table.find.mock.calls])).not.toContain(key.slice(5));
    expect(await orders(bearer(rows[0].hash))).toBe('401 unknown_token');

    table.find.mockClear();
    const jwt = await kit.mint({ scope: 'orders:read' });
    expect(await orders(bearer(jwt))).toBe('200 {"owner":"u1"}');
    expect(await orders(bearer(await kit.mint({ exp: 1 })))).toBe('401 expired');
    expect(table.find).not.toHaveBeenCalled();
  });

  test('a key is held to its scope and its row, and is never logged', async () => {
    const [narrow, key] = [await keys.create('a', 'other'), await keys.create('b', 'orders:read')];
    expect(await orders(bearer(narrow))).toBe('403 insufficient_scope');
    table.find.mockRejectedValueOnce(new Error('The database is down.'));
    expect(await orders(bearer(key))).toBe('503 resolver_unavailable');
    rows.pop();
    expect(await orders(bearer(key))).toBe('401 unknown_token');
    expect(api.logs.join()).toContain('The database is down.');
    expect(api.logs.join()).not.toContain(key.slice(5, 25));
  });
});

test('roles, the user hook and events work for a key', async () => {
  @Controller()
  class Admin {
    @Get() @Authenticate({ roles: 'admin' }) me(@Req() { user }: any) {
      return user;
    }
  }
  const resolve = (key: string) => key !== 'wrong' && { sub: 'robot', grants: [key] };
  const auth = JoseModule.forRoot({
    opaque: { loaders: { keys: { resolve, rolesClaim: 'grants' } } },
    guard: { user: ({ sub }, { loader }) => ({ sub, loader }) },
  });
  const api = await startApp({ imports: [auth], controllers: [Admin] });
  const heard: string[] = [];
  for (const event of ['loaded', 'refused'])
    api.app.get(JoseEvents).on(event, ({ kind, name }) => heard.push(`${event} ${kind} ${name}`));
  const replies: string[] = [];
  for (const key of ['admin', 'reader', 'wrong'])
    replies.push(outcome(await api.call('/', bearer(key))));
  await api.close();
  expect(replies).toEqual([
    '200 {"sub":"robot","loader":"keys"}',
    '403 missing_role',
    '401 unknown_token',
  ]);
  expect(heard).toEqual(['loaded opaque keys', 'loaded opaque keys', 'refused opaque keys']);
});

describe('introspection on oidc-provider', () => {
  const clock = new TestClock();
  const credentials = {
    clientId: SECRET_CLIENT.client_id,
    clientSecret: SECRET_CLIENT.client_secret,
  };
  let calls = 0;
  let server: OidcProvider;
  let api: RunningApp;

  @Controller()
  class Me {
    @Get() @Authenticate({ scopes: 'read', dpop: 'optional' }) me(@Claims('client_id') id: string) {
      return { id };
    }
  }
  beforeAll(async () => {
    server = await startOidcProvider({
      onRequest: (path) => path === '/token/introspection' && calls++,
      configure({ features }) {
        features.introspection = { enabled: true, allowedPolicy: () => true };
        features.resourceIndicators.getResourceServerInfo = (_, audience) => ({
          audience,
          scope: 'read write',
          accessTokenFormat: 'opaque',
        });
      },
    });
    const idp = introspection({ ...credentials, issuer: server.issuer, audience: server.resource });
    const auth = JoseModule.forRoot({ clock, opaque: { loaders: { idp } } });
    api = await startApp({ imports: [auth], controllers: [Me] });
  });
  afterAll(() => Promise.all([api.close(), server.close()]));
  beforeEach(() => void ((calls = 0), (clock.time = Date.now())));

  const me = async (token: string) => outcome(await api.call('/', bearer(token)));
  const loaderWith = (options: object) =>
    new OpaqueLoader(
      introspection({ ...credentials, issuer: server.issuer, audience: null, ...options }),
    );
  async function post(path: string, form: Record<string, string>, headers = {}) {
    const pair = `${credentials.clientId}:${encodeURIComponent(credentials.clientSecret)}`;
    const response = await fetch(server.issuer + path, {
      method: 'POST',
      headers: { authorization: `Basic ${btoa(pair)}`, ...headers },
      body: new URLSearchParams(form),
    });
    expect(response.status).toBe(200);
    return JSON.parse((await response.text()) || '{}');
  }

  test('concurrent requests share a call, and a revocation shows after cacheFor', async () => {
    const token = await server.clientToken();
    expect(await Promise.all([token, token, token].map(me))).toEqual(
      Array(3).fill('200 {"id":"service"}'),
    );
    await post('/token/revocation', { token });
    clock.advance(9);
    expect([await me(token), calls]).toEqual(['200 {"id":"service"}', 1]);
    clock.advance(1);
    expect([await me(token), calls]).toEqual(['401 unknown_token', 2]);
  });

  test('the scope and the audience are checked', async () => {
    const form = {
      grant_type: 'client_credentials',
      scope: 'read',
      resource: 'https://other.test',
    };
    expect(await me((await post('/token', form)).access_token)).toBe('401 wrong_audience');
    expect(await me(await server.clientToken('write'))).toBe('403 insufficient_scope');
  });

  test('a bound token needs its proof', async () => {
    const client = dpopClient(clock);
    const { access_token: token } = await post(
      '/token',
      { grant_type: 'client_credentials', scope: 'read' },
      { dpop: await client.proof('POST', `${server.issuer}/token`) },
    );
    const withProofOf = async ({ proof }: typeof client) =>
      outcome(
        await api.call('/', {
          authorization: `DPoP ${token}`,
          dpop: await proof('GET', `${api.url}/`, token),
        }),
      );
    expect(await withProofOf(client)).toBe('200 {"id":"service"}');
    expect(await withProofOf(dpopClient(clock))).toMatch(/^401 /);
    expect(await me(token)).toBe('401 wrong_binding');
  });

  test('an active refresh token is refused, even with no audience to tell by', async () => {
    const { provider } = server;
    const client = await provider.Client.find(PUBLIC_CLIENT.client_id);
    const token = await new provider.RefreshToken({
      client,
      accountId: 'ann',
      scope: 'read',
    }).save();
    expect(await post('/token/introspection', { token })).toMatchObject({ active: true });
    expect(await me(token)).toBe('401 invalid_claim');
    expect(await codeOf(loaderWith({}).load(token))).toBe('invalid_claim');
  });

  test('a wrong secret is an outage, and is not shown', async () => {
    const loader = loaderWith({ clientSecret: 'a-wrong-secret' });
    const error = await failure(loader.load(await server.clientToken()));
    expect(error.code).toBe('resolver_unavailable');
    expect(error.message).toBe(
      `Introspection failed. ${server.issuer}/token/introspection: it answered 401.`,
    );
  });
});

describe('introspection of answers that other servers give', () => {
  const clock = new TestClock();
  const good = { active: true, token_type: 'Bearer', aud: 'api', sub: 'ann' };
  const forms: Record<string, string>[] = [];
  let answer: unknown;
  let server: Awaited<ReturnType<typeof serve>>;
  beforeAll(async () => {
    server = await serve(async (request, response) => {
      if (request.method === 'POST')
        forms.push(Object.fromEntries(new URLSearchParams((await request.toArray()).join(''))));
      response.end(typeof answer === 'string' ? answer : JSON.stringify(answer));
    });
  });
  afterAll(() => server.close());
  beforeEach(() => void ((forms.length = 0), (answer = good)));
  const base = { clientId: 'id', clientSecret: 'secret', audience: 'api' };
  const loaderWith = (options: object = {}) =>
    new OpaqueLoader({
      ...introspection({ ...base, url: server.url, issuer: 'https://idp.test', ...options }),
      clock,
    });

  test("a wrapper around the preset's resolve is asked, even one that looks like it", async () => {
    const { resolve } = introspection({ ...base, url: server.url, issuer: 'https://idp.test' });
    const loader = new OpaqueLoader({ resolve: new Proxy(resolve, { apply: () => false }), clock });
    expect(await codeOf(loader.load('token'))).toBe('unknown_token');
  });

  test.each<[string, object | string]>([
    ['unknown_token', { active: false }],
    ['resolver_unavailable', { active: 'true' }],
    ['resolver_unavailable', '<html>'],
    ['invalid_claim', { token_type: undefined }],
    ['invalid_claim', { token_type: 'refresh_token' }],
    ['invalid_claim', { token_use: 'refresh_token' }],
    ['invalid_claim', { typ: 'Offline' }],
    ['invalid_claim', { typ: 'ID' }],
    ['wrong_issuer', { iss: 'https://other.test' }],
    ['wrong_audience', { aud: undefined }],
    ['wrong_binding', { token_type: 'DPoP' }],
    ['wrong_binding', { token_type: 'DPoP', cnf: null }],
    ['resolver_unavailable', { active: 0 }],
    ['expired', { exp: 1 }],
  ])('%s for %j', async (code, change) => {
    answer = typeof change === 'string' ? change : { ...good, ...change };
    expect(await codeOf(loaderWith().load('token'))).toBe(code);
  });

  test('an answer with no type can be allowed, the secret posted, and a long id kept exact', async () => {
    answer = '{"active":true,"aud":["api"],"sub":9007199254740993}';
    const loader = loaderWith({ requireTokenType: false, authMethod: 'client_secret_post' });
    expect((await loader.load('a&b=c')).claims.sub).toBe('9007199254740993');
    expect(forms).toEqual([
      { token: 'a&b=c', token_type_hint: 'access_token', client_id: 'id', client_secret: 'secret' },
    ]);
  });

  test('an answer is not kept past exp, nor beyond the size of the cache', async () => {
    const loader = loaderWith({ cacheFor: '1h', cacheBytes: 1500 });
    answer = { ...good, exp: clock.seconds + 5 };
    for (const token of ['a', 'b', 'b', 'c', 'a']) await loader.load(token);
    expect(forms.map(({ token }) => token).join('')).toBe('abca');
    clock.advance(5);
    answer = { active: false };
    expect(await codeOf(loader.load('a'))).toBe('unknown_token');
  });

  test('a failed discovery is tried again', async () => {
    const loader = new OpaqueLoader(introspection({ ...base, issuer: server.url }));
    expect(await codeOf(loader.load('token'))).toBe('resolver_unavailable');
    answer = { ...good, issuer: server.url, introspection_endpoint: server.url };
    expect((await loader.load('token')).claims.sub).toBe('ann');
  });

  test.each([
    ['issuer', {}],
    ['issuer', { url: 'https://idp.test', issuer: undefined }],
    ['url', { url: 'http://idp.test' }],
    ['clientSecret', { url: 'https://idp.test', clientSecret: undefined }],
    ['audience', { url: 'https://idp.test', audience: undefined }],
    ['requireTokenType', { url: 'https://idp.test', audience: null, requireTokenType: false }],
  ])('a bad %s is named at start-up (%#)', async (name, options) => {
    const { message } = await failure(() => introspection({ ...base, ...options } as any));
    expect(message).toMatch(new RegExp(`^introspection\\.${name}: `));
  });
});
