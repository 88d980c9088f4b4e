import { Auth } from '@auth/core';
import { encode } from '@auth/core/jwt';
import Credentials from '@auth/core/providers/credentials';
import { hkdfSync } from 'node:crypto';
import { Controller, Get, Post } from '@nestjs/common';
import { EncryptJWT } from 'jose';
import * as jose from 'nestjs-jose';
import { noteOn } from '../../lib/keys/sources/resolve-keys.js';
import { bearer } from '../support/app.js';
import { b64, failure, newKey, serve } from '../support/helpers.js';
import { closing, guarded, minter, publish, RSA_KEY, seconds } from './support.js';

const GUID = 'aaaaaaaa-0000-1111-2222-333333333333';
const EC_KEY = newKey('ES256', { kid: 'ec' });
const keys = [RSA_KEY.toPublic(), EC_KEY.toPublic()];
const IAP = '/projects/1/global/backendServices/2';
const albArn = (partition = 'aws', region = 'eu-west-1') =>
  `arn:${partition}:elasticloadbalancing:${region}:123456789012:loadbalancer/app/web/50dc`;
const pool = 'cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Ab1';
const ofFirebase = { aud: 'p', auth_time: 1 };

/** Each preset with its least options, and the claims of a token that it takes. */
const PRESETS: Record<string, [options: object, claims: object]> = {
  okta: [
    { issuer: 'https://a.okta.com/oauth2/default', audience: 'api' },
    { iss: 'https://a.okta.com/oauth2/default', cid: 'app' },
  ],
  clerk: [
    { issuer: 'https://clerk.a.example', authorizedParties: 'https://a.example' },
    { iss: 'https://clerk.a.example', azp: 'https://a.example' },
  ],
  zitadel: [
    { issuer: 'https://a.zitadel.cloud', projectId: '10', organizationId: '20' },
    { iss: 'https://a.zitadel.cloud', aud: ['app', '10'], client_id: 'app' },
  ],
  azureB2c: [
    { tenantName: 'shop', tenantId: GUID, policy: 'B2C_1_in', clientId: 'api' },
    { iss: `https://shop.b2clogin.com/${GUID}/v2.0/`, tfp: 'B2C_1_in', azp: 'app', nonce: 'n' },
  ],
  cloudflareAccess: [
    { team: 'shop', audience: 'api' },
    { iss: 'https://shop.cloudflareaccess.com', aud: ['api'], type: 'app' },
  ],
  googleIap: [{ audience: IAP }, { iss: 'https://cloud.google.com/iap', aud: IAP }],
  githubActions: [
    { audience: 'api', repositoryId: 7 },
    {
      iss: 'https://token.actions.githubusercontent.com',
      repository_id: '7',
      repository_owner_id: '3',
    },
  ],
  oidc: [{ issuer: 'https://idp.example', audience: 'api' }, { iss: 'https://idp.example' }],
  google: [{ clientId: 'api' }, { iss: 'accounts.google.com' }],
  apple: [{ clientId: 'api' }, { iss: 'https://appleid.apple.com' }],
  auth0: [{ domain: 'shop.auth0.com', audience: 'api' }, { iss: 'https://shop.auth0.com/' }],
  cognito: [
    { userPoolId: 'eu-west-1_Ab1', clientId: 'app' },
    { iss: `https://${pool}`, token_use: 'access', client_id: 'app' },
  ],
  awsAlb: [{ albArn: albArn() }, {}],
  entra: [
    { tenantId: GUID, clientId: 'api' },
    { iss: `https://sts.windows.net/${GUID}/`, tid: GUID },
  ],
  keycloak: [
    { url: 'https://sso.example', realm: 'r', audience: 'api' },
    { iss: 'https://sso.example/realms/r' },
  ],
  supabase: [
    { projectRef: 'abcd' },
    { iss: 'https://abcd.supabase.co/auth/v1', aud: 'authenticated', role: 'authenticated' },
  ],
  firebase: [{ projectId: 'p' }, { iss: 'https://securetoken.google.com/p', ...ofFirebase }],
  firebaseSessionCookie: [
    { projectId: 'p' },
    { iss: 'https://session.firebase.google.com/p', ...ofFirebase },
  ],
  firebaseAppCheck: [
    { projectId: 'p' },
    { iss: 'https://firebaseappcheck.googleapis.com/1', aud: ['projects/p'] },
  ],
};

