import { randomUUID } from 'node:crypto';
import { Body, Controller, Get, Inject, Injectable, Post, Req, Res } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { calculateJwkThumbprint, exportJWK, generateKeyPair, SignJWT } from 'jose';
import {
  Anonymous,
  Claims,
  getSessionsToken,
  HttpSessions,
  JoseModule,
  JoseRegistry,
  MemoryStore,
  SessionRoutesModule,
  TokenCookie,
  withJwtSecurity,
} from 'nestjs-jose';
import { ADAPTERS, bearer, compile, type RunningApp, startApp } from '../support/app.js';
import { failure, newKey, TestClock } from '../support/helpers.js';
import { claimsOf, HOUR, ISSUER, Line, SECRET } from './setup.js';

const NAME = '__Host-refresh-web';
const PARTNER = 'https://partner.example';

@Injectable()
class CurrentClaims {
  answer = (claims: object): unknown => claims;
  resolve(claims: object): any {
    return this.answer(claims);
  }
}

@Controller()
class LoginController {
  constructor(@Inject(HttpSessions) private readonly http: HttpSessions) {}

  @Anonymous()
  @Post('sign-in')
  signIn(@Req() request: any, @Res({ passthrough: true }) response: any, @Body() body: any) {
    return this.http.start(request, response, { sub: body.sub }, body.options);
  }

  @Get('me')
  me(@Claims('sub') sub: string) {
    return { sub };
  }
}

