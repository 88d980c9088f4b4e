// A site with its own login: sessions and their routes on SQLite, reset links and API keys.
import { deepEqual, equal, match, notEqual } from 'node:assert/strict';
import { after, test } from 'node:test';
import { Body, Controller, Get, Inject, Injectable, Module, Post, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { Request, Response } from 'express';
import Database from 'libsql';
import {
  Anonymous,
  Authenticate,
  Claims,
  decodeUnverified,
  getSessionsToken,
  HttpSessions,
  InjectJwtBuilder,
  InjectJwtLoader,
  InjectSessions,
  JoseModule,
  JwtBuilder,
  JwtLoader,
  listHandlers,
  Revocations,
  type SessionClaimsResolver,
  SessionRoutesModule,
  Sessions,
} from 'nestjs-jose';
import { SqliteStore } from 'nestjs-jose/sql';
import { bearer, listen, SECRET } from './helpers.js';

const banned = new Set<string>();

@Injectable()
class CurrentClaims implements SessionClaimsResolver {
  async resolve({ sub }: { sub: string }) {
    return banned.has(sub) ? undefined : { roles: ['member'] };
  }
}

@Anonymous()
@Controller()
class LoginController {
  @Inject() private readonly http!: HttpSessions;
  @Inject() private readonly revocations!: Revocations;
  @InjectJwtBuilder('reset') private readonly resetBuilder!: JwtBuilder;
  @InjectJwtLoader('reset') private readonly resetLoader!: JwtLoader;

  @Post('sign-in')
  signIn(@Req() request: Request, @Res({ passthrough: true }) response: Response) {
    const { sub, device } = request.body;
    const refreshTokenIn = device === 'phone' ? 'body' : 'cookie';
    return this.http.start(request, response, { sub }, { device, refreshTokenIn });
  }

  @Post('forgot')
  async forgot(@Body('sub') sub: string) {
    return { link: await this.resetBuilder.create({ sub }) };
  }

  @Post('reset')
  async reset(@Body('link') link: string) {
    const { claims } = await this.resetLoader.consume<{ sub: string }>(link);
    await this.revocations.revokeSubject(claims);
  }
}

@Controller()
class AccountController {
  constructor(@InjectSessions('web') private readonly sessions: Sessions) {}

  @Get('me')
  async me(@Claims('sub') sub: string) {
    return { sub, devices: (await this.sessions.list(sub)).length };
  }

  @Get('billing')
  @Authenticate({ acr: 'mfa', maxLoginAge: '5m' })
  billing() {}

  @Get('reports')
  @Authenticate('apiKey', { scopes: 'reports' })
  reports(@Claims('sub') sub: string) {
    return { sub };
  }
}

const own = { keys: 'own', algorithm: 'ES256', issuer: 'https://api.example' } as const;
const jose = JoseModule.forRoot({
  store: new SqliteStore(new Database(':memory:')),
  storeSecret: SECRET,
  keySets: { own: { rotate: { algorithm: 'ES256', every: '30d' } } },
  jwt: {
    builders: { access: { ...own, audience: 'web' }, reset: { ...own, audience: 'reset' } },
    loaders: {
      access: { fromBuilder: 'access', revocation: true },
      reset: { fromBuilder: 'reset', revocation: true },
    },
  },
  opaque: {
    loaders: {
      apiKey: {
        tokenFrom: { header: 'x-api-key' },
        resolve: (key: string) => key === 'key-1' && { sub: 'robot', scope: 'reports' },
      },
    },
  },
  sessions: { web: { builder: 'access', claims: CurrentClaims } },
  guard: { global: true, loaders: 'access' },
  strict: true,
});

@Module({
  imports: [jose, SessionRoutesModule.register({ sessions: 'web' })],
  controllers: [LoginController, AccountController],
  providers: [CurrentClaims],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['error'] });
const send = await listen(app);
after(() => app.close());

const cookieOf = ({ headers }: { headers: Headers }) => ({
  cookie: headers.getSetCookie()[0].split(';')[0],
});
const signIn = (sub: string, device = 'laptop') => send('POST /sign-in', {}, { sub, device });

test('a browser signs in, refreshes and logs out by its cookie', async () => {
  const login = await signIn('ann');
  match(login.headers.get('set-cookie')!, /^__Host-refresh-web=.*HttpOnly/);
  equal(login.body.refreshToken, undefined);

  const refreshed = await send('POST /auth/refresh', cookieOf(login));
  notEqual(cookieOf(refreshed).cookie, cookieOf(login).cookie);
  equal(refreshed.headers.get('cache-control'), 'no-store');
  const { accessToken, sessionId, expiresIn } = refreshed.body;
  deepEqual([sessionId, expiresIn], [login.body.sessionId, 900]);
  deepEqual(decodeUnverified(accessToken).claims.roles, ['member']);
  deepEqual((await send('GET /me', bearer(accessToken))).body, { sub: 'ann', devices: 1 });

  const foreign = { ...cookieOf(refreshed), origin: 'https://other.example' };
  equal((await send('POST /auth/refresh', foreign)).body.code, 'wrong_origin');
  equal((await send('POST /auth/logout', cookieOf(refreshed))).status, 204);
  equal((await send('GET /me', bearer(accessToken))).body.code, 'revoked');
  const late = await send('POST /auth/refresh', cookieOf(refreshed));
  deepEqual([late.status, late.body.code], [401, 'invalid_refresh_token']);
});

test('a user lists devices, and ends one and then the others', async () => {
  const laptop = bearer((await signIn('bob')).body.accessToken);
  const tablet = (await signIn('bob', 'tablet')).body;
  const { refreshToken } = (await signIn('bob', 'phone')).body;
  async function devices() {
    const list: { device: string; current: boolean }[] = (await send('GET /auth/sessions', laptop))
      .body;
    return list.map(({ device, current }) => (current ? `this ${device}` : device)).sort();
  }
  deepEqual(await devices(), ['phone', 'tablet', 'this laptop']);
  const phone = (await send('POST /auth/refresh', {}, { refreshToken })).body;
  equal(typeof phone.refreshToken, 'string');

  equal((await send(`DELETE /auth/sessions/${tablet.sessionId}`, laptop)).status, 204);
  deepEqual(await devices(), ['phone', 'this laptop']);
  equal((await send('DELETE /auth/sessions/others', laptop)).status, 204);
  deepEqual(await devices(), ['this laptop']);
  equal((await send('GET /me', bearer(phone.accessToken))).status, 401);
});

test('the claims hook ends the session of a banned user', async () => {
  const login = await signIn('cy');
  banned.add('cy');
  equal((await send('POST /auth/refresh', cookieOf(login))).status, 401);
  deepEqual(await app.get<Sessions>(getSessionsToken('web')).list('cy'), []);
});

test("a reset link works once, and ends the user's sessions", async () => {
  const login = await signIn('di');
  const { link } = (await send('POST /forgot', {}, { sub: 'di' })).body;
  equal((await send('GET /me', bearer(link))).status, 401);
  equal((await send('POST /reset', {}, { link })).status, 201);
  equal((await send('POST /reset', {}, { link })).status, 401);
  equal((await send('POST /auth/refresh', cookieOf(login))).status, 401);
});

test('a route asks for a stronger login', async () => {
  const reply = await send('GET /billing', bearer((await signIn('ed')).body.accessToken));
  deepEqual([reply.status, reply.body.code], [401, 'insufficient_user_authentication']);
});

test('an API key opens its route, and the list of handlers says so', async () => {
  deepEqual((await send('GET /reports', { 'x-api-key': 'key-1' })).body, { sub: 'robot' });
  equal((await send('GET /reports', { 'x-api-key': 'key-2' })).body.code, 'unknown_token');
  const handlers = new Map(listHandlers(app).map((each) => [each.handler, each]));
  const { route, access, loaders, transport } = handlers.get('AccountController.reports')!;
  deepEqual([route, access, loaders, transport], ['GET /reports', 'required', ['apiKey'], 'http']);
  equal(handlers.get('LoginController.signIn')!.access, 'open');
});