const preset = (name: string, options = {}) => jose[name]({ ...PRESETS[name][0], ...options });

function mint(name: string, claims = {}, header = {}) {
  const usual = { aud: 'api', ...PRESETS[name][1] };
  const sign = ['googleIap', 'awsAlb'].includes(name)
    ? minter(usual, EC_KEY, 'ES256')
    : minter(usual);
  return sign(claims, { signer: albArn(), ...header });
}

/** With local keys, so that no preset's own URL is fetched. */
async function verdictOf(name: string, claims = {}, options = {}, header = {}) {
  const loader = new jose.JwtLoader(preset(name, { keys, ...options }));
  return loader.load(await mint(name, claims, header)).then(
    () => 'ok',
    (error) => error.code,
  );
}

const LOGOUT = { events: { 'http://schemas.openid.net/event/backchannel-logout': {} } };

test.each(Object.keys(PRESETS))(
  '%s takes its token, and no logout or event token',
  async (name) => {
    expect(await verdictOf(name)).toBe('ok');
    for (const events of [LOGOUT.events, { 'urn:example:event': {} }, Object.keys(LOGOUT.events)]) {
      expect(await verdictOf(name, { events })).toBe('invalid_claim');
    }
    for (const typ of ['logout+jwt', 'application/SecEvent+JWT']) {
      expect(await verdictOf(name, {}, {}, { typ })).toBe('invalid_header');
    }
    // An app's own claim of that name.
    for (const events of [['gig'], { gig: true }])
      expect(await verdictOf(name, { events })).toBe('ok');
  },
);

test('a loader that asks for logout tokens alone gets them', async () => {
  const header = { typ: 'logout+jwt' };
  expect(await verdictOf('oidc', LOGOUT, header, header)).toBe('ok');
  expect(await verdictOf('oidc', LOGOUT, { typ: ['JWT', 'logout+jwt'] })).toBe('invalid_claim');
  expect(await verdictOf('oidc', { sub: undefined, events: '{"type":"x"}' })).toBe('invalid_claim');
});

test.each([
  ['okta', { cid: undefined }, {}, 'invalid_claim'],
  ['okta', {}, { clientId: 'other' }, 'wrong_audience'],
  ['okta', { iss: 'https://a.okta.com/oauth2/other' }, {}, 'wrong_issuer'],
  ['clerk', { azp: 'https://b.example' }, {}, 'wrong_audience'],
  ['clerk', { azp: undefined }, {}, 'wrong_audience'],
  ['clerk', { azp: undefined }, { authorizedParties: null }, 'ok'],
  ['clerk', { sts: 'pending' }, {}, 'invalid_claim'],
  ['clerk', { sts: 'active' }, {}, 'ok'],
  ['zitadel', { aud: ['app', '11'] }, {}, 'wrong_audience'],
  ['zitadel', { at_hash: 'h' }, {}, 'invalid_claim'],
  ['zitadel', {}, { clientId: 'other' }, 'wrong_audience'],
  ['azureB2c', { tfp: 'B2C_1_reset' }, {}, 'invalid_claim'],
  ['azureB2c', { tfp: undefined }, {}, 'invalid_claim'],
  ['azureB2c', { tfp: undefined, acr: 'b2c_1_in' }, {}, 'ok'],
  ['azureB2c', { iss: `https://shop.b2clogin.com/tfp/${GUID}/b2c_1_in/v2.0/` }, {}, 'ok'],
  ['azureB2c', { iss: `https://id.example/${GUID}/v2.0/` }, { domain: 'id.example' }, 'ok'],
  ['azureB2c', { azp: undefined }, {}, 'invalid_claim'],
  ['azureB2c', { azp: undefined }, { tokenUse: 'id' }, 'ok'],
  ['azureB2c', {}, { tokenUse: 'id' }, 'invalid_claim'],
  ['cloudflareAccess', { sub: '', common_name: 'ci.access' }, {}, 'invalid_claim'],
  ['cloudflareAccess', { sub: '', common_name: 'ci.access' }, { allowServiceTokens: true }, 'ok'],
  ['cloudflareAccess', { sub: '' }, { allowServiceTokens: true }, 'invalid_claim'],
  ['cloudflareAccess', { type: 'org' }, {}, 'invalid_claim'],
  ['cloudflareAccess', {}, { team: 'https://Shop.cloudflareaccess.com/' }, 'ok'],
  ['googleIap', { aud: `${IAP}2` }, {}, 'wrong_audience'],
  ['googleIap', { hd: 'b.example' }, { hostedDomain: 'a.example' }, 'invalid_claim'],
  ['githubActions', { repository_id: '8' }, {}, 'invalid_claim'],
  ['githubActions', { repository_id: undefined }, {}, 'missing_claim'],
  ['githubActions', {}, { repositoryOwnerId: ['3', 4] }, 'ok'],
  ['githubActions', {}, { repositoryOwnerId: 4 }, 'invalid_claim'],
  ['githubActions', { ref: 'refs/pull/1/merge' }, { ref: 'refs/heads/main' }, 'invalid_claim'],
  ['githubActions', {}, { environment: 'production' }, 'missing_claim'],
  ['oidc', { iss: 'http://idp:8080' }, { issuer: 'http://idp:8080' }, 'ok'],
  ['keycloak', { iss: 'http://sso:8080/realms/r' }, { url: 'http://sso:8080' }, 'ok'],
])('%s, for claims %j and options %j, says %s', async (name, claims, options, expected) => {
  expect(await verdictOf(name, claims, options)).toBe(expected);
});

