import { once } from 'node:events';
import { Catch, Inject, UseFilters, UseGuards } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { ConnectedSocket, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Anonymous, Authenticate, Claims, JwtGuard, JwtHandshake, Revocations } from 'nestjs-jose';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { bearer, compile, type RunningApp, startApp } from '../../support/app.js';
import { failure, until } from '../../support/helpers.js';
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
const reply = (data: unknown) => ({ event: 'reply', data: data ?? 'nobody' });
const together = barrier(2);

class Handlers {
  @SubscribeMessage('me') me(@Claims('sub') sub: string) {
    return reply(sub);
  }
  @SubscribeMessage('user') user(@ConnectedSocket() client: any) {
    return reply(client.user.id);
  }
  @SubscribeMessage('echo') echo(_client: unknown, data: unknown) {
    return reply(data);
  }
  @SubscribeMessage('open') @Anonymous() open(@Claims('sub') sub: string) {
    return reply(sub);
  }
  @SubscribeMessage('admin') @Authenticate({ roles: 'admin' }) admin() {
    return reply('secret');
  }
  @SubscribeMessage('bound') @Authenticate({ dpop: 'required' }) bound() {
    return reply('secret');
  }
  @SubscribeMessage('heldMe') @UseGuards(together) @Authenticate() heldMe(
    @Claims('sub') sub: string,
  ) {
    return reply(`me ${sub}`);
  }
  @SubscribeMessage('heldDevice') @UseGuards(together) @Authenticate('device') heldDevice(
    @Claims('sub') sub: string,
  ) {
    return reply(`device ${sub}`);
  }
}

@WebSocketGateway()
class Unprotected extends Handlers {}

function protectedGateway(options?: object, gatewayOptions: object = {}) {
  @WebSocketGateway(gatewayOptions)
  class Protected extends Handlers {
    @Inject(JwtHandshake) handshake!: JwtHandshake;
    connected: unknown[] = [];
    afterInit(server: object) {
      this.handshake.protect(server, options);
    }
    handleConnection(client: any) {
      this.connected.push(client.user?.id);
    }
  }
  return Protected;
}

/** Each client opens, or rejects with the body of the refusal. `next` gives replies and exceptions. */
const CLIENTS = {
  async 'socket.io'(url: string, headers: any, auth?: object) {
    const socket = io(url, {
      extraHeaders: headers,
      auth,
      transports: ['websocket'],
      reconnection: false,
      forceNew: true,
    });
    afterTest(() => socket.close());
    await new Promise<void>((resolve, reject) =>
      socket.on('connect', resolve).on('connect_error', (error: any) => reject(error.data)),
    );
    return {
      send: (event: string, data: unknown) => socket.emit(event, data),
      listen: (listener: any) => socket.on('reply', listener).on('exception', listener),
      closed: new Promise((resolve) => socket.on('disconnect', resolve)),
    };
  },
  async ws(url: string, headers: any) {
    const socket = new WebSocket(url.replace('http', 'ws'), { headers });
    await new Promise((resolve, reject) =>
      socket
        .on('open', resolve)
        .on('error', reject)
        .on('unexpected-response', async (_, response) => {
          const text = (await response.toArray()).join('');
          const { 'content-type': type, 'www-authenticate': challenge } = response.headers;
          reject({
            ...(type === 'application/json' && JSON.parse(text)),
            statusCode: response.statusCode,
            challenge,
          });
        }),
    );
    const closed = once(socket, 'close').then((reason) => reason.join(' '));
    afterTest(() => (socket.close(), closed));
    return {
      closed,
      send: (event: string, data: unknown) => socket.send(JSON.stringify({ event, data })),
      listen: (listener: any) =>
        socket.on('message', (text) => listener(JSON.parse(String(text)).data)),
    };
  },
};

type Kind = keyof typeof CLIENTS;

async function start(kind: Kind, providers: any[], auth = jose()) {
  const Adapter = kind === 'ws' ? WsAdapter : IoAdapter;
  const setUp = (app: any) => app.useWebSocketAdapter(new Adapter(app.getHttpServer()));
  const app = await startApp({ imports: [auth], providers }, { setUp });
  afterTest(app.close);
  return app;
}

/** Gives a function that sends a message and waits for the next answer. */
async function connect(kind: Kind, url: string, headers: object = {}, auth?: object) {
  const { send, listen } = await CLIENTS[kind](url, headers, auth);
  const waiting: ((answer: any) => void)[] = [];
  listen((answer: unknown) => waiting.shift()!(answer));
  return (event: string, data: unknown = {}) =>
    new Promise<any>((resolve) => (waiting.push(resolve), send(event, data)));
}

