import { Controller, Get, UseGuards } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import express from 'express';
import { Authenticate, JoseModule, JwtGuard } from 'nestjs-jose';
import { JoseStrategy } from 'nestjs-jose/passport';
import passport from 'passport';
import { of } from 'rxjs';
import { io } from 'socket.io-client';
import { bearer, call, startApp } from '../support/app.js';
import { serve } from '../support/helpers.js';
import { tokenKit } from '../support/tokens.js';
import { closers } from './transports/kit.js';

const kit = tokenKit();
const afterTest = closers();
const headers = bearer(await kit.mint());

@Controller()
class Routes {
  @Get('guard') @Authenticate() guard() {}
  @Get('admin') @Authenticate({ roles: 'admin' }) admin() {}
  @Get('passport') @UseGuards(AuthGuard('hooked')) passport() {}
}

async function start(guard: object, providers: any[] = []) {
  const jose = JoseModule.forRoot({
    clock: kit.clock,
    jwt: { loaders: { users: kit.loaderOptions } },
    guard,
  });
  const api = await startApp({ imports: [jose], controllers: [Routes], providers });
  afterTest(api.close);
  return api;
}

async function statusInPlainPassport(verify: (claims: unknown, done: any) => unknown) {
  const strategy = new JoseStrategy({ loader: kit.loader() }, verify);
  const guard = new passport.Passport().authenticate(strategy as any, { session: false });
  const { url, close } = await serve(
    express().get('/', guard, (_, response) => void response.end()),
  );
  afterTest(close);
  return (await call(url, '/', headers)).status;
}

test.each<[string, unknown, number]>([
  ['0', 0, 401],
  ['an empty string', '', 401],
  ['NaN', NaN, 401],
  ['no rows', [], 401],
  ['no rows, and the fields', [[], [{ name: 'id' }]], 401],
  ['a refusal with its reason', [false, 'banned'], 401],
  ['a promise of nothing', Promise.resolve(null), 401],
  ['an observable', of(null), 401],
  ['an error', new Error('No such user.'), 401],
  ['an id', 7, 200],
  ['true', true, 200],
  ['a row', [{ id: 7 }], 200],
  ['a promise of a user', Promise.resolve({ id: 7 }), 200],
  ["a user with columns named like an observable's methods", { subscribe: true, lift: 80 }, 200],
  ['a user who can subscribe', { subscribe() {} }, 200],
])('a hook that gives %s', async (_, answer, status) => {
  new (class extends PassportStrategy(JoseStrategy, 'hooked') {
    validate = () => answer;
  })({ loader: kit.loader() });
  const api = await start({ user: () => answer });
  expect([
    (await api.call('/guard', headers)).status,
    (await api.call('/passport', headers)).status,
    await statusInPlainPassport((_, done) => done(null, answer)),
  ]).toEqual([status, status, status]);
});

test('a verify callback that rejects with no reason lets nobody in', async () => {
  expect(await statusInPlainPassport(() => Promise.reject())).toBe(500);
});

test.each<[string, () => unknown, number]>([
  ['a promise', () => Promise.resolve(false), 403],
  ['a rejection', () => Promise.reject(new Error('The database is down.')), 403],
  ["'0'", () => '0', 403],
  ['1', () => 1, 200],
])('a role whose flag is %s', async (_, flag, status) => {
  const api = await start({ rolesClaim: () => ({ admin: flag() }) });
  expect((await api.call('/admin', headers)).status).toBe(status);
});

test('a global subclass of the guard that gives nothing refuses a message', async () => {
  class Silent extends JwtGuard {
    override canActivate(): any {}
  }
  @WebSocketGateway()
  class Chat {
    @SubscribeMessage('read') read() {
      return { event: 'answer', data: { message: 'secret' } };
    }
  }
  const { url } = await start({}, [Chat, { provide: APP_GUARD, useClass: Silent }]);
  const socket = io(url, { transports: ['websocket'], forceNew: true });
  afterTest(() => socket.close());
  const reply = new Promise((resolve) => socket.on('answer', resolve).on('exception', resolve));
  socket.emit('read');
  expect(await reply).toMatchObject({ message: 'Forbidden resource' });
});

test('an async tokenFrom is refused, and its rejection is handled', async () => {
  let isHandled = false;
  const then = (_: unknown, reject: any) => ((isHandled = true), reject(new Error('No token.')));
  const api = await start({ tokenFrom: () => ({ then }) });
  expect((await api.call('/guard', headers)).body.code).toBe('malformed');
  expect(isHandled).toBe(true);
});