test('clerk refuses the tokens of OAuth apps', async () => {
  expect(await verdictOf('clerk', {}, {}, { typ: 'at+jwt' })).toBe('invalid_header');
});

describe("clerk's other kinds of token", () => {
  const [session, template, machine, idToken] = [111, 222, 333, 444].map((n) => `cl_B7d4PD${n}AAA`);
  const forThisApp = { audience: 'api' };

  test.each([
    [session, {}, {}, 'ok'],
    [undefined, {}, {}, 'ok'],
    [template, {}, {}, 'invalid_header'],
    [template, {}, { audience: null }, 'invalid_header'],
    [template, { aud: 'vendor' }, forThisApp, 'wrong_audience'],
    [template, { aud: 'api' }, forThisApp, 'ok'],
    [machine, { aud: 'api' }, forThisApp, 'invalid_header'],
    [machine, { azp: undefined }, { authorizedParties: null }, 'invalid_header'],
    [undefined, { sub: 'mch_1', azp: undefined }, { authorizedParties: null }, 'invalid_claim'],
    [idToken, {}, {}, 'invalid_header'],
    [[session], {}, {}, 'invalid_header'],
    ['', {}, {}, 'invalid_header'],
  ])('cat %j with claims %j and options %j is %s', async (cat, claims, options, verdict) => {
    expect(await verdictOf('clerk', claims, options, { cat })).toBe(verdict);
  });
});

test('the guard finds each token in its place, and reads its roles and scopes', async () => {
  @Controller()
  class Organization {
    @Get('org')
    @jose.Authenticate({ roles: 'org:admin' })
    manage() {}
  }
  const names = ['okta', 'clerk', 'zitadel', 'cloudflareAccess', 'googleIap'];
  const { verdict } = await guarded(
    names.map((name) => preset(name, { keys })),
    {},
    [Organization],
  );
  const inHeader = (name: string) => (token: string) => ({ [name]: token });
  expect(await verdict(mint('cloudflareAccess'), '/me', inHeader('cf-access-jwt-assertion'))).toBe(
    'ok',
  );
  expect(await verdict(mint('googleIap'), '/me', inHeader('x-goog-iap-jwt-assertion'))).toBe('ok');
  expect(await verdict(mint('okta', { groups: ['admin'] }), '/admin')).toBe('ok');
  expect(await verdict(mint('okta', { scp: ['write'] }), '/write')).toBe('ok');

  expect(await verdict(mint('clerk', { o: { rol: 'admin' } }), '/org')).toBe('ok');
  expect(await verdict(mint('clerk', { org_role: 'org:admin' }), '/org')).toBe('ok');
  expect(await verdict(mint('clerk', { o: { rol: 'admin' } }), '/admin')).toBe('missing_role');

  const adminOf = (project: string, organization: string) =>
    verdict(
      mint('zitadel', {
        [`urn:zitadel:iam:org:project${project}:roles`]: { admin: { [organization]: 'a.example' } },
      }),
      '/admin',
    );
  expect(await adminOf(':10', '20')).toBe('ok');
  expect(await adminOf(':10', '21')).toBe('missing_role');
  expect(await adminOf(':11', '20')).toBe('missing_role');
  expect(await adminOf('', '20')).toBe('missing_role');
});