describe.each(['socket.io', 'ws'] as const)('%s', (kind) => {
  const open = (app: RunningApp, headers?: object) => connect(kind, app.url, headers);

  test("a JoseError that escapes a handler is a refusal, after the app's own filters", async () => {
    @Catch()
    class Own {
      catch(error: any, host: any) {
        const data = `own ${error.name}`;
        const client = host.switchToWs().getClient();
        if (kind === 'ws') client.send(JSON.stringify({ data }));
        else client.emit('reply', data);
      }
    }
    @WebSocketGateway()
    @Anonymous()
    class Failing {
      @SubscribeMessage('load') load() {
        return loadRefusedToken();
      }
      @SubscribeMessage('filtered') @UseFilters(Own) filtered() {
        return loadRefusedToken();
      }
    }
    const ask = await open(await start(kind, [Failing]));
    expect(await ask('load')).toEqual({
      status: 'error',
      statusCode: 401,
      ...REFUSED,
      cause: { pattern: 'load' },
    });
    expect(await ask('filtered')).toBe('own JoseError');
  });

  test.each(['its handshake', 'a message'])(
    'with endStreams a socket ends with the token that passed in %s',
    async (where) => {
      const gateway = where === 'a message' ? Unprotected : protectedGateway();
      const { app, url } = await start(kind, [gateway], jose({ endStreams: true }));
      const lasting = { exp: clock.seconds + 600 };
      const tokens = await Promise.all([
        tokenOf('revoked', lasting),
        tokenOf('expiring'),
        tokenOf('staying', lasting),
      ]);
      const clients = await Promise.all(
        tokens.map(async (token) => {
          const { listen, send, closed } = await CLIENTS[kind](url, bearer(token));
          const heard: any[] = [];
          listen((data: any) => heard.push(data.code ?? data));
          if (where === 'a message') {
            for (const word of ['one', 'two']) send('echo', word);
            await until(() => heard.length === 2);
          }
          heard.length = 0;
          return { heard, send, closed };
        }),
      );
      await revoke(app, tokens[0]);
      clock.advance(120);
      expect([await clients[0].closed, await clients[1].closed]).toEqual(
        kind === 'ws' ? ['4401 revoked', '4401 expired'] : Array(2).fill('io server disconnect'),
      );
      clients[2].send('me', {});
      await until(() => clients[2].heard.length > 0);
      expect(clients.map(({ heard }) => heard)).toEqual([['revoked'], ['expired'], ['staying']]);
    },
  );

  describe('messages', () => {
    let api: RunningApp;
    beforeEach(async () => void (api = await start(kind, [Unprotected])));

    test('a handler gets the claims, the user and its own arguments', async () => {
      const ask = await open(api, bearer(await tokenOf('ann')));
      expect([await ask('me'), await ask('user'), await ask('echo', 'text')]).toEqual([
        'ann',
        'ann',
        'text',
      ]);
      expect(seen.verified).toHaveLength(3);
      expect(await ask('open')).toBe('nobody');
    });

    test('a token may be in the query', async () => {
      const ask = await connect(kind, `${api.url}/?access_token=${await tokenOf('ann')}`);
      expect(await ask('me')).toBe('ann');
    });

    test('the global guard refuses, once, with an exception that reaches the client', async () => {
      const ask = await open(api);
      expect(await ask('me')).toEqual({
        status: 'error',
        statusCode: 401,
        code: 'missing_token',
        message: 'A token is required.',
        cause: { pattern: 'me' },
      });
      expect(await ask('open')).toBe('nobody');
    });

    test('roles, outages, revocation and expiry are checked on each message', async () => {
      const token = await tokenOf('ann');
      const [ann, bob] = [
        await open(api, bearer(token)),
        await open(api, bearer(await tokenOf('bob'))),
      ];
      expect(await ann('admin')).toMatchObject({ statusCode: 403, code: 'missing_role' });
      store.isDown = true;
      expect(await ann('me')).toMatchObject({ statusCode: 503, code: 'store_unavailable' });
      store.isDown = false;
      expect(await ann('me')).toBe('ann');
      await api.app.get(Revocations).revokeToken(token);
      expect([(await ann('me')).code, await bob('me')]).toEqual(['revoked', 'bob']);
      clock.advance(120);
      expect((await bob('me')).code).toBe('expired');
    });

    test('concurrent messages on one socket keep their own claims', async () => {
      const ask = await open(api, {
        ...bearer(await tokenOf('ann')),
        'x-device': await tokenOf('phone', { aud: 'device' }),
      });
      expect((await Promise.all([ask('heldMe'), ask('heldDevice')])).sort()).toEqual([
        'device phone',
        'me ann',
      ]);
    });

    test('a cookie token gets the origin check', async () => {
      const ask = await open(api, {
        cookie: `session=${await tokenOf('ann')}`,
        origin: 'https://other.test',
      });
      expect((await ask('me')).code).toBe('wrong_origin');
    });

    test('no bound token passes, and a handler that requires DPoP takes no other', async () => {
      const bound = await boundToken();
      const codeWith = async (authorization: string) =>
        (await (await open(api, { authorization }))('bound')).code;
      expect(await codeWith(`Bearer ${bound}`)).toBe('wrong_binding');
      expect(await codeWith(`DPoP ${bound}`)).toBe('wrong_binding');
      expect(await codeWith(`Bearer ${await tokenOf('ann')}`)).toBe('dpop_required');
    });

    test('the log says that anyone can connect', () => {
      expect(api.logs).toEqual([
        expect.stringMatching(/^Unprotected guards its messages, but anyone can connect/),
      ]);
    });
  });

  test("the same gateway follows each app's own guard", async () => {
    const [guarded, byHand, unguarded] = [
      await start(kind, [Unprotected]),
      await start(
        kind,
        [Unprotected, { provide: APP_GUARD, useClass: JwtGuard }],
        jose({ global: false }),
      ),
      await start(kind, [Unprotected], jose({ global: false })),
    ];
    expect((await (await open(guarded))('me')).code).toBe('missing_token');
    expect((await (await open(byHand))('me')).code).toBe('missing_token');
    const ask = await open(unguarded);
    expect([await ask('me'), (await ask('admin')).code]).toEqual(['nobody', 'missing_token']);
    expect(unguarded.logs).toEqual([]);
  });

  describe('the handshake', () => {
    test('admits a good token and no other', async () => {
      const Gateway = protectedGateway({ scopes: 'chat' });
      const api = await start(kind, [Gateway]);
      expect(api.logs).toEqual([]);
      const token = await tokenOf('ann', { scope: 'chat' });
      const cookie = `session=${token}`;
      await expect(open(api)).rejects.toMatchObject({
        statusCode: 401,
        code: 'missing_token',
        ...(kind === 'ws' && { challenge: expect.stringMatching(/^Bearer\b/) }),
      });
      await expect(open(api, bearer('nonsense'))).rejects.toMatchObject({ code: 'malformed' });
      await expect(open(api, bearer(await boundToken()))).rejects.toMatchObject({
        code: 'wrong_binding',
      });
      await expect(open(api, bearer(await tokenOf('bob')))).rejects.toMatchObject({
        statusCode: 403,
        code: 'insufficient_scope',
      });
      await expect(open(api, { cookie, origin: 'https://other.test' })).rejects.toMatchObject({
        statusCode: 403,
        code: 'wrong_origin',
      });
      await open(api, { cookie, origin: api.url });
      await open(api, { cookie, origin: 'https://app.test' });
      const ask = await open(api, bearer(token));
      expect(await ask('me')).toBe('ann');
      expect(api.app.get(Gateway).connected).toEqual(['ann', 'ann', 'ann']);
      clock.advance(120);
      expect((await ask('me')).code).toBe('expired');
    });

    test('may be optional', async () => {
      const api = await start(kind, [protectedGateway({ optional: true })]);
      expect(await (await open(api))('open')).toBe('nobody');
      await expect(open(api, bearer('nonsense'))).rejects.toMatchObject({ code: 'malformed' });
    });

    test("passes on the user hook's own refusal, and does not log it", async () => {
      const api = await start(kind, [protectedGateway()]);
      await expect(open(api, bearer(await tokenOf('banned')))).rejects.toMatchObject({
        statusCode: 403,
        message: 'The account is closed.',
      });
      expect(api.logs).toEqual([]);
    });

    test('refuses when the user hook throws, and tells only the log why', async () => {
      const api = await start(kind, [protectedGateway()]);
      await expect(open(api, bearer(await tokenOf('breaks-hook')))).rejects.toMatchObject({
        statusCode: 500,
        message: 'Internal server error',
      });
      expect(api.logs).toEqual([expect.stringContaining('The database is down.')]);
    });
  });
});

