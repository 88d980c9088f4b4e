import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import {
  Catch,
  Controller,
  Get,
  HttpException,
  Injectable,
  Param,
  Scope,
  Sse,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_FILTER, BaseExceptionFilter } from '@nestjs/core';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import {
  BaseRpcExceptionFilter,
  ClientProxyFactory,
  GrpcMethod,
  MessagePattern,
  Transport,
} from '@nestjs/microservices';
import { BaseWsExceptionFilter, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Anonymous, JoseError } from 'nestjs-jose';
import { catchError, concat, firstValueFrom, mergeMap, of, timer } from 'rxjs';
import { io } from 'socket.io-client';
import { ADAPTERS, startApp } from '../support/app.js';
import { serve } from '../support/helpers.js';
import { closers, jose, loadRefusedToken, REFUSED } from './transports/kit.js';

// After the package: Jest on Node 24 cannot let Apollo require a module that is still being imported.
const { ApolloDriver } = await import('@nestjs/apollo');

const afterTest = closers();
const host = '127.0.0.1';
const seen: any[] = [];
beforeEach(() => void (seen.length = 0));

async function start(metadata: any, options?: object) {
  const api = await startApp(
    { ...metadata, imports: [jose(), ...(metadata.imports ?? [])] },
    options,
  );
  afterTest(api.close);
  return api;
}

async function freePort() {
  const probe = await serve(() => {});
  await probe.close();
  return Number(new URL(probe.url).port);
}

/** Reports each error, and leaves the reply to Nest, as Sentry's filter does. */
function deferring(Base: any, scope = Scope.DEFAULT): any {
  @Catch()
  @Injectable({ scope })
  class Reporting extends Base {
    catch(error: unknown, host: any) {
      seen.push(error);
      return super.catch(error, host);
    }
  }
  return Reporting;
}

function failingRoutes(onClass: ClassDecorator = () => {}) {
  @Controller()
  @Anonymous()
  @onClass
  class Failing {
    @Get('load') load() {
      return loadRefusedToken();
    }
    @Get('throw/:code') fail(@Param('code') code: any) {
      throw new JoseError(code, 'A detail.');
    }
  }
  return Failing;
}

describe.each(ADAPTERS)('a catch-all filter that defers to Nest, on %s', (adapter) => {
  const asProvider = (useClass: any) => ({ providers: [{ provide: APP_FILTER, useClass }] });

  test.each<[string, () => any]>([
    ['APP_FILTER', () => asProvider(deferring(BaseExceptionFilter))],
    [
      'a request-scoped APP_FILTER',
      () => ({
        providers: [
          { provide: APP_FILTER, useClass: deferring(BaseExceptionFilter), scope: Scope.REQUEST },
        ],
      }),
    ],
    [
      '@UseFilters',
      () => ({ controllers: [failingRoutes(UseFilters(deferring(BaseExceptionFilter)))] }),
    ],
    [
      'useGlobalFilters',
      () => ({
        setUp: (app: any) =>
          app.useGlobalFilters(new (deferring(BaseExceptionFilter))(app.getHttpAdapter())),
      }),
    ],
  ])('from %s sees the JoseError, and the reply is what it is without it', async (_, make) => {
    const { setUp, ...metadata } = make();
    const plain = await start({ controllers: [failingRoutes()] }, { adapter });
    const filtered = await start(
      { controllers: [failingRoutes()], ...metadata },
      { adapter, setUp },
    );
    const replies = [];
    for (const path of ['/load', '/throw/store_unavailable', '/throw/invalid_argument']) {
      const [expected, { status, body, headers }] = [
        await plain.call(path),
        await filtered.call(path),
      ];
      expect({ body, ...headers, date: 0 }).toEqual({
        body: expected.body,
        ...expected.headers,
        date: 0,
      });
      replies.push(status);
    }
    expect(replies).toEqual([401, 503, 500]);
    expect(seen.map((error) => error.constructor)).toEqual(Array(3).fill(JoseError));
    // Nest has one logger for both apps.
    expect(filtered.logs.filter((line) => line.startsWith('Refused'))).toHaveLength(4);
  });

  test('keeps its own handleUnknownError', async () => {
    @Catch()
    class Own extends BaseExceptionFilter {
      override handleUnknownError(_error: unknown, host: any, adapter: any) {
        adapter.reply(host.getArgByIndex(1), 'mine', 418);
      }
    }
    const { call } = await start(
      { controllers: [failingRoutes()], ...asProvider(Own) },
      { adapter },
    );
    expect(await call('/load')).toMatchObject({ status: 418, text: 'mine' });
  });
});