describe('options', () => {
  test.each([
    ['okta', {}, 'https://a.okta.com/oauth2/default/v1/keys'],
    ['clerk', {}, 'https://clerk.a.example/.well-known/jwks.json'],
    ['zitadel', {}, 'https://a.zitadel.cloud/oauth/v2/keys'],
    ['azureB2c', {}, 'https://shop.b2clogin.com/shop.onmicrosoft.com/b2c_1_in/discovery/v2.0/keys'],
    ['cloudflareAccess', {}, 'https://shop.cloudflareaccess.com/cdn-cgi/access/certs'],
    ['googleIap', {}, 'https://www.gstatic.com/iap/verify/public_key-jwk'],
    ['githubActions', {}, 'https://token.actions.githubusercontent.com'],
    [
      'awsAlb',
      { albArn: albArn('aws-cn', 'cn-north-1') },
      'https://public-keys.auth.elb.cn-north-1.amazonaws.com.cn/{kid}',
    ],
    [
      'entra',
      { issuer: 'https://login.microsoftonline.us/{tenantid}/v2.0' },
      `https://login.microsoftonline.us/${GUID}/discovery/v2.0/keys`,
    ],
    [
      'keycloak',
      { url: 'http://sso:8080', internalUrl: 'https://sso.example' },
      'https://sso.example/realms/r/protocol/openid-connect/certs',
    ],
  ])('%s with %j has its keys at %s', (name, options, url) => {
    expect(Object.values(preset(name, options).keys)).toEqual([url]);
  });

  test.each([
    ['okta', { issuer: 'https://a.okta.com' }, 'use introspection()'],
    ['okta', { issuer: 'http://okta:80/oauth2/a' }, 'okta().issuer: must be an https URL'],
    ['clerk', { authorizedParties: 'https://a.example/' }, 'must be an origin'],
    ['azureB2c', { policy: 'signin' }, 'must start with B2C_1_'],
    ['azureB2c', { tokenUse: 'both' }, 'must be one of access, id'],
    ['cloudflareAccess', { team: 'shop.example' }, 'must be the <team>'],
    ['googleIap', { audience: null }, 'googleIap().audience'],
    ['googleIap', { audience: '1.apps.googleusercontent.com' }, 'must be /projects/'],
    ['githubActions', { repositoryId: 'shop/api' }, 'must be the numeric ID'],
    ['awsAlb', { albArn: albArn('aws-iso', 'us-iso-east-1') }, 'key URL is not known'],
    ['awsAlb', { albArn: albArn('aws', 'cn-north-1') }, 'key URL is not known'],
    ['cognito', { userPoolId: 'eusc-de-east-1_Ab1' }, 'hosts are not known'],
    [
      'google',
      { fetchOptions: { url: 'https://a.example' } },
      'fetchOptions.url: is not an option',
    ],
    ['google', { fetchOptions: { timeout: 1 }, keys }, 'Put these in keys'],
  ])('%s refuses %j', async (name, options, message) => {
    expect((await failure(() => preset(name, options))).message).toContain(message);
  });

  test.each(Object.keys(PRESETS).slice(0, 7))(
    '%s does without none of its options',
    async (name) => {
      for (const option of Object.keys(PRESETS[name][0])) {
        const others = { ...PRESETS[name][0] };
        delete others[option];
        for (const options of [
          others,
          { ...others, [option]: undefined },
          { ...others, [option]: '' },
        ]) {
          const { message } = await failure(
            () => new jose.JwtLoader(jose[name]({ ...options, keys })),
          );
          expect(message).toContain(option);
        }
      }
    },
  );

  test('an unknown cloud starts with its keys given, and an issuer of Entra warns without', async () => {
    const albOptions = { albArn: albArn('aws-iso', 'us-iso-east-1') };
    expect(await verdictOf('awsAlb', {}, albOptions, { signer: albOptions.albArn })).toBe('ok');
    const issuer = 'https://shop.ciamlogin.com/{tenantid}/v2.0';
    expect(noteOn(preset('entra', { issuer }).keys).warning).toContain('issuer names another host');
    expect(noteOn(preset('entra').keys).warning).toBeUndefined();
  });

  test('plain http needs no option where a secret verifies, and allowHttp where keys are fetched', () => {
    const stack = { url: 'http://kong:8000', jwtSecret: 'x'.repeat(32) };
    expect(new jose.JwtLoader(jose.supabase(stack))).toBeInstanceOf(jose.JwtLoader);
    const options = preset('oidc', {
      issuer: 'http://idp:8080',
      fetchOptions: { allowHttp: true },
    });
    expect(options.keys).toEqual({ discover: 'http://idp:8080', allowHttp: true });
    expect(new jose.JwtLoader(options)).toBeInstanceOf(jose.JwtLoader);
  });

  test('cognito takes the keys of a listed http issuer from it, with allowHttp', () => {
    const issuer = 'http://localstack:4566/eu-west-1_Ab1';
    const options = preset('cognito', { issuer: [issuer], fetchOptions: { allowHttp: true } });
    expect(options.keys).toEqual({ url: `${issuer}/.well-known/jwks.json`, allowHttp: true });
  });

  test("tokenFrom takes the place of a preset's header", async () => {
    const { verdict } = await guarded(preset('googleIap', { keys, tokenFrom: 'authorization' }));
    expect(await verdict(mint('googleIap'))).toBe('ok');
  });
});

