import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { Catch, Controller, Get, Injectable, Req, Scope, UseGuards } from '@nestjs/common';
import { APP_GUARD, ExternalContextCreator } from '@nestjs/core';
import {
  ClientProxyFactory,
  Ctx,
  EventPattern,
  GrpcMethod,
  GrpcStreamCall,
  GrpcStreamMethod,
  MessagePattern,
  Payload,
  Transport,
} from '@nestjs/microservices';
import { Anonymous, Authenticate, Claims, JwtGuard } from 'nestjs-jose';
import { finalize, firstValueFrom, interval, last, map, of, Subject } from 'rxjs';
import { bearer, compile, startApp } from '../../support/app.js';
import { codeOf, serve, until } from '../../support/helpers.js';
import {
  barrier,
  boundToken,
  clock,
  closers,
  jose,
  loadRefusedToken,
  REFUSED,
  revoke,
  seen,
  store,
  tokenOf,
} from './kit.js';

const afterTest = closers();
const host = '127.0.0.1';

describe('gRPC', () => {
  const protoPath = fileURLToPath(new URL('caller.proto', import.meta.url));
  const { status } = grpc;

  let running = 0;
  const forEver = () => {
    running++;
    return interval(20).pipe(
      map(() => ({ text: 'more' })),
      finalize(() => running--),
    );
  };

  @Controller()
  class Caller {
    @GrpcMethod() me(@Claims('sub') sub: string, @Ctx() metadata: any) {
      return { text: `${sub} ${metadata.user.id}` };
    }
    @GrpcMethod() @Authenticate({ scopes: 'admin' }) admin() {
      return {};
    }
    @GrpcMethod() @Authenticate({ dpop: 'required' }) bound() {
      return {};
    }
    @GrpcMethod() @Anonymous() open(@Claims('sub') sub: string) {
      return { text: sub ?? 'nobody' };
    }
    @GrpcMethod() download(@Payload() { text }: any, @Claims('sub') sub: string) {
      return text === 'for ever' ? forEver() : of({ text: `${sub} ${text}` });
    }
    @GrpcMethod() @Anonymous() failing() {
      return loadRefusedToken();
    }
    @GrpcStreamMethod() upload(@Payload() texts: any, @Claims('sub') sub: string) {
      return this.chat(texts, sub);
    }
    @GrpcStreamMethod() chat(@Payload() texts: any, @Claims('sub') sub: string) {
      return texts.pipe(map(({ text }) => ({ text: `${sub} ${text}` })));
    }
    // With no error callback, as in Nest's own documentation.
    @GrpcStreamMethod() relay(texts: any) {
      const replies = new Subject();
      texts.subscribe({ next: (text) => replies.next(text), complete: () => replies.complete() });
      return replies;
    }
    @GrpcStreamMethod() collect(texts: any) {
      return texts.pipe(last());
    }
    @GrpcStreamCall() rawUpload(call: any, done: any) {
      call.on('data', ({ text }: any) => done(null, { text: `${call.metadata.user.id} ${text}` }));
    }
    @GrpcStreamCall() rawChat(@Payload() call: any, @Claims('sub') sub: string) {
      call
        .on('data', ({ text }: any) => call.write({ text: `${sub} ${text}` }))
        .on('end', () => call.end());
    }
  }

  let service: any;
  let client: any;
  beforeAll(async () => {
    // Nest does not tell which port it got, so a free one is found first.
    const probe = await serve(() => {});
    await probe.close();
    const url = new URL(probe.url).host;
    // Meant for the app's other transports. Here it would find a second token in every call.
    const imports = [jose({ tokenFromMessage: (payload: any) => payload.text, endStreams: true })];
    const { module } = await compile({ imports, controllers: [Caller] });
    service = module.createNestMicroservice({
      transport: Transport.GRPC,
      options: { package: 'test', protoPath, url },
    });
    await service.listen();
    const { test: definitions }: any = grpc.loadPackageDefinition(loadSync(protoPath));
    client = new definitions.Caller(url, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
  });
  afterAll(async () => {
    client.close();
    await service.close();
  });

  /** Sends "hi" in any kind of call. Gives the reply's text, or the status and our code. */
  function call(method: string, headers: Record<string, string> = {}) {
    const metadata = new grpc.Metadata();
    for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
    const { requestStream, responseStream } = client[method];
    return new Promise((resolve) => {
      const done = (error: any, reply?: any) =>
        resolve(error ? [error.code, ...error.metadata.get('jose-code')] : reply.text);
      const stream = client[method](
        ...(requestStream ? [] : [{ text: 'hi' }]),
        metadata,
        ...(responseStream ? [] : [done]),
      );
      if (responseStream) stream.on('data', (reply: any) => done(null, reply)).on('error', done);
      if (requestStream) stream.end({ text: 'hi' });
    });
  }

  test('a unary call gets the claims and the user', async () => {
    const headers = bearer(await tokenOf('ann'));
    expect([await call('Me', headers), await call('Open', headers)]).toEqual(['ann ann', 'nobody']);
    expect(seen.verified).toEqual(['ann']);
  });

  test.each(['Download', 'Upload', 'Chat', 'RawUpload', 'RawChat'])(
    'the streaming call %s is guarded',
    async (method) => {
      expect(await call(method, bearer(await tokenOf('ann')))).toBe('ann hi');
      expect(await call(method)).toEqual([status.UNAUTHENTICATED, 'missing_token']);
    },
  );

  test('a JoseError that escapes a handler is a refusal', async () => {
    expect(await call('Failing')).toEqual([status.UNAUTHENTICATED, 'wrong_audience']);
  });

  test('with endStreams every kind of stream ends with its token', async () => {
    const methods = ['Download', 'Chat', 'Relay', 'Collect', 'RawChat'];
    const revoked = await tokenOf('ann', { exp: clock.seconds + 600 });
    const endsOf = (token: string) =>
      methods.map(async (method) => {
        const metadata = new grpc.Metadata();
        metadata.set('authorization', `Bearer ${token}`);
        const { requestStream, responseStream } = client[method];
        const stream = client[method](
          ...(requestStream ? [] : [{ text: 'for ever' }]),
          metadata,
          ...(responseStream ? [] : [() => {}]),
        );
        stream.on('data', () => {}).on('error', () => {});
        if (requestStream) stream.write({ text: 'hi' });
        const end: any = await new Promise((resolve) => stream.on('status', resolve));
        return [end.code, ...end.metadata.get('jose-code')];
      });
    const ends = [endsOf(revoked), endsOf(await tokenOf('bob'))];
    await until(() => seen.hooked.length === 2 * methods.length);
    await revoke(service, revoked);
    clock.advance(120);
    expect(await Promise.all(ends[0])).toEqual(
      methods.map(() => [status.UNAUTHENTICATED, 'revoked']),
    );
    expect(await Promise.all(ends[1])).toEqual(
      methods.map(() => [status.UNAUTHENTICATED, 'expired']),
    );
    await until(() => running === 0);
  });

  test('each refusal has its status', async () => {
    const ann = bearer(await tokenOf('ann'));
    expect(await call('Me', bearer('nonsense'))).toEqual([status.UNAUTHENTICATED, 'malformed']);
    expect(await call('Me', bearer(await boundToken()))).toEqual([
      status.UNAUTHENTICATED,
      'wrong_binding',
    ]);
    expect(await call('Bound', { authorization: `DPoP ${await boundToken()}` })).toEqual([
      status.UNAUTHENTICATED,
      'wrong_binding',
    ]);
    expect(await call('Bound', ann)).toEqual([status.UNAUTHENTICATED, 'dpop_required']);
    expect(await call('Admin', ann)).toEqual([status.PERMISSION_DENIED, 'insufficient_scope']);
    expect(await call('Me', { ...ann, cookie: 'session=x' })).toEqual([
      status.INVALID_ARGUMENT,
      'multiple_tokens',
    ]);
    store.isDown = true;
    expect(await call('Me', ann)).toEqual([status.UNAVAILABLE, 'store_unavailable']);
  });
});

describe('TCP', () => {
  const events: string[] = [];

  @Controller()
  class Messages {
    @MessagePattern('me') me(@Claims('sub') sub: string, @Ctx() context: any) {
      return `${sub} ${context.user?.id}`;
    }
    @MessagePattern('bare') bare(@Payload() payload: string, @Claims('sub') sub: string) {
      return `${sub} ${typeof payload}`;
    }
    @MessagePattern('held') @UseGuards(barrier(3)) held(@Claims('sub') sub: string) {
      return sub;
    }
    @MessagePattern('open') @Anonymous() open(@Claims('sub') sub: string) {
      return sub ?? 'nobody';
    }
    @MessagePattern('failing') @Anonymous() failing() {
      return loadRefusedToken();
    }
    @EventPattern('event') guardedEvent(@Claims('sub') sub: string) {
      events.push(`guarded ${sub}`);
    }
    @EventPattern('event') @Anonymous() openEvent(@Claims('sub') sub: string) {
      events.push(`open ${sub}`);
    }
  }

  const tokenFromMessage = (payload: any, context: any) =>
    context.getPattern() === 'bare' ? payload : payload?.token;
  /** Nest 10 takes port 0 for 3000, so a free one is found first. */
  async function onFreePort() {
    const probe = await serve(() => {});
    await probe.close();
    return { transport: Transport.TCP, options: { host, port: Number(new URL(probe.url).port) } };
  }
  let options: any;
  beforeEach(async () => void (options = await onFreePort()));

  function clientOf(service: any) {
    // Nest 10 has no `unwrap`.
    const { port } = (service.unwrap?.() ?? service.server.server).address() as AddressInfo;
    const client = ClientProxyFactory.create({ transport: Transport.TCP, options: { host, port } });
    afterTest(() => client.close());
    return {
      client,
      ask: (pattern: string, payload: unknown) =>
        firstValueFrom(client.send(pattern, payload)).catch((error) => error),
    };
  }
  async function start(guard: object = { tokenFromMessage }) {
    const { module } = await compile({ imports: [jose(guard)], controllers: [Messages] });
    const service = module.createNestMicroservice(options);
    await service.listen();
    afterTest(() => service.close());
    return clientOf(service);
  }

  test('an extractor that rejects refuses the message, and the service goes on', async () => {
    const { ask } = await start({
      tokenFromMessage: () => Promise.reject(new Error('No payload.')),
    });
    expect((await ask('me', {})).code).toBe('malformed');
  });

  test('the extractor gets the payload and the context', async () => {
    const { ask } = await start();
    const token = await tokenOf('ann');
    expect(await ask('me', { token })).toBe('ann ann');
    expect(await ask('bare', `Bearer ${token}`)).toBe('ann string');
    expect(await ask('open', { token })).toBe('nobody');
  });

  test('a refusal is an RpcException', async () => {
    const { ask } = await start();
    expect(await ask('me', {})).toEqual({
      status: 'error',
      statusCode: 401,
      code: 'missing_token',
      message: 'A token is required.',
    });
    expect((await ask('me', { token: ['x'] })).code).toBe('malformed');
    expect((await ask('me', { token: await boundToken() })).code).toBe('wrong_binding');
  });

  test("a JoseError that escapes a handler is a refusal, after the app's own filters", async () => {
    @Catch()
    class Own {
      catch = (error: Error) => of(`own ${error.name}`);
    }
    const refusal = { status: 'error', statusCode: 401, ...REFUSED };
    expect(await (await start()).ask('failing', {})).toEqual(refusal);
    const { app, close } = await startApp(
      { imports: [jose()], controllers: [Messages] },
      {
        async setUp(app) {
          app.useGlobalFilters(new Own());
          for (const inheritAppConfig of [false, true])
            app.connectMicroservice(await onFreePort(), { inheritAppConfig });
        },
      },
    );
    afterTest(close);
    await app.startAllMicroservices();
    const [apart, inheriting] = app.getMicroservices().map(clientOf);
    expect(await apart.ask('failing', {})).toEqual(refusal);
    expect(await inheriting.ask('failing', {})).toBe('own JoseError');
  });

  test('with no extractor every message is refused, whatever it looks like', async () => {
    const { ask } = await start({});
    const token = await tokenOf('ann');
    const payload = {
      token,
      headers: bearer(token),
      metadata: bearer(token),
      query: { by_function: token },
    };
    expect((await ask('me', payload)).code).toBe('missing_token');
  });

  test('concurrent messages keep their own claims', async () => {
    const { ask } = await start();
    const names = ['ann', 'bob', 'cy'];
    expect(
      await Promise.all(names.map(async (name) => ask('held', { token: await tokenOf(name) }))),
    ).toEqual(names);
  });

  test('each handler of an event is judged by itself', async () => {
    const { client } = await start();
    client.emit('event', {});
    client.emit('event', { token: await tokenOf('ann') });
    await until(() => events.includes('guarded ann') && events.length >= 3);
    expect(events.sort()).toEqual(['guarded ann', 'open undefined', 'open undefined']);
  });

  test.each([false, true])(
    'the global guard reaches a hybrid app, with inheritAppConfig %s',
    async (inheritAppConfig) => {
      const setUp = (app: any) => app.connectMicroservice(options, { inheritAppConfig });
      const { app, close } = await startApp(
        { imports: [jose({ tokenFromMessage })], controllers: [Messages] },
        { setUp },
      );
      afterTest(close);
      await app.startAllMicroservices();
      const { ask } = clientOf(app.getMicroservices()[0]);
      expect((await ask('me', {})).code).toBe('missing_token');
      expect(await ask('me', { token: await tokenOf('ann') })).toBe('ann ann');
      expect(seen.verified).toEqual(['ann']);
    },
  );

  test("a request-scoped global guard of the app's own reaches a hybrid app", async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Scoped extends JwtGuard {}
    const { app, close } = await startApp(
      {
        imports: [jose({ tokenFromMessage, global: false })],
        controllers: [Messages],
        providers: [{ provide: APP_GUARD, useClass: Scoped }],
      },
      { setUp: (app) => app.connectMicroservice(options) },
    );
    afterTest(close);
    await app.startAllMicroservices();
    const { ask } = clientOf(app.getMicroservices()[0]);
    expect((await ask('me', {})).code).toBe('missing_token');
    expect(await ask('me', { token: await tokenOf('ann') })).toBe('ann ann');
  });

  test('a request-scoped controller and user hook work in a hybrid app', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Users {
      calls = 0;
      resolve({ sub }: any) {
        return `${sub} ${++this.calls}`;
      }
    }
    @Controller({ scope: Scope.REQUEST })
    class Scoped {
      @MessagePattern('me') me(@Claims('sub') sub: string, @Ctx() { user }: any) {
        return `${sub}: ${user}`;
      }
    }
    const { app, close } = await startApp(
      {
        imports: [jose({ tokenFromMessage, user: Users })],
        controllers: [Scoped],
        providers: [Users],
      },
      { setUp: (app) => app.connectMicroservice(options) },
    );
    afterTest(close);
    await app.startAllMicroservices();
    const { ask } = clientOf(app.getMicroservices()[0]);
    expect((await ask('me', {})).code).toBe('missing_token');
    for (const name of ['ann', 'bob'])
      expect(await ask('me', { token: await tokenOf(name) })).toBe(`${name}: ${name} 1`);
  });
});