function joseOptions(more: object = {}): any {
  const builder = (issuer: string) => ({
    keys: newKey('HS256'),
    algorithm: 'HS256',
    issuer,
    audience: 'web',
  });
  return {
    jwt: {
      builders: { access: builder(ISSUER), partner: builder(PARTNER) },
      loaders: {
        access: { fromBuilder: 'access', revocation: true },
        partner: { fromBuilder: 'partner' },
      },
    },
    store: new MemoryStore(),
    sessions: { web: { builder: 'access', claims: CurrentClaims } },
    guard: {
      global: true,
      loaders: ['access', 'partner'],
      dpop: 'optional',
      allowedOrigins: ['https://app.example'],
    },
    ...more,
  };
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const clock = new TestClock();
  const store = new Line(new MemoryStore());
  let running: RunningApp;

  beforeAll(async () => {
    const dpop = { nonce: { secret: SECRET } };
    const useFactory = () => joseOptions({ clock, store, storeSecret: SECRET, dpop, strict: true });
    running = await startApp(
      {
        imports: [
          JoseModule.forRootAsync({ useFactory, names: { sessions: ['web'] } }),
          SessionRoutesModule.register({ sessions: 'web' }),
        ],
        controllers: [LoginController],
        providers: [CurrentClaims],
      },
      { adapter },
    );
  });
  afterAll(() => running.close());
  afterEach(() => {
    store.mend();
    running.app.get(CurrentClaims).answer = (claims: object) => claims;
  });

  async function send(route: string, headers: object = {}, body?: unknown) {
    const [method, path] = route.split(' ');
    const response = await fetch(running.url + path, {
      method,
      headers: { ...(body !== undefined && { 'content-type': 'application/json' }), ...headers },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    const setCookie = response.headers.get('set-cookie');
    return {
      status: response.status,
      body: text && JSON.parse(text),
      headers: Object.fromEntries(response.headers),
      setCookie,
      /** What a browser would send next. */
      jar: { cookie: setCookie?.split(';')[0] ?? '' },
    };
  }

  const signIn = (sub: string = randomUUID(), options?: object, headers = {}) =>
    send('POST /sign-in', headers, { sub, options });
  const refresh = (headers: object, body?: unknown) => send('POST /auth/refresh', headers, body);
  const as = (login: { body: any }) => bearer(login.body.accessToken);

  test('a browser gets its refresh token in a cookie, and never in a body', async () => {
    const login = await signIn('ann');
    const refreshed = await refresh(login.jar);

    for (const { setCookie, body, headers } of [login, refreshed]) {
      expect(setCookie!.replace(/=[\w-]{72};/, '=…;')).toBe(
        `${NAME}=…; Max-Age=2592000; Path=/; HttpOnly; Secure; SameSite=Strict`,
      );
      expect(Object.keys(body)).toEqual(['accessToken', 'expiresIn', 'sessionId']);
      expect(headers['cache-control']).toBe('no-store');
    }
    expect(refreshed.jar).not.toEqual(login.jar);
    expect((await send('GET /me', as(refreshed))).body).toEqual({ sub: 'ann' });
    expect(await running.app.get(getSessionsToken('web')).list('ann')).toHaveLength(1);
  });

  test('a mobile app sends and gets it in the body, from any origin', async () => {
    const origin = { origin: 'capacitor://localhost' };
    const login = await signIn(undefined, { refreshTokenIn: 'body' }, origin);
    const refreshed = await refresh(origin, { refreshToken: login.body.refreshToken });
    const { refreshToken } = refreshed.body;

    const logout = await send('POST /auth/logout', origin, { refreshToken });

    expect([login, refreshed, logout]).toMatchObject(
      [201, 200, 204].map((status) => ({ status, setCookie: null })),
    );
    expect((await refresh({}, { refreshToken })).body.code).toBe('invalid_refresh_token');
  });

  test('parallel renders all get a page, and each reply sets the cookie that works', async () => {
    const { jar } = await signIn();

    const replies = await Promise.all(Array.from({ length: 8 }, () => refresh(jar)));
    replies.push(await refresh(jar));

    expect(new Set(replies.map((reply) => reply.jar.cookie)).size).toBe(1);
    for (const reply of replies) expect((await send('GET /me', as(reply))).status).toBe(200);
    clock.advance(HOUR);
    expect((await refresh(replies[0]!.jar)).status).toBe(200);
  });

  test('no refusal and no failure touches the cookie', async () => {
    const { jar } = await signIn();
    const hook = running.app.get(CurrentClaims);
    const replies = [
      await refresh({}),
      await refresh({ cookie: `${NAME}=damaged` }),
      await refresh({ cookie: `${jar.cookie}; ${(await signIn()).jar.cookie}` }),
      await refresh(jar, { refreshToken: { $ne: '' } }),
    ];
    hook.answer = () => Promise.reject(new Error('The database is down.'));
    replies.push(await refresh(jar));
    hook.answer = () => ({ exp: 1 });
    replies.push(await refresh(jar));
    hook.answer = (claims: object) => claims;
    store.cutAt(1);
    replies.push(await refresh(jar), await send('POST /auth/logout', jar));
    store.mend();

    expect(replies.map(({ status }) => status)).toEqual([401, 401, 400, 400, 503, 500, 503, 503]);
    for (const { setCookie, headers } of replies) {
      expect([setCookie, headers['cache-control']]).toEqual([null, 'no-store']);
    }
    expect(running.logs.join()).toContain('The database is down.');
    expect(running.logs.join()).not.toContain(jar.cookie.slice(-40));
    clock.advance(HOUR);
    expect((await refresh(jar)).status).toBe(200);
  });

  test('another origin can neither sign in, refresh nor log out, unless it is allowed', async () => {
    const { jar } = await signIn();
    const foreign = { ...jar, origin: 'https://other.example', 'sec-fetch-site': 'same-site' };

    expect([
      await signIn(undefined, undefined, foreign),
      await refresh(foreign),
      await send('POST /auth/logout', foreign),
    ]).toMatchObject(
      Array(3).fill({ status: 403, setCookie: null, body: { code: 'wrong_origin' } }),
    );
    expect((await refresh({ ...foreign, origin: 'https://app.example' })).status).toBe(200);
    expect((await signIn(undefined, { checkOrigin: false }, foreign)).status).toBe(201);
  });

  test('logout finds the cookie, clears it, and ends the access token', async () => {
    const login = await signIn();
    expect((await send('POST /auth/logout', as(login))).body.code).toBe('missing_token');

    const logout = await send('POST /auth/logout', login.jar, {});

    expect(logout).toMatchObject({
      status: 204,
      setCookie: expect.stringContaining('=; Max-Age=0'),
    });
    expect((await send('GET /me', as(login))).body.code).toBe('revoked');
    expect((await refresh(login.jar)).status).toBe(401);
    expect((await send('POST /auth/logout', login.jar)).status).toBe(204);
  });

  test('a user lists and ends their own sessions, and nobody else can', async () => {
    const sub = randomUUID();
    const laptop = await signIn(sub, undefined, { 'user-agent': 'Laptop' });
    const phone = await signIn(sub, { device: 'Phone' });
    const tablet = await signIn(sub, { device: 'Tablet' });
    const stranger = await signIn();
    const partner = running.app.get(JoseRegistry).jwtBuilder('partner');
    const namesake = bearer(await partner.create({ sub, sid: laptop.body.sessionId }));
    const endPhone = `DELETE /auth/sessions/${phone.body.sessionId}`;

    expect((await send(endPhone, as(stranger))).status).toBe(404);
    for (const route of ['GET /auth/sessions', endPhone, 'DELETE /auth/sessions/others']) {
      for (const headers of [laptop.jar, namesake]) {
        expect((await send(route, headers)).status).toBe(401);
      }
    }
    expect(await send('GET /auth/sessions', as(laptop))).toMatchObject({
      headers: { 'cache-control': 'no-store' },
      body: [
        { device: 'Laptop', current: true, createdAt: new Date(clock.time).toISOString() },
        { device: 'Phone', current: false },
        { device: 'Tablet', current: false },
      ],
    });

    const statuses = () =>
      Promise.all(
        [laptop, phone, tablet, stranger].map(
          async (each) => (await send('GET /me', as(each))).status,
        ),
      );
    expect((await send(endPhone, as(laptop))).status).toBe(204);
    expect(await statuses()).toEqual([200, 401, 200, 200]);
    expect((await send('DELETE /auth/sessions/others', as(laptop))).status).toBe(204);
    expect(await statuses()).toEqual([200, 401, 401, 200]);
  });

  test('a bound session refreshes only with a proof by its key, and a nonce', async () => {
    const [own, other] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
    const proof = async (pair: typeof own, path: string, nonce?: string) => ({
      dpop: await new SignJWT({ htm: 'POST', htu: running.url + path, jti: randomUUID(), nonce })
        .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(pair.publicKey) })
        .setIssuedAt(clock.seconds)
        .sign(pair.privateKey),
    });
    expect((await signIn('dee', { dpop: true })).body.code).toBe('invalid_dpop_proof');
    const asked = await signIn('dee', { dpop: true }, await proof(own, '/sign-in'));
    expect(asked.body.code).toBe('use_dpop_nonce');
    const nonce = asked.headers['dpop-nonce'];
    const { jar } = await signIn('dee', { dpop: true }, await proof(own, '/sign-in', nonce));
    const refreshBy = async (pair: typeof own) =>
      refresh({ ...jar, ...(await proof(pair, '/auth/refresh', nonce)) });

    expect((await refresh(jar)).body.code).toBe('wrong_binding');
    expect((await refreshBy(other)).body.code).toBe('wrong_binding');
    expect(claimsOf((await refreshBy(own)).body.accessToken).cnf).toEqual({
      jkt: await calculateJwkThumbprint(await exportJWK(own.publicKey)),
    });

    // The next try needs the cookie, so a request for a nonce leaves it.
    const logOut = async (given?: string) =>
      send('POST /auth/logout', { ...jar, ...(await proof(own, '/auth/logout', given)) });
    expect(await logOut()).toMatchObject({ body: { code: 'use_dpop_nonce' }, setCookie: null });
    expect((await logOut(nonce)).setCookie).toContain('=; Max-Age=0');
    expect((await refreshBy(own)).body.code).toBe('invalid_refresh_token');
  });

  test('the routes show in Swagger', () => {
    const create = () => SwaggerModule.createDocument(running.app, new DocumentBuilder().build());
    for (const { paths } of [create(), withJwtSecurity(running.app, create)] as any[]) {
      const { post } = paths['/auth/refresh'];
      const json = (part: any) => part.content['application/json'].schema;
      expect(post.security ?? []).toEqual([]);
      expect(post.requestBody.required).toBe(false);
      expect(json(post.requestBody).properties).toHaveProperty('refreshToken');
      expect(json(post.responses[200]).required).toContain('accessToken');
      expect(paths['/auth/logout'].post.responses).toHaveProperty('204');
      expect(paths['/auth/sessions'].get.security).toContainEqual({ bearer: [] });
      expect(paths['/auth/sessions/others'].delete.security).toContainEqual({ bearer: [] });
      expect(paths['/auth/sessions/{sessionId}'].delete.parameters).toMatchObject([
        { name: 'sessionId', in: 'path' },
      ]);
    }
  });
});