test('cognito takes keys from the host of the token, with fetchOptions, once one comes', async () => {
  expect(noteOn(preset('cognito').keys).urlsByIssuer).toEqual(
    new Map([[`https://issuer-${pool}`, `https://issuer-${pool}/.well-known/jwks.json`]]),
  );
  const otherKey = newKey('RS256', { kid: 'k1' });
  const seen: unknown[] = [];
  const first = await publish(RSA_KEY);
  const second = await closing(
    serve((request, response) => {
      seen.push(request.headers['x-key']);
      response.end(JSON.stringify({ keys: [otherKey.toPublic()] }));
    }),
  );
  const issuer = [first, second].map(({ url }) => `${url}/eu-west-1_Ab1`);
  const fetchOptions = { headers: { 'x-key': 'abc' } };
  const { verdict } = await guarded(preset('cognito', { issuer, fetchOptions }));
  const tokenOf = (at: number, key) => minter(PRESETS.cognito[1], key)({ iss: issuer[at] });
  expect(await verdict(tokenOf(0, RSA_KEY))).toBe('ok');
  expect(seen).toEqual([]);
  const token = await tokenOf(1, otherKey);
  for (let round = 0; round < 3; round++) expect(await verdict(token)).toBe('ok');
  expect(seen).toEqual(['abc']);
  expect(await verdict(tokenOf(1, RSA_KEY))).toBe('bad_signature');
});

test("supabase on a custom domain takes the project's own issuer, and hints at it", async () => {
  const { url, paths } = await publish(RSA_KEY);
  const { verdict } = await guarded(preset('supabase', { url }));
  expect(await verdict(mint('supabase'))).toBe('ok');
  expect(await verdict(mint('supabase', { iss: 'https://efgh.supabase.co/auth/v1' }))).toBe(
    'wrong_issuer',
  );
  expect(paths).toEqual(['/auth/v1/.well-known/jwks.json']);
  const without = await guarded(jose.supabase({ url }));
  expect(await without.verdict(mint('supabase'))).toBe('wrong_issuer');
  expect(without.logs.at(-1)).toContain('projectRef');
});

test("an emulator's token gets a hint", async () => {
  const { call, logs } = await guarded(preset('firebase', { keys }));
  const token = `${b64({ alg: 'none' })}.${(await mint('firebase')).split('.')[1]}.`;
  expect((await call('/me', bearer(token))).text).not.toContain('emulator');
  expect(logs.at(-1)).toContain('emulator: true');
});

