import { Controller, Get, Inject } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as ours from 'nestjs-jose';
import { closers, jose, kit, tokenOf } from '../e2e/transports/kit.js';
import { bearer, startApp } from '../support/app.js';
import { failure } from '../support/helpers.js';

// The built package is a second copy beside the source, with the same Nest.
const built = '../../dist/index.js';
const other: typeof ours = await import(built);

const afterTest = closers();

async function start(metadata: object) {
  const api = await startApp(metadata);
  afterTest(api.close);
  return api;
}

test("decorators that only mark or inject, and errors, work with the other copy's module", async () => {
  @Controller()
  class Routes {
    constructor(@other.InjectJwtLoader('access') private readonly loader: ours.JwtLoader) {}
    @Get('me') me(@other.Claims('sub') sub: string) {
      return sub;
    }
    @Get('caught') @other.Anonymous() caught() {
      return this.loader.load('bad').catch((error) => String(error instanceof other.JoseError));
    }
    @Get('thrown') @other.Anonymous() thrown() {
      throw new other.JoseError('expired', 'A detail.');
    }
  }
  const { call } = await start({ imports: [jose()], controllers: [Routes] });
  expect(other.JoseError).not.toBe(ours.JoseError);
  expect((await call('/me', bearer(await tokenOf('ann')))).text).toBe('ann');
  expect((await call('/caught')).text).toBe('true');
  expect((await call('/thrown')).status).toBe(401);
});

test('a subclass of JoseError matches only its own instances', () => {
  class Own extends ours.JoseError {}
  const values = [new Own('expired', ''), new ours.JoseError('expired', ''), new Error(), null];
  expect(values.map((value) => value instanceof Own)).toEqual([true, false, false, false]);
  expect(values.map((value) => value instanceof ours.JoseError)).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

describe('the start-up says that there are two copies', () => {
  @Controller()
  class Guarded {
    @Get() @other.Authenticate() get() {}
  }
  class Injecting {
    @Inject(other.Revocations) revocations: unknown;
  }
  const feature = { jwt: { loaders: { more: kit.loaderOptions } } };
  const revocation = new other.Revocations({ store: new other.MemoryStore() });

  describe.each<[string, () => object]>([
    ['a guard', () => ({ imports: [jose()], controllers: [Guarded] })],
    ['an injected class', () => ({ imports: [jose()], providers: [Injecting] })],
    ['forFeature', () => ({ imports: [jose(), other.JoseModule.forFeature(feature)] })],
    [
      'the session routes',
      () => ({ imports: [jose(), other.SessionRoutesModule.register({ sessions: 'web' })] }),
    ],
    [
      'an object in the options',
      () => ({
        imports: [
          ours.JoseModule.forRoot({
            jwt: { loaders: { access: { ...kit.loaderOptions, revocation } } },
          }),
        ],
      }),
    ],
  ])('for %s of the other', (_, metadata) => {
    test('in a test, and in a real app', async () => {
      const root = { module: class App {}, ...metadata() };
      const real = () => NestFactory.create(root, { logger: false, abortOnError: false });
      for (const begin of [() => start(metadata()), real])
        expect((await failure(begin())).message).toContain('two copies of nestjs-jose');
    });
  });
});