test('a filter for HttpException alone does not see a JoseError', async () => {
  @Catch(HttpException)
  class Own {
    catch = (error: unknown) => seen.push(error);
  }
  const { call } = await start({
    controllers: [failingRoutes()],
    providers: [{ provide: APP_FILTER, useClass: Own }],
  });
  expect([(await call('/load')).status, seen]).toEqual([401, []]);
});

test('a filter that throws on leaves a refusal to a GraphQL client', async () => {
  @Catch()
  class Rethrowing {
    catch(error: unknown) {
      throw error;
    }
  }
  @Resolver()
  class Failing {
    @Query() @Anonymous() me() {
      return loadRefusedToken();
    }
  }
  const { call } = await start({
    imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs: 'type Query { me: Int }' })],
    providers: [Failing, { provide: APP_FILTER, useClass: Rethrowing }],
  });
  const { body } = await call('/graphql?query={me}', { 'content-type': 'application/json' });
  expect(body.errors).toMatchObject([
    { message: REFUSED.message, extensions: { code: 'UNAUTHENTICATED' } },
  ]);
});

test("a gateway's filter that defers to Nest keeps the refusal", async () => {
  @WebSocketGateway()
  @Anonymous()
  @UseFilters(new (deferring(BaseWsExceptionFilter))())
  class Failing {
    @SubscribeMessage('load') load() {
      return loadRefusedToken();
    }
  }
  const socket = io((await start({ providers: [Failing] })).url, {
    transports: ['websocket'],
    forceNew: true,
  });
  afterTest(() => socket.close());
  socket.emit('load');
  expect(await once(socket as any, 'exception')).toMatchObject([{ statusCode: 401, ...REFUSED }]);
  expect(seen).toHaveLength(1);
});

