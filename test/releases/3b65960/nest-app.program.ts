// An API that takes Firebase's tokens and its own, through the guard and through Passport.
import { deepEqual, equal, match, ok } from 'node:assert/strict';
import { after, test } from 'node:test';
import { Controller, Get, Injectable, Module, Post, Req, Res, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import type { Request, Response } from 'express';
import {
  Anonymous,
  Authenticate,
  Claims,
  firebase,
  type FirebaseClaims,
  InjectJwtBuilder,
  InjectJwtLoader,
  JoseEvents,
  JoseModule,
  type JoseModuleOptions,
  JoseRegistry,
  JwtBuilder,
  type JwtClaims,
  JwtLoader,
  MemoryStore,
  Revocations,
  RotatingKeySource,
  TokenCookie,
  type UserContext,
  type UserResolver,
} from 'nestjs-jose';
import { FirebaseStrategy, JoseStrategy } from 'nestjs-jose/passport';
import { TestIssuer } from 'nestjs-jose/testing';
import { bearer, listen, SECRET } from './helpers.js';

const provider = await TestIssuer.start({ firebaseProjectId: 'demo' });
const project = { projectId: 'demo', keys: { url: provider.keysUrl, cooldown: 0 } };
const own = { issuer: 'https://api.example', audience: 'web' };
const cookie = new TokenCookie({ name: 'access', secure: false });

@Injectable()
class Users implements UserResolver {
  resolve(claims: JwtClaims, context: UserContext) {
    return claims.sub === 'banned' ? undefined : { id: claims.sub, from: context.loader };
  }
}

@Injectable()
class FirebaseUsers extends PassportStrategy(FirebaseStrategy, 'firebase') {
  constructor() {
    super(project);
  }

  validate(claims: FirebaseClaims) {
    return { uid: claims.uid };
  }
}

@Injectable()
class OwnUsers extends PassportStrategy(JoseStrategy, 'jwt') {
  constructor(@InjectJwtLoader('access') loader: JwtLoader) {
    super({ loader });
  }

  validate(claims: JwtClaims) {
    return { name: claims.sub };
  }
}

@Controller()
class ApiController {
  constructor(
    @InjectJwtBuilder('access') private readonly builder: JwtBuilder,
    private readonly revocations: Revocations,
  ) {}

  @Get('me')
  me(@Req() request: Request) {
    return request.user;
  }

  @Post('tokens')
  @Authenticate('firebase')
  async exchange(@Claims('uid') sub: string, @Res({ passthrough: true }) response: Response) {
    const token = await this.builder.create({ sub, scope: 'orders:read' });
    cookie.set(response, token);
    return { token };
  }

  @Post('logout')
  logout(@Claims() claims: JwtClaims) {
    return this.revocations.revokeToken(claims);
  }

  @Get('orders')
  @Authenticate('access', { scopes: 'orders:read' })
  orders() {}

  @Get('admin')
  @Authenticate({ roles: { anyOf: ['admin', 'owner'] } })
  admin() {}

  @Get('greeting')
  @Authenticate({ optional: true })
  greeting(@Claims('sub') sub?: string) {
    return { hello: sub ?? 'stranger' };
  }

  @Get('passport/firebase')
  @Anonymous()
  @UseGuards(AuthGuard('firebase'))
  byFirebaseStrategy(@Req() request: Request) {
    return request.user;
  }

  @Get('passport/own')
  @Anonymous()
  @UseGuards(AuthGuard('jwt'))
  byJoseStrategy(@Req() request: Request) {
    return request.user;
  }
}

const options: JoseModuleOptions = {
  store: new MemoryStore(),
  storeSecret: SECRET,
  keySets: { own: { rotate: { algorithm: 'ES256', every: '30d' } } },
  jwksEndpoints: { '/.well-known/jwks.json': 'own' },
  jwt: {
    builders: { access: { ...own, keys: 'own', algorithm: 'ES256', expiresIn: '15m' } },
    loaders: {
      firebase: firebase(project),
      access: { ...own, keys: 'own', signatureAlgorithms: ['ES256'], revocation: true },
    },
  },
  guard: {
    global: true,
    loaders: ['firebase', 'access'],
    tokenFrom: ['authorization', cookie.location],
    user: Users,
  },
};

@Module({
  imports: [JoseModule.forRoot(options)],
  controllers: [ApiController],
  providers: [Users, FirebaseUsers, OwnUsers],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['error'] });
const send = await listen(app);
const registry = app.get(JoseRegistry);
const issue = (claims: object) => registry.jwtBuilder('access').create(claims);
after(() => Promise.all([app.close(), provider.close()]));

test('a request with no token gets a challenge, unless the token is optional', async () => {
  const { status, headers, body } = await send('GET /me');
  deepEqual([status, body.code], [401, 'missing_token']);
  match(headers.get('www-authenticate')!, /^Bearer/);
  deepEqual((await send('GET /greeting')).body, { hello: 'stranger' });
});

test("the user hook gives the user of a provider's token, also after a rotation", async () => {
  const me = async (sub: string) => send('GET /me', bearer(await provider.mint({ sub })));
  deepEqual((await me('ann')).body, { id: 'ann', from: 'firebase' });
  await provider.rotate();
  deepEqual((await me('bob')).body, { id: 'bob', from: 'firebase' });
  equal((await me('banned')).body.code, 'user_refused');
});

test('an own token works in the header and in a cookie, until it is revoked', async () => {
  const reply = await send('POST /tokens', bearer(await provider.mint({ sub: 'ann' })));
  const inCookie = { cookie: reply.headers.get('set-cookie')!.split(';')[0] };
  equal((await send('GET /orders', bearer(reply.body.token))).status, 200);
  deepEqual((await send('GET /me', inCookie)).body, { id: 'ann', from: 'access' });
  equal((await send('POST /logout', bearer(reply.body.token))).status, 201);
  equal((await send('GET /me', inCookie)).body.code, 'revoked');
});

test('scopes and roles are demanded', async () => {
  const plain = bearer(await issue({ sub: 'bob' }));
  const replies = [await send('GET /orders', plain), await send('GET /admin', plain)];
  deepEqual(
    replies.map(({ status, body }) => `${status} ${body.code}`),
    ['403 insufficient_scope', '403 missing_role'],
  );
  const owner = bearer(await issue({ sub: 'bob', roles: ['owner'] }));
  equal((await send('GET /admin', owner)).status, 200);
});

test('each Passport strategy takes its own tokens only', async () => {
  const theirs = bearer(await provider.mint({ sub: 'ann' }));
  const ours = bearer(await issue({ sub: 'bob' }));
  deepEqual((await send('GET /passport/firebase', theirs)).body, { uid: 'ann' });
  deepEqual((await send('GET /passport/own', ours)).body, { name: 'bob' });
  equal((await send('GET /passport/firebase', ours)).status, 401);
  equal((await send('GET /passport/own', theirs)).status, 401);
});

test('a rotation is published and announced, and earlier tokens stay valid', async () => {
  const earlier = bearer(await issue({ sub: 'ann' }));
  const announced: string[] = [];
  app.get(JoseEvents).on('keysRotated', ({ kid }) => announced.push(kid));
  const kid = await registry.keySet<RotatingKeySource>('own').rotate();
  const published: { kid: string; d?: string }[] = (await send('GET /.well-known/jwks.json')).body
    .keys;
  ok(published.some((key) => key.kid === kid));
  ok(published.every((key) => key.d === undefined));
  deepEqual(announced, [kid]);
  equal((await send('GET /me', earlier)).status, 200);
  equal(registry.health().own.status, 'up');
});