test.each(['opaque', 'v4.local.opaque'])('a cookie holds %s for the browser session', (token) => {
  const cookies: string[] = [];
  new TokenCookie({ name: 'id' }).set({ header: (_name, value) => cookies.push(value) }, token);
  expect(cookies).toEqual([`id=${token}; Path=/; HttpOnly; Secure; SameSite=Lax`]);
});

test('two registrations keep their own paths, cookies and sessions, under a prefix', async () => {
  const sessions = { web: { builder: 'access' }, app: { builder: 'access' } };
  const useFactory = async () => ({ cookie: { path: '/api/web', sameSite: 'lax' as const } });
  const running = await startApp(
    {
      imports: [
        JoseModule.forRoot(joseOptions({ sessions })),
        SessionRoutesModule.registerAsync({ sessions: 'web', path: 'web', useFactory }),
        SessionRoutesModule.register({ sessions: 'app', path: 'app', cookie: false }),
      ],
    },
    { setUp: (app) => app.setGlobalPrefix('api') },
  );
  try {
    const { refreshToken } = await running.app
      .get(JoseRegistry)
      .sessions('web')
      .start({ sub: 'a' });
    const cookie = `__Secure-refresh-web=${refreshToken}`;

    expect((await running.call('POST /api/app/refresh', { cookie })).body.code).toBe(
      'missing_token',
    );
    const { headers } = await running.call('POST /api/web/refresh', { cookie });
    expect(headers['set-cookie'][0]).toMatch(/^__Secure-refresh-web=.*Path=\/api\/web.*=Lax$/);
  } finally {
    await running.close();
  }
});