describe('in a hybrid app', () => {
  async function startHybrid(metadata: object, options: any, inheritAppConfig = false) {
    const setUp = (app: any) => app.connectMicroservice(options, { inheritAppConfig });
    const api = await start(metadata, { setUp });
    await api.app.startAllMicroservices();
    return api;
  }

  async function onTcp(metadata: object, inheritAppConfig?: boolean) {
    const options: any = { transport: Transport.TCP, options: { host, port: await freePort() } };
    const api = await startHybrid(metadata, options, inheritAppConfig);
    const client = ClientProxyFactory.create(options);
    afterTest(() => client.close());
    return { ...api, ask: () => firstValueFrom(client.send('load', {})).catch((error) => error) };
  }

  function listener(onClass: ClassDecorator = () => {}, route: MethodDecorator = Get('load')) {
    @Controller()
    @Anonymous()
    @onClass
    class Failing {
      @MessagePattern('load') load() {
        return loadRefusedToken();
      }
      @GrpcMethod('Caller') failing() {
        return loadRefusedToken();
      }
      @route get() {
        return loadRefusedToken();
      }
    }
    return Failing;
  }
  const deferringListener = () => listener(UseFilters(deferring(BaseRpcExceptionFilter)));

  test("a listener's filter that defers to Nest keeps the refusal on TCP", async () => {
    const { ask } = await onTcp({ controllers: [deferringListener()] });
    expect(await ask()).toEqual({ status: 'error', statusCode: 401, ...REFUSED });
    expect(seen).toHaveLength(1);
  });

  test('and its status on gRPC', async () => {
    const protoPath = fileURLToPath(new URL('transports/caller.proto', import.meta.url));
    const url = `${host}:${await freePort()}`;
    await startHybrid(
      { controllers: [deferringListener()] },
      { transport: Transport.GRPC, options: { package: 'test', protoPath, url } },
    );
    const { test: definitions }: any = grpc.loadPackageDefinition(loadSync(protoPath));
    const client = new definitions.Caller(url, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    afterTest(() => client.close());
    expect(await new Promise((resolve) => client.Failing({}, resolve))).toMatchObject({
      code: grpc.status.UNAUTHENTICATED,
      details: REFUSED.message,
    });
    expect(seen).toHaveLength(1);
  });

  test('a global filter that Nest has not bound to the microservice does not get its errors', async () => {
    const Own = deferring(BaseExceptionFilter);
    const listeners = () => [listener(undefined, () => {})];
    const providers = [{ provide: APP_FILTER, useClass: Own, scope: Scope.REQUEST }];
    const apart = await onTcp({ controllers: listeners(), providers });
    const boundBefore = await onTcp({ controllers: listeners() }, true);
    boundBefore.app.useGlobalFilters(new Own());
    expect([await apart.ask(), await boundBefore.ask()]).toMatchObject([REFUSED, REFUSED]);
    expect(seen).toEqual([]);
  });

  test.each([Scope.DEFAULT, Scope.REQUEST])(
    "the app's global filter of scope %s comes first, also for a listener's HTTP routes",
    async (scope) => {
      @Catch(JoseError)
      class Own {
        catch(_error: unknown, host: any) {
          if (host.getType() === 'rpc') return of('mine');
          host.getArgByIndex(1).status(418).send();
        }
      }
      const providers = [{ provide: APP_FILTER, useClass: Own, scope }];
      const { ask, call } = await onTcp({ controllers: [listener()], providers }, true);
      expect([await ask(), (await call('/load')).status]).toEqual(['mine', 418]);
    },
  );
});

describe.each([Scope.DEFAULT, Scope.REQUEST])('server-sent events, in scope %s', (scope) => {
  const late = () => concat(of({ data: 'first' }), timer(20).pipe(mergeMap(loadRefusedToken)));
  const lastError = (text: string) => JSON.parse(/event: error\n.*data: (.*)\n\n$/s.exec(text)![1]);

  test('end with the refusal, and a handler keeps its status and its identity', async () => {
    @Controller({ scope })
    @Anonymous()
    @UseGuards({ canActivate: (context) => seen.push(context.getHandler()) > 0 })
    class Events {
      @Sse('late') late() {
        return late();
      }
      @Sse('never') never() {
        throw new JoseError('expired', 'A detail.');
      }
    }
    const written = Events.prototype.late;
    const members = Reflect.ownKeys(written);
    const [other, { call, logs, close }] = [
      await start({ controllers: [Events] }),
      await start({ controllers: [Events] }),
    ];
    await other.close();
    expect(lastError((await call('/late')).text)).toMatchObject(REFUSED);
    expect(logs).toEqual([expect.stringMatching(/^Refused at a handler .*elsewhere/)]);
    expect(seen).toEqual([written]);
    expect((await call('/never')).status).toBe(401);
    await close();
    expect(Reflect.ownKeys(written)).toEqual(members);
  });

  test.each(['the app', 'the class', 'the handler'])(
    'end with the refusal that an interceptor on %s throws, which sees errors as they are',
    async (level) => {
      const interceptor = {
        intercept: (_: unknown, next: any) =>
          next.handle().pipe(
            catchError((error) => {
              seen.push(error.constructor);
              throw new JoseError('revoked', 'A detail.');
            }),
          ),
      };
      const on = (where: string): any =>
        where === level ? UseInterceptors(interceptor) : () => {};
      @Controller({ scope })
      @Anonymous()
      @on('the class')
      class Events {
        @Sse() @on('the handler') late() {
          return late();
        }
      }
      const setUp = (app: any) => level === 'the app' && app.useGlobalInterceptors(interceptor);
      const { call } = await start({ controllers: [Events] }, { setUp });
      expect(lastError((await call('/')).text)).toMatchObject({ statusCode: 401, code: 'revoked' });
      expect(seen).toEqual([JoseError]);
    },
  );
});
