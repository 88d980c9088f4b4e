import { Controller, Get, Inject, Injectable, Module, Optional } from '@nestjs/common';
import * as jose from 'nestjs-jose';
import { bearer, compile, startApp } from '../support/app.js';
import { codeOf, failure } from '../support/helpers.js';
import { tokenKit } from '../support/tokens.js';

const { Authenticate, InjectJwtBuilder, JoseModule, JoseRegistry, getJwtBuilderToken } = jose;
const kit = tokenKit();
const jwt = { builders: { a: kit.builderOptions }, loaders: { a: kit.loaderOptions } };
const base = { jwt, clock: kit.clock };
const later = <T>(value: T) => new Promise<T>((resolve) => setTimeout(resolve, 20, value));
const boot = async (metadata: object) => (await compile(metadata)).module.init();

test('each decorator has a helper that gives its provider token', () => {
  const decorators = Object.keys(jose).filter((name) => name.startsWith('Inject'));
  expect(decorators).toHaveLength(15);
  for (const name of decorators) {
    class Consumer {}
    jose[name]('x')(Consumer, undefined, 0);
    const [{ param }] = Reflect.getMetadata('self:paramtypes', Consumer);
    expect(jose[`get${name.slice('Inject'.length)}Token`]('x')).toBe(param);
  }
  expect([getJwtBuilderToken('x'), jose.getSessionsToken('x')]).toEqual([
    'jose.jwt_builder.x',
    'jose.sessions.x',
  ]);
});

describe('forFeatureAsync', () => {
  @Injectable()
  class Settings {
    createJoseOptions = () => later({ keys: { main: kit.key } });
  }
  @Module({ providers: [Settings], exports: [Settings] })
  class SettingsModule {}

  test('its services and the root’s refer to each other', async () => {
    const app = await boot({
      imports: [
        JoseModule.forFeatureAsync({ imports: [SettingsModule], useExisting: Settings }),
        JoseModule.forRoot({
          jwt: { loaders: { a: { ...kit.loaderOptions, keys: 'main' } } },
          clock: kit.clock,
        }),
        JoseModule.forFeatureAsync({
          names: { jwt: { builders: ['b'] } },
          useFactory: () =>
            later({ jwt: { builders: { b: { ...kit.builderOptions, keys: 'main' } } } }),
        }),
      ],
    });
    const token = await app.get(getJwtBuilderToken('b')).create({ sub: 'user' });
    expect((await app.get(JoseRegistry).jwtLoader('a').load(token)).claims.sub).toBe('user');
  });

  test('bad options stop the start-up', async () => {
    const feature = JoseModule.forFeatureAsync({ useFactory: (): any => later({ guard: {} }) });
    const error = await failure(boot({ imports: [JoseModule.forRoot({}), feature] }));
    expect(error.message).toMatch(/^guard: is not an option/);
    expect(() => JoseModule.forFeatureAsync({})).toThrow(/^forFeatureAsync: needs exactly one/);
  });
});

describe('a service that `names` does not list', () => {
  const imports = [JoseModule.forRootAsync({ useFactory: () => later(base) })];
  @Injectable()
  class ByParameter {
    constructor(@InjectJwtBuilder('a') readonly builder: unknown) {}
  }
  @Controller()
  class ByProperty {
    @Inject('jose.jwt_builder.a') builder: unknown;
  }
  const byFactory = { provide: 'Tokens', inject: [getJwtBuilderToken('a')], useFactory: () => 1 };

  test.each([
    ['ByParameter', { providers: [ByParameter] }],
    ['ByProperty', { controllers: [ByProperty] }],
    ['Tokens', { providers: [byFactory] }],
  ])('is named in the error, with the cure: %s', async (name, metadata) => {
    const { message } = await failure(boot({ imports, ...metadata }));
    expect(message).toContain(`${name} injects jose.jwt_builder.a`);
    expect(message).toContain('names: { jwt: { builders: ["a"] } }');
  });

  test('is no error where it is optional, or the app provides it', async () => {
    @Injectable()
    class Relaxed {
      @Optional() @InjectJwtBuilder('c') other: unknown;
      constructor(@Optional() @InjectJwtBuilder('b') readonly builder: unknown) {}
    }
    const own = { provide: getJwtBuilderToken('a'), useValue: 'mine' };
    const app = await boot({ imports, providers: [Relaxed, ByParameter, own] });
    expect([app.get(Relaxed).builder, app.get(ByParameter).builder]).toEqual([undefined, 'mine']);
  });
});

test('a loader that is left out may be named, and lets nobody in', async () => {
  @Controller()
  class Routes {
    @Get('either') either() {}
    @Get('only') @Authenticate('firebase') only() {}
  }
  const root = JoseModule.forRoot({
    ...base,
    jwt: { ...jwt, loaders: { ...jwt.loaders, firebase: false } },
    guard: { global: true, loaders: ['firebase', 'a'] },
    strict: true,
  });
  const { app, call, close } = await startApp({ imports: [root], controllers: [Routes] });
  const registry = app.get(JoseRegistry);
  const token = await registry.jwtBuilder('a').create({ sub: 'user' });
  const statuses = [
    (await call('/either', bearer(token))).status,
    (await call('/only', bearer(token))).status,
    (await call('/only')).status,
  ];
  await close();
  expect(statuses).toEqual([200, 401, 401]);
  expect(await codeOf(registry.jwtLoader('firebase').load(token))).toBe('algorithm_not_allowed');
  expect(registry.health()).toEqual({});
});

describe('a guard that has no effect', () => {
  test('`guard: undefined` warns, and is an error under strict', async () => {
    const { logs } = await compile({ imports: [JoseModule.forRoot({ guard: undefined })] });
    expect(logs).toEqual([expect.stringMatching(/^guard: is undefined.*Give it options/)]);
    const strict = JoseModule.forRoot({ guard: undefined, strict: true });
    expect(await failure(compile({ imports: [strict] }))).toMatchObject({
      code: 'invalid_config',
      message: expect.stringMatching(/^guard: is undefined.*strict/),
    });
    expect((await compile({ imports: [JoseModule.forRoot({})] })).logs).toEqual([]);
  });

  test('`guard` in forFeature warns', async () => {
    const feature = JoseModule.forFeature({ guard: { global: true } } as any);
    const { logs } = await compile({ imports: [feature] });
    expect(logs).toEqual([expect.stringMatching(/^forFeature: guard.*JoseModule.forRoot/)]);
  });
});