test.each(['carrier-pigeon', 'ws', 'http'])(
  'a call of the type %s from an unknown library is refused',
  async (type) => {
    @Controller()
    class Unknown {
      @Authenticate({ optional: true }) handle() {
        return 'ran';
      }
    }
    const { module } = await compile({ imports: [jose()], controllers: [Unknown] });
    afterTest(() => module.close());
    const instance = module.get(Unknown);
    const handle = module
      .get(ExternalContextCreator)
      .create(
        instance,
        instance.handle,
        'handle',
        undefined,
        undefined,
        undefined,
        undefined,
        undefined,
        type,
      );
    expect(await codeOf(handle({ headers: bearer(await tokenOf('ann')) }))).toBe(
      'unsupported_transport',
    );
  },
);

describe('a handler that another package calls', () => {
  @Injectable()
  class Consumer {
    handle(@Claims('sub') sub: string) {
      return sub;
    }
  }
  // As @golevelup/nestjs-rabbitmq does it. Nest keeps custom parameters under this key.
  async function consumerWith(guard: object, type: string) {
    const { module } = await compile({ imports: [jose(guard)], providers: [Consumer] });
    afterTest(() => module.close());
    await module.init();
    const instance = module.get(Consumer);
    const parameters = { exchangeKeyForValue: () => undefined };
    return module
      .get(ExternalContextCreator)
      .create(
        instance,
        instance.handle,
        'handle',
        '__routeArguments__',
        parameters,
        undefined,
        undefined,
        undefined,
        type,
      );
  }
  const tokenFromMessage = (_payload: unknown, message: any) => message.properties.headers.token;
  const messageWith = (token?: string): any => ({ properties: { headers: { token } } });

  test.each(['rmq', 'http'])(
    'with the type %s is guarded through tokenFromMessage',
    async (type) => {
      const handle = await consumerWith({ tokenFromMessage }, type);
      const message = messageWith(await tokenOf('ann'));
      expect([await handle({ order: 1 }, message), message.user]).toEqual(['ann', { id: 'ann' }]);
      for (const [token, code] of [
        [undefined, 'missing_token'],
        ['nonsense', 'malformed'],
      ]) {
        await expect(handle('text', messageWith(token))).rejects.toMatchObject({
          status: 401,
          cause: { code },
        });
      }
    },
  );

  test("a message's claims are its own, also when its context is a signed-in HTTP request", async () => {
    const handle = await consumerWith({ tokenFromMessage: ({ token }: any) => token }, 'rpc');
    @Controller()
    class Push {
      @Get() async push(@Req() request: object) {
        return handle({ token: await tokenOf('ann') }, request);
      }
    }
    const api = await startApp({ imports: [jose()], controllers: [Push] });
    afterTest(api.close);
    expect((await api.call('/', bearer(await tokenOf('relay')))).text).toBe('ann');
  });

  test('without it, the refusal names the option', async () => {
    const handle = await consumerWith({}, 'rmq');
    await expect(handle({}, messageWith(await tokenOf('ann')))).rejects.toThrow(
      'guard.tokenFromMessage',
    );
  });
});