test('socket.io takes auth.token, with or without its scheme, on a namespace too', async () => {
  const api = await start('socket.io', [protectedGateway({}, { namespace: 'chat' })]);
  const token = await tokenOf('ann');
  const open = (auth: object, headers = {}) =>
    connect('socket.io', `${api.url}/chat`, headers, auth);
  for (const auth of [
    { token },
    { token: `Bearer ${token}` },
    { token: ` bearer  ${token}\n` },
    bearer(token),
  ])
    expect(await (await open(auth))('me')).toBe('ann');
  for (const auth of [{}, { token: '' }, { token: 'Bearer ' }])
    await expect(open(auth)).rejects.toMatchObject({ code: 'missing_token' });
  await expect(open({ token: { not: 'text' } })).rejects.toMatchObject({ code: 'malformed' });
  await expect(open({ token }, bearer(await tokenOf('bob')))).rejects.toMatchObject({
    code: 'multiple_tokens',
  });
});

test.each([
  ['that returns', ({ req }: any) => req.user.id === 'ann'],
  ['that calls back', ({ req }: any, done: any) => done(req.user.id === 'ann')],
  ['that returns rows', async ({ req }: any) => [req.user].filter(({ id }) => id === 'ann')],
  [
    'that calls back with rows',
    ({ req }: any, done: any) => done([req.user].filter(({ id }) => id === 'ann')),
  ],
])('ws keeps a verifyClient %s', async (_, verifyClient) => {
  const api = await start('ws', [protectedGateway({}, { verifyClient })]);
  expect(await (await connect('ws', api.url, bearer(await tokenOf('ann'))))('me')).toBe('ann');
  await expect(connect('ws', api.url, bearer(await tokenOf('bob')))).rejects.toMatchObject({
    statusCode: 401,
  });
});

