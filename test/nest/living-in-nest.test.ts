import { once } from 'node:events';
import { jest } from '@jest/globals';
import { Controller, Get, Inject, Module, Sse } from '@nestjs/common';
import {
  APP_GUARD,
  ApplicationConfig,
  BaseExceptionFilter,
  LazyModuleLoader,
  NestFactory,
} from '@nestjs/core';
import { BaseExceptionFilterContext } from '@nestjs/core/exceptions/base-exception-filter-context.js';
import { Module as NestModule } from '@nestjs/core/injector/module.js';
import { RouterResponseController } from '@nestjs/core/router/router-response-controller.js';
import { Query, Resolver } from '@nestjs/graphql';
import { WsAdapter } from '@nestjs/platform-ws';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  Anonymous,
  Authenticate,
  getJwtBuilderToken,
  JoseError,
  JoseModule,
  JwtGuard,
  listHandlers,
  MemoryStore,
  withJwtSecurity,
} from 'nestjs-jose';
import { of } from 'rxjs';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { closers, jose, kit, tokenOf } from '../e2e/transports/kit.js';
import { bearer, startApp } from '../support/app.js';
import { failure, until } from '../support/helpers.js';

const afterTest = closers();
afterEach(() => void jest.restoreAllMocks());

function gateway() {
  @WebSocketGateway()
  class Chat {
    @SubscribeMessage('read') read() {
      throw new JoseError('expired', 'A detail.');
    }
  }
  return Chat;
}

async function start(metadata: object) {
  const api = await startApp(metadata);
  afterTest(api.close);
  return api;
}

async function create(metadata: object, options: object = {}) {
  const root = { module: class App {}, ...metadata };
  const app = await NestFactory.create(root, { logger: false, abortOnError: false, ...options });
  afterTest(() => app.close());
  return app;
}

test("an app leaves Nest's prototypes, its own, and the next app as they were", async () => {
  @Controller()
  class Events {
    @Sse() events() {
      return of({ data: 'one' });
    }
  }
  const Chat = gateway();
  const classes = [
    BaseExceptionFilter,
    BaseExceptionFilterContext,
    RouterResponseController,
    Events,
    Chat,
  ];
  const members = () => classes.map(({ prototype }) => Object.getOwnPropertyDescriptors(prototype));
  const before = members();
  await start({ imports: [jose()], controllers: [Events], providers: [Chat] });
  expect(members()).toEqual(before);

  const { url } = await start({ providers: [Chat] });
  const socket = io(url, { transports: ['websocket'], forceNew: true });
  afterTest(() => socket.close());
  socket.emit('read');
  expect(await new Promise((resolve) => socket.on('exception', resolve))).toMatchObject({
    message: 'Internal server error',
  });
});

describe('when Nest has lost the way to give a class an enhancer', () => {
  beforeEach(() => {
    const { addInjectable } = NestModule.prototype;
    jest.spyOn(NestModule.prototype, 'addInjectable').mockImplementation(function (
      this: any,
      injectable: any,
      ...rest: any[]
    ) {
      return injectable.useValue
        ? undefined
        : (addInjectable as any).call(this, injectable, ...rest);
    });
  });

  test('an app whose global guard might miss a gateway does not start', async () => {
    const { message } = await failure(start({ imports: [jose()], providers: [gateway()] }));
    expect(message).toMatch(/^Chat: This version of Nest .* the global guard may not reach it/);
  });

  test('an app that loses only a reply starts with a warning, and an HTTP app with none', async () => {
    const { logs } = await start({ imports: [jose({ global: false })], providers: [gateway()] });
    expect(logs).toEqual([
      expect.stringMatching(/^Chat: This version of Nest .* as a server error/),
    ]);
    expect((await start({ imports: [jose()] })).logs).toEqual([]);
  });
});

test('an app does not start when the guards of a class cannot be read', async () => {
  const { getMetadata } = Reflect;
  jest
    .spyOn(Reflect, 'getMetadata')
    .mockImplementation((key, ...rest: any[]) =>
      key === '__guards__' ? undefined : (getMetadata as any)(key, ...rest),
    );
  expect((await failure(start({ imports: [jose()] }))).message).toContain(
    'cannot tell which routes are guarded',
  );
});