describe('authJs', () => {
  const secret = 'a secret of thirty-two characters or more';
  const inCookie = (name: string) => (token: string) => ({ cookie: `${name}=${token}` });

  @Controller()
  class Orders {
    @Post('orders')
    order() {}
  }

  /** Signs in at the real library, in this process, and gives the session's cookies. */
  async function signIn(origin: string, name: string) {
    const providers = [Credentials({ authorize: () => ({ id: 'u1', name }) })];
    const config = { secret, providers, trustHost: true, basePath: '/auth' };
    const cookiesOf = (reply: Response) =>
      reply.headers.getSetCookie().map((line) => line.split(';')[0]);
    const csrf = await Auth(new Request(`${origin}/auth/csrf`), config);
    const login = new Request(`${origin}/auth/callback/credentials`, {
      method: 'POST',
      headers: { cookie: cookiesOf(csrf).join('; ') },
      body: new URLSearchParams((await csrf.json()) as any),
    });
    return cookiesOf(await Auth(login, config));
  }

  test.each([
    ['http://app.test', 3, 'authjs.session-token='],
    ['https://app.test', 3, '__Secure-authjs.session-token='],
    ['https://app.test', 7000, '__Secure-authjs.session-token.2='],
  ])(
    'reads the cookies of a login at %s with a name of %i, and checks the origin',
    async (origin, length, start) => {
      const name = 'n'.repeat(length);
      const cookies = await signIn(origin, name);
      expect(cookies.some((cookie) => cookie.startsWith(start))).toBe(true);
      const options = { strict: true, guard: { allowedOrigins: [origin] } };
      const { call } = await guarded(jose.authJs({ secret }) as any, options, [Orders]);
      const cookie = cookies.reverse().join('; ');
      expect((await call('/me', { cookie })).body).toMatchObject({ sub: 'u1', name });
      expect((await call('POST /orders', { cookie, origin })).status).toBe(201);
      expect((await call('POST /orders', { cookie, origin: 'https://b.example' })).body.code).toBe(
        'wrong_origin',
      );
    },
  );

  test('takes each listed secret, and no other secret, cookie or age', async () => {
    const salt = 'authjs.session-token';
    const { verdict } = await guarded(jose.authJs({ secret: [`new ${secret}`, secret] }) as any);
    const check = (change = {}) =>
      verdict(encode({ secret, salt, token: { sub: 'u1' }, ...change }), '/me', inCookie(salt));
    expect(await check()).toBe('ok');
    expect(await check({ secret: `new ${secret}` })).toBe('ok');
    expect(await check({ secret: `other ${secret}` })).toBe('unknown_key');
    expect(await check({ salt: 'authjs.state' })).toBe('unknown_key');
    expect(await check({ maxAge: -60 })).toBe('expired');
    expect(await check({ token: { sub: 'u1', ...LOGOUT } })).toBe('invalid_claim');
    expect(await verdict(mint('oidc'), '/me', inCookie(salt))).toBe('malformed');
  });

  test('reads a cookie of another name, and warns of a short secret', async () => {
    const { verdict, logs } = await guarded(
      jose.authJs({ secret: 'short', cookieName: 'sid' }) as any,
    );
    expect(logs).toEqual([expect.stringContaining('under 32 characters')]);
    expect(
      await verdict(encode({ secret: 'short', salt: 'sid', token: {} }), '/me', inCookie('sid')),
    ).toBe('ok');
  });

  test("reads version 4's sessions, but not the cookies of an unfinished sign-in", async () => {
    const key = new Uint8Array(
      hkdfSync('sha256', secret, '', 'NextAuth.js Generated Encryption Key', 32),
    );
    const { verdict } = await guarded(jose.authJs({ secret, version: 4 }) as any);
    const check = (claims: object) =>
      verdict(
        new EncryptJWT({ exp: seconds() + 60, ...claims })
          .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
          .encrypt(key),
        '/me',
        inCookie('next-auth.session-token'),
      );
    expect(await check({ sub: 'u1' })).toBe('ok');
    expect(await check({ value: 'a state' })).toBe('missing_claim');
  });

  test.each([{ secret: undefined }, { secret: [] }, { secret, version: 3 }])(
    'refuses %j',
    async (options) => {
      expect((await failure(() => jose.authJs(options as any))).message).toMatch(
        /^authJs\(\)\.(secret|version)/,
      );
    },
  );
});