test.each([
  [{ sessions: 'wbe' }, /^SessionRoutesModule.sessions: "wbe" is not the name .* web/],
  [{ sessions: 'web', path: 'auth/:id' }, /^SessionRoutesModule.path: must be a plain path/],
  [
    { sessions: 'web', cookie: { httpOnly: false } },
    /^SessionRoutesModule.cookie.httpOnly: is not/,
  ],
  [{ sessions: 'web', cookie: { secure: false, sameSite: 'none' } }, /Module.cookie.secure: must/],
  [{ sessions: 'web', loader: 'acess' }, /"acess" is not the name/],
])('the routes refuse %j at start-up', async (options: any, message) => {
  const start = async () => {
    const imports = [JoseModule.forRoot(joseOptions()), SessionRoutesModule.register(options)];
    await (await compile({ imports })).module.init();
  };
  expect((await failure(start)).message).toMatch(message);
});

test.each([
  [
    { store: undefined, jwt: { builders: joseOptions().jwt.builders } },
    /^sessions.web: has only the default memory store/,
  ],
  [{ revocations: { maxTokenAge: '7d' } }, /^sessions.web.idleTimeout: is longer than revocations/],
  [{ sessions: { web: { builder: 'acess' } } }, /^sessions.web.builder: "acess" is not the name/],
])('a strict module refuses unsafe or wrong sessions: %#', async (options, message) => {
  const imports = [JoseModule.forRoot(joseOptions({ strict: true, ...options }))];
  expect((await failure(compile({ imports }))).message).toMatch(message);
});