test.each(['socket.io', 'ws'] as const)(
  'on %s a gateway keeps its own afterInit, of any kind',
  async (kind) => {
    const servers: object[] = [];
    const arrow = (server: object) => servers.push(server);
    @WebSocketGateway()
    class WithArrow extends Handlers {
      afterInit = arrow;
    }
    @WebSocketGateway()
    class WithNone extends Handlers {}
    for (const Gateway of [WithArrow, WithNone]) {
      const api = await start(kind, [Gateway]);
      expect(await (await connect(kind, api.url, bearer(await tokenOf('ann'))))('me')).toBe('ann');
      expect(api.logs).toEqual([expect.stringContaining('anyone can connect')]);
      expect(Reflect.ownKeys(Gateway.prototype)).toEqual(['constructor']);
    }
    expect(servers).toHaveLength(1);
  },
);

test('a handler that a gateway declares as it is made is under the global guard', async () => {
  @WebSocketGateway()
  class Late {
    constructor(@Inject('event') event: string) {
      const { prototype } = Late;
      SubscribeMessage(event)(
        prototype,
        'read',
        Object.getOwnPropertyDescriptor(prototype, 'read')!,
      );
    }
    read() {
      return reply('secret');
    }
  }
  const useFactory = () => new Promise((resolve) => setTimeout(resolve, 50, 'read'));
  const { url } = await start('socket.io', [Late, { provide: 'event', useFactory }]);
  expect((await (await connect('socket.io', url))('read')).code).toBe('missing_token');
});

test('ws takes good tokens in each app of a testing module, also after its init()', async () => {
  const { module } = await compile({ imports: [jose()], providers: [Unprotected] });
  await module.init();
  for (const name of ['ann', 'bob']) {
    const app = module.createNestApplication();
    afterTest(() => app.close());
    await app.useWebSocketAdapter(new WsAdapter(app.getHttpServer())).listen(0, '127.0.0.1');
    const ask = await connect('ws', await app.getUrl(), bearer(await tokenOf(name)));
    expect(await ask('me')).toBe(name);
  }
});

test('a module may list JwtHandshake among its own providers', async () => {
  const { url } = await start('ws', [protectedGateway(), JwtHandshake]);
  await expect(connect('ws', url)).rejects.toMatchObject({ code: 'missing_token' });
});

test('protect names what it cannot take', async () => {
  const handshake = (await start('ws', [])).app.get(JwtHandshake);
  expect((await failure(() => handshake.protect({}))).code).toBe('unsupported_transport');
  expect((await failure(() => handshake.protect({}, { loaders: 'acess' }))).message).toMatch(
    /^JwtHandshake\.protect.*acess/,
  );
  expect((await failure(() => handshake.protect({}, { scope: 'chat' }))).message).toMatch(
    /^JwtHandshake\.protect\.scope: is not an option/,
  );
});
