// The tests that a user writes for an app: test tokens, a stub guard and a stub loader.
import { deepEqual, equal } from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { Controller, type ExecutionContext, Get, Module, Req, UseGuards } from '@nestjs/common';
import { Injectable } from '@nestjs/common';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test, type TestingModuleBuilder } from '@nestjs/testing';
import {
  Authenticate,
  Claims,
  getJwtLoaderToken,
  InjectOpaqueLoader,
  JoseModule,
  type JwtClaims,
  JwtGuard,
  OpaqueLoader,
} from 'nestjs-jose';
import { JoseStrategy } from 'nestjs-jose/passport';
import { testToken, withTestAuth } from 'nestjs-jose/testing';
import { bearer, listen, SECRET } from './helpers.js';

@Injectable()
class KeyStrategy extends PassportStrategy(JoseStrategy, 'key') {
  constructor(@InjectOpaqueLoader('key') loader: OpaqueLoader) {
    super({ loader });
  }

  validate(claims: JwtClaims) {
    return { id: claims.sub };
  }
}

@Controller()
class AdminController {
  @Get('admin')
  @Authenticate('access', { roles: 'admin' })
  admin(@Claims('sub') sub: string) {
    return { sub };
  }
}

@Controller()
class RobotController {
  @Get('robot')
  @UseGuards(AuthGuard('key'))
  robot(@Req() request: { user: object }) {
    return request.user;
  }
}

const jose = JoseModule.forRoot({
  jwt: {
    loaders: {
      access: {
        keys: { secret: SECRET },
        signatureAlgorithms: ['HS256'],
        issuer: 'me',
        audience: 'api',
      },
    },
  },
  opaque: { loaders: { key: { resolve: (key: string) => key === 'key-1' && { sub: 'robot' } } } },
});

@Module({
  imports: [jose],
  controllers: [AdminController, RobotController],
  providers: [KeyStrategy],
})
class AppModule {}

const wholeApp = () => Test.createTestingModule({ imports: [AppModule] });

async function start(t: TestContext, builder: TestingModuleBuilder, adapter?: FastifyAdapter) {
  const module = await builder.compile();
  const app = adapter ? module.createNestApplication(adapter) : module.createNestApplication();
  t.after(() => app.close());
  return listen(app);
}

test('a test token passes the real guard, on Fastify', async (t) => {
  const send = await start(t, withTestAuth(wholeApp()), new FastifyAdapter());
  const admin = testToken({ sub: 'ann', roles: ['admin'] }, { loader: 'access' });
  deepEqual((await send('GET /admin', bearer(admin))).body, { sub: 'ann' });
  equal((await send('GET /admin', bearer(testToken()))).status, 403);
});

test('without withTestAuth it is refused, and a real key passes Passport', async (t) => {
  const send = await start(t, wholeApp());
  equal((await send('GET /admin', bearer(testToken({ roles: ['admin'] })))).status, 401);
  deepEqual((await send('GET /robot', bearer('key-1'))).body, { id: 'robot' });
  equal((await send('GET /robot', bearer('key-2'))).status, 401);
});

test('a controller runs alone, behind a stub guard', async (t) => {
  const alone = Test.createTestingModule({ controllers: [AdminController] });
  const stub = {
    canActivate(context: ExecutionContext) {
      context.switchToHttp().getRequest().user = { sub: 'bob' };
      return true;
    },
  };
  const send = await start(t, alone.overrideGuard(JwtGuard).useValue(stub));
  deepEqual((await send('GET /admin')).body, { sub: 'bob' });
});

test('the guard uses a stub loader', async (t) => {
  const stub = { load: async (sub: string) => ({ claims: { sub, roles: ['admin'] }, header: {} }) };
  const send = await start(
    t,
    wholeApp().overrideProvider(getJwtLoaderToken('access')).useValue(stub),
  );
  deepEqual((await send('GET /admin', bearer('cy'))).body, { sub: 'cy' });
});