test("an app does not start when a guarded resolver's GraphQL options cannot be found", async () => {
  @Resolver()
  class Account {
    @Query() me() {}
  }
  const withoutOptions = { module: class GraphQLModule {} };
  const startWith = (global: boolean) =>
    start({ imports: [jose({ global }), withoutOptions], providers: [Account] });
  expect((await failure(startWith(true))).message).toMatch(
    /^Account\.me: This version of Nest .* the guard may not reach it/,
  );
  await startWith(false);
});

test('a ws message is refused, and the log says why, when the guard did not see its socket connect', async () => {
  const setUp = (app: any) => {
    // Nest's own method again, as if Nest had stopped asking through it.
    delete app.get(ApplicationConfig).getIoAdapter;
    app.useWebSocketAdapter(new WsAdapter(app.getHttpServer()));
  };
  const { url, logs, close } = await startApp(
    { imports: [jose()], providers: [gateway()] },
    { setUp },
  );
  afterTest(close);
  const socket = new WebSocket(url.replace('http', 'ws'), {
    headers: bearer(await tokenOf('ann')),
  });
  await once(socket, 'open');
  afterTest(() => socket.terminate());
  socket.send('{"event":"read"}');
  await until(() => logs.length > 0);
  expect(logs).toEqual([expect.stringContaining('did not see this socket connect')]);
});

test('forFeature in a lazily loaded module says that it came too late', async () => {
  class Exports {
    @Inject(getJwtBuilderToken('download')) links: unknown;
  }
  const download = {
    keys: { secret: 'a-test-secret-of-at-least-32-bytes!' },
    algorithm: 'HS256',
    audience: 'download',
  };
  @Module({
    imports: [JoseModule.forFeature({ jwt: { builders: { download } } })],
    providers: [Exports],
  })
  class Lazy {}
  // Not closed: after a failed lazy load, Nest 10 overflows its stack in close().
  const root = { module: class App {}, imports: [JoseModule.forRoot({})] };
  const app = await NestFactory.createApplicationContext(root, { logger: false });
  const { message } = await failure(app.get(LazyModuleLoader).load(() => Lazy));
  expect(message).toMatch(/^jwt\.builders\.download: is in a lazily loaded module/);
});

describe('in preview mode', () => {
  @Controller()
  class Routes {
    @Get('me') me() {}
    @Get('device') @Authenticate('device') device() {}
    @Get('open') @Anonymous() open() {}
  }
  const store = new MemoryStore();
  const loaders = { access: { ...kit.loaderOptions, revocation: true } };
  const feature = () =>
    JoseModule.forFeature({
      jwt: { loaders: { device: { ...kit.loaderOptions, tokenHeader: 'x-device' } } },
    });
  const documentOf = (app: any) =>
    withJwtSecurity(app, () => SwaggerModule.createDocument(app, new DocumentBuilder().build()));

  test.each([
    ['guard.global', true, []],
    ['APP_GUARD', false, [{ provide: APP_GUARD, useClass: JwtGuard }]],
    ['an alias as APP_GUARD', false, [{ provide: APP_GUARD, useExisting: JwtGuard }]],
  ])('withJwtSecurity gives the same document under %s', async (_, global, providers) => {
    const metadata = () => ({
      imports: [
        JoseModule.forRoot({ store, jwt: { loaders }, guard: { global, loaders: 'access' } }),
        feature(),
      ],
      controllers: [Routes],
      providers,
    });
    const document = documentOf(await create(metadata(), { preview: true }));
    expect(document.paths['/me'].get!.security).toEqual([{ bearer: [] }]);
    expect(document).toEqual(documentOf(await create(metadata())));
  });

  test('a guard from a factory is not taken for no guard', async () => {
    const providers = [
      { provide: APP_GUARD, useFactory: (guard: any) => guard, inject: [JwtGuard] },
    ];
    const imports = [JoseModule.forRoot({ store, jwt: { loaders } })];
    const app = await create({ imports, providers }, { preview: true });
    expect(() => documentOf(app)).toThrow(/preview mode whether an APP_GUARD/);
  });

  test('options from a factory, and listHandlers, name the cause', async () => {
    const imports = [JoseModule.forRootAsync({ useFactory: () => ({ jwt: { loaders } }) })];
    const app = await create({ imports }, { preview: true });
    expect(() => documentOf(app)).toThrow(/^withJwtSecurity: .*forRootAsync.* in preview mode/);
    expect(() => listHandlers(app)).toThrow(/^listHandlers: .*preview mode/);
  });
});
