import { createRequire } from 'node:module';
import { jest } from '@jest/globals';
import { Controller, Get, Inject, Injectable } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { Anonymous, Authenticate, JwtGuard, listHandlers } from 'nestjs-jose';
import { ADAPTERS, bearer, startApp } from '../support/app.js';
import { closers, jose, tokenOf } from './transports/kit.js';

// Both packages are CommonJS. Jest on Node 20 cannot let them require Nest 12, so it is handed over.
for (const name of [
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/core/errors/exceptions/unknown-dependencies.exception.js',
  '@nestjs/core/injector/injector.js',
]) {
  const loaded = await import(name);
  jest.doMock(name, () => loaded);
}
const require = createRequire(import.meta.url);
const { ThrottlerGuard, ThrottlerModule } = require('@nestjs/throttler');
const { ClsGuard, ClsModule, ClsService } = require('nestjs-cls');

const afterTest = closers();
const asGlobal = (useClass: any) => ({ provide: APP_GUARD, useClass });

describe.each(ADAPTERS)('on %s', (adapter) => {
  async function start(metadata: object) {
    const api = await startApp(metadata, { adapter });
    afterTest(api.close);
    return api;
  }

  describe('@nestjs/throttler', () => {
    @Controller()
    class Routes {
      @Get() get() {}
      @Get('admin') @Authenticate({ roles: 'admin' }) admin() {}
      @Get('open') @Anonymous() open() {}
    }
    const startWith = (global: boolean, guards: any[]) =>
      start({
        imports: [jose({ global }), ThrottlerModule.forRoot([{ ttl: 60_000, limit: 2 }])],
        controllers: [Routes],
        providers: guards.map(asGlobal),
      });
    async function statuses({ call }: any, path: string, tokens: string[]) {
      const all = [];
      for (const token of tokens) all.push((await call(path, bearer(token))).status);
      return all;
    }

    test('counts refused requests when the app lists it before JwtGuard', async () => {
      const api = await startWith(false, [ThrottlerGuard, JwtGuard]);
      const good = await tokenOf('ann');
      expect(await statuses(api, '/', ['bad', 'bad', 'bad'])).toEqual([401, 401, 429]);
      expect(await statuses(api, '/admin', [good, good, good])).toEqual([403, 403, 429]);
      expect(listHandlers(api.app).map(({ access }) => access)).toEqual([
        'required',
        'required',
        'open',
      ]);
    });

    test.each([
      ['under guard.global', true, []],
      ['when the app lists it after JwtGuard', false, [JwtGuard]],
    ])('counts by user %s', async (_, global, before) => {
      @Injectable()
      class ByUser extends ThrottlerGuard {
        override async getTracker(request: any) {
          return request.user.id;
        }
      }
      const api = await startWith(global, [...before, ByUser]);
      const [ann, bob] = [await tokenOf('ann'), await tokenOf('bob')];
      expect(await statuses(api, '/', ['bad', 'bad', 'bad', ann, ann, ann, bob])).toEqual([
        401, 401, 401, 200, 200, 429, 200,
      ]);
    });
  });

  describe('nestjs-cls', () => {
    @Controller()
    class Routes {
      constructor(@Inject(ClsService) private readonly cls: any) {}
      @Get() async get() {
        await new Promise((resolve) => setTimeout(resolve, 5));
        return this.cls.get('user');
      }
    }
    async function usersIn(metadata: object) {
      const { call } = await start({ controllers: [Routes], ...metadata });
      const tokens = await Promise.all(['ann', 'bob', 'cy'].map((name) => tokenOf(name)));
      return Promise.all(tokens.map(async (token) => (await call('/', bearer(token))).body.id));
    }
    const setup = (cls: any, context: any) =>
      cls.set('user', context.switchToHttp().getRequest().user);

    @Injectable()
    class Users {
      constructor(@Inject(ClsService) private readonly cls: any) {}
      resolve({ sub }: any) {
        this.cls.set('user', { id: sub });
        return { id: sub };
      }
    }
    const everyone = ['ann', 'bob', 'cy'];

    test('sees the user in the set-up of its interceptor', async () => {
      const cls = ClsModule.forRoot({ global: true, interceptor: { mount: true, setup } });
      expect(await usersIn({ imports: [cls, jose()] })).toEqual(everyone);
    });

    test('takes the user from the user hook, under its middleware', async () => {
      const cls = ClsModule.forRoot({ global: true, middleware: { mount: true } });
      expect(await usersIn({ imports: [jose({ user: Users }), cls], providers: [Users] })).toEqual(
        everyone,
      );
    });

    test('takes the user from the user hook, when the app lists its guard before JwtGuard', async () => {
      const imports = [jose({ user: Users, global: false }), ClsModule.forRoot({ global: true })];
      const providers = [Users, asGlobal(ClsGuard), asGlobal(JwtGuard)];
      expect(await usersIn({ imports, providers })).toEqual(everyone);
    });
  });
});
