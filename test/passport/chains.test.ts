import { Controller, Get, Req, UseGuards } from '@nestjs/common';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import express from 'express';
import {
  DpopVerifier,
  JoseEvents,
  Jwk,
  JwtLoader,
  MemoryStore,
  OpaqueLoader,
  TenantJwtLoader,
} from 'nestjs-jose';
import { JoseStrategy } from 'nestjs-jose/passport';
import { TestIssuer } from 'nestjs-jose/testing';
import passport from 'passport';
import { ExtractJwt, Strategy as PassportJwt } from 'passport-jwt';
import { jest } from '@jest/globals';
import { bearer, call, startApp } from '../support/app.js';
import { serve } from '../support/helpers.js';
import { dpopClient, tokenKit } from '../support/tokens.js';

const kit = tokenKit();
const { clock } = kit;
const dead = await TestIssuer.start();
dead.goDown('error');
afterAll(() => dead.close());

const events = new JoseEvents();
const seen = { events: [] as string[], logs: [] as string[], handled: [] as unknown[] };
events.on('refused', ({ error }) => seen.events.push(error.code));
beforeEach(() => {
  // Past the log's budget for a minute.
  clock.advance(61);
  for (const list of Object.values(seen)) list.length = 0;
});

function watched<Loader extends { routing: any }>(loader: Loader) {
  jest.spyOn(loader.routing.context.environment.logger, 'warn').mockImplementation((line: any) => {
    const [, code] = /^Refused at \S+ \((\w+)\)/.exec(line) ?? [];
    if (code) seen.logs.push(code);
  });
  return loader;
}
const loaderOf = (options: object) => watched(kit.loader({ events, ...options }));
const tenantsOf = (tenants: any) => watched(new TenantJwtLoader({ tenants, clock, events }));
const opaqueOf = (resolve: any) => watched(new OpaqueLoader({ resolve, clock, events }));
const outage = () => Promise.reject(new Error('The database is down.'));
const sealing = {
  keys: Jwk.fromSecret(Buffer.alloc(32, 7)),
  keyEncryptionAlgorithm: 'dir',
  contentEncryptionAlgorithm: 'A256GCM',
};
const opening = {
  keys: sealing.keys,
  keyEncryptionAlgorithms: ['dir'],
  contentEncryptionAlgorithms: ['A256GCM'],
};
const dpopVerifier = new DpopVerifier({
  store: new MemoryStore(),
  clock,
  nonce: { secret: 'n'.repeat(32) },
});

const OURS: Record<string, any> = {
  staff: { loader: loaderOf({}) },
  partners: { loader: loaderOf({ issuer: 'https://partners.test' }) },
  billing: { loader: loaderOf({ audience: 'billing' }) },
  down: { loader: loaderOf({ issuer: 'https://down.test', keys: { url: dead.keysUrl } }) },
  billingDown: { loader: loaderOf({ audience: 'billing', keys: { url: dead.keysUrl } }) },
  tenants: {
    loader: tenantsOf(
      (issuer: string) => issuer === 'https://tenant.test' && { ...kit.loaderOptions, issuer },
    ),
  },
  tenantsDown: { loader: tenantsOf(outage) },
  keys: { loader: opaqueOf((key: string) => key === 'robot' && { sub: key }) },
  keysDown: { loader: opaqueOf(outage) },
  sealed: { loader: loaderOf({ issuer: 'https://sealed.test', encryption: opening }) },
  bound: { loader: loaderOf({}), dpop: 'required', dpopVerifier },
  cookie: { loader: loaderOf({}), tokenFrom: { cookie: 'session' } },
};
const userOf = (by: string, { sub }: any) => (sub === 'gone' ? null : { by });

const SECRET = 'the secret of an app that uses passport-jwt';
const legacyKit = {
  keys: { secret: SECRET },
  algorithm: 'HS256',
  issuer: 'https://legacy.test',
  clock: undefined,
};
const FOREIGN: Record<string, any> = {
  legacy: new PassportJwt(
    { secretOrKey: SECRET, jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken() },
    (_, done) => done(null, { by: 'legacy' }),
  ),
  custom: {
    authenticate(this: any, { headers }: any) {
      setImmediate(() => (headers['x-pass'] ? this.success({ by: 'custom' }) : this.fail()));
    },
  },
};

const from =
  (iss: string, claims: object = {}) =>
  async () =>
    bearer(await kit.mint({ iss: `https://${iss}.test`, ...claims }));
const staff = (claims: object = {}) => from('issuer', claims);
const legacy = async () => bearer(await kit.builder(legacyKit).create({ sub: 'u1' }));
const sealed = async () =>
  bearer(
    await kit.builder({ issuer: 'https://sealed.test', encryption: sealing }).create({ sub: 'u1' }),
  );

type Case = [chain: string, outcome: string, headers: () => object];
const PASSING: Case[] = [
  ['partners staff', 'staff', staff()],
  ['staff partners', 'staff', staff()],
  ['down partners staff', 'staff', staff()],
  ['billing staff', 'staff', staff()],
  ['billingDown staff', 'staff', staff()],
  ['staff billing', 'billing', staff({ aud: 'billing' })],
  ['legacy down staff', 'staff', staff()],
  ['down legacy', 'legacy', legacy],
  ['staff custom', 'custom', () => ({ 'x-pass': '1' })],
  ['down custom', 'custom', async () => ({ ...(await staff()()), 'x-pass': '1' })],
  ['down tenants', 'tenants', from('tenant')],
  ['down keys', 'keys', () => bearer('robot')],
  ['down sealed', 'sealed', sealed],
  ['sealed staff', 'staff', staff()],
];
const UNSURE: Case[] = [
  ['tenants staff', 'staff', staff()],
  ['keys staff', 'staff', staff()],
];
const UNSURE_AND_DOWN: Case[] = [
  ['tenantsDown staff', 'staff', staff()],
  ['keysDown legacy', 'legacy', legacy],
  ['keysDown staff', 'staff', staff()],
];
const EXPIRED: Case[] = [
  'staff',
  'staff partners',
  'down staff',
  'partners staff billing',
  'staff custom',
  'legacy staff',
  'staff tenants keys',
].map((chain) => [chain, 'expired', staff({ exp: 1 })]);
const OUTAGES: Case[] = [
  ['down', 'keys_unavailable', from('down')],
  ['staff down custom', 'keys_unavailable', from('down')],
  ['tenantsDown', 'keys_unavailable', from('tenant')],
  ['tenantsDown staff', 'keys_unavailable', from('tenant')],
  ['keysDown staff custom', 'resolver_unavailable', () => bearer('robot')],
];
const CHAINS = new Set([
  ...[...PASSING, ...UNSURE, ...UNSURE_AND_DOWN, ...EXPIRED, ...OUTAGES].map(([chain]) => chain),
  ...['staff bound partners', 'partners cookie'],
]);
const pathOf = (chain: string) => `/${chain.replaceAll(' ', '-')}`;

function startNest(adapter: 'express' | 'fastify') {
  for (const [name, strategy] of Object.entries(FOREIGN)) passport.use(name, strategy);
  for (const [name, options] of Object.entries(OURS)) {
    new (class Ours extends PassportStrategy(JoseStrategy, name) {
      validate = (claims: any) => userOf(name, claims);
    })(options);
  }
  const controllers = [...CHAINS].map((chain) => {
    const names = chain.split(' ');
    class Guard extends AuthGuard(names.length > 1 ? names : chain) {
      override handleRequest(error: any, user: any, info: any, context: any) {
        seen.handled.push(error?.code);
        const refusal = [error ?? info].flat().find((each) => each?.headers);
        if (adapter === 'fastify' && refusal)
          context.switchToHttp().getResponse().headers(refusal.headers);
        return super.handleRequest(error, user, info, context);
      }
    }
    @Controller(pathOf(chain))
    class Route {
      @Get() @UseGuards(Guard) me(@Req() request: any) {
        return request.user;
      }
    }
    return Route;
  });
  return startApp({ controllers }, { adapter });
}

function startPlain() {
  const authenticator = new passport.Passport();
  for (const [name, strategy] of Object.entries(FOREIGN)) authenticator.use(name, strategy);
  for (const [name, options] of Object.entries(OURS)) {
    const strategy = new JoseStrategy(options, (claims: any, done: any) =>
      done(null, userOf(name, claims)),
    );
    authenticator.use(name, strategy as any);
  }
  const app = express();
  for (const chain of CHAINS) {
    const guard = authenticator.authenticate(chain.split(' '), { session: false });
    app.all(pathOf(chain), guard, (request, response) => void response.json(request.user));
  }
  return serve(app);
}

describe.each(['express', 'fastify', 'plain Passport'] as const)('on %s', (kind) => {
  const isPlain = kind === 'plain Passport';
  let api: { url: string; close(): unknown };
  beforeAll(async () => void (api = await (isPlain ? startPlain() : startNest(kind))));
  afterAll(() => api.close());
  const send = async (chain: string, headers: Case[2]) =>
    call(api.url, pathOf(chain), (await headers()) as any);

  async function expectPass(...[chain, by, headers]: Case) {
    const { status, body, headers: sent } = await send(chain, headers);
    expect([status, body, seen.logs]).toEqual([200, { by }, []]);
    expect([sent['www-authenticate'], sent['retry-after']]).toEqual([undefined, undefined]);
  }

  test.each(PASSING)(
    '[%s] admits a token of %s, and leaves no trace',
    async (chain, by, headers) => {
      await expectPass(chain, by, headers);
      expect(seen.events).toEqual([]);
    },
  );

  test.each([...UNSURE, ...(isPlain ? [] : UNSURE_AND_DOWN)])(
    '[%s] asks the first, and admits a token of %s',
    expectPass,
  );

  test.each(EXPIRED)('[%s] says that the token has %s', async (chain, code, headers) => {
    const reply = await send(chain, headers);
    expect([reply.status, seen.logs]).toEqual([401, [code]]);
    expect(reply.headers['www-authenticate']).toMatch(/^Bearer error="invalid_token".*expired/);
  });

  test.each(OUTAGES)('[%s] answers 503 for %s', async (chain, code, headers) => {
    const { status, headers: sent } = await send(chain, headers);
    expect([status, sent['retry-after'], sent['www-authenticate']]).toEqual([503, '5', undefined]);
    expect([seen.logs, seen.handled]).toEqual([[code], isPlain ? [] : [code]]);
  });

  test.each(['staff', 'down partners staff', 'staff custom'])(
    "[%s] refuses nobody's token once",
    async (chain) => {
      const { status, headers } = await send(chain, from('stranger'));
      expect([status, seen.logs, seen.events]).toEqual([401, ['wrong_issuer'], ['wrong_issuer']]);
      expect(headers['www-authenticate']).toMatch(/^Bearer error="invalid_token"/);
      expect((await send(chain, () => ({}))).headers['www-authenticate']).toBe(
        'Bearer realm="api"',
      );
    },
  );

  test.each(['partners staff', 'staff partners'])(
    '[%s] blames no issuer for a refused user',
    async (chain) => {
      const { status, headers } = await send(chain, staff({ sub: 'gone' }));
      expect([status, headers['www-authenticate'], seen.logs]).toEqual([401, undefined, []]);
    },
  );

  test('the DPoP strategy in the middle asks for its nonce, and then admits', async () => {
    const chain = 'staff bound partners';
    const client = dpopClient(clock);
    const token = await kit.builder().create({ sub: 'u1' }, { bindTo: client });
    const withNonce = (nonce?: string) => async () => ({
      authorization: `DPoP ${token}`,
      dpop: await client.proof('GET', api.url + pathOf(chain), token, { claims: { nonce } }),
    });
    const { status, headers } = await send(chain, withNonce());
    expect([status, headers['dpop-nonce']]).toEqual([401, dpopVerifier.nonce()]);
    expect(headers['www-authenticate']).toMatch(/^DPoP error="use_dpop_nonce"/);
    await expectPass(chain, 'bound', withNonce(headers['dpop-nonce']));
  });
});

test("plain Passport answers with the status of the token's own strategy", async () => {
  const { url, close } = await startPlain();
  const headers = { cookie: `session=${await kit.mint()}`, origin: 'https://other.test' };
  const { status } = await call(url, 'POST /partners-cookie', headers);
  await close();
  expect([status, seen.logs]).toEqual([403, ['wrong_origin']]);
});

describe('several guards on one request', () => {
  const optional = (name: string) =>
    class extends AuthGuard(name) {
      override handleRequest = (_: unknown, user: any) => user;
    };
  async function send(guards: any[], headers = {}) {
    @Controller()
    class Route {
      @Get() @UseGuards(...guards) me() {}
    }
    await (await startNest('express')).close();
    const api = await startApp({ controllers: [Route] });
    return api.call('/', headers).finally(api.close);
  }

  test("the last one's challenge is sent", async () => {
    const guards = [optional('partners'), AuthGuard('staff')];
    const { status, headers } = await send(guards, await staff({ exp: 1 })());
    expect([status, headers['www-authenticate']]).toEqual([401, expect.stringMatching(/expired/)]);
  });

  test('one may run for each of many thousand fields', async () => {
    const guard = new (optional('staff'))();
    async function canActivate(context: any) {
      for (let field = 0; field < 10_000; field++) await guard.canActivate(context);
      return true;
    }
    expect((await send([{ canActivate }])).status).toBe(200);
  });
});

test("an app's own callback gets the outage of an API key's resolver as an error", async () => {
  await (await startNest('express')).close();
  const request = { headers: bearer('robot') };
  const error = await new Promise((resolve) =>
    passport.authenticate('keysDown', resolve)(request, {}, resolve),
  );
  expect(error).toMatchObject({ code: 'resolver_unavailable', status: 503 });
});

test('a loader whose load is replaced still sees any token', async () => {
  class Stub extends JwtLoader {
    override load = async (sub: string): Promise<any> => ({ claims: { sub }, header: {} });
  }
  const strategy = new JoseStrategy({ loader: new Stub(kit.loaderOptions) }, (claims, done) =>
    done(null, claims),
  );
  const guard = new passport.Passport().authenticate(strategy as any, { session: false });
  const { url, close } = await serve(
    express().get('/', guard, ({ user }, response) => void response.json(user)),
  );
  const { body } = await call(url, '/', bearer('ann'));
  await close();
  expect(body).toEqual({ sub: 'ann' });
});

test('requests that overlap on one strategy object each get their own user', async () => {
  const waiting: (() => void)[] = [];
  const strategy = new JoseStrategy({ loader: kit.loader() }, ({ sub }, done) => {
    if (waiting.push(() => done(null, { sub })) === 2) for (const release of waiting) release();
  });
  const guard = new passport.Passport().authenticate(strategy as any, { session: false });
  const { url, close } = await serve(
    express().get('/', guard, ({ user }, response) => void response.json(user)),
  );
  const ask = async (sub: string) => (await call(url, '/', bearer(await kit.mint({ sub })))).body;
  const users = await Promise.all([ask('ann'), ask('bob')]).finally(close);
  expect(users).toEqual([{ sub: 'ann' }, { sub: 'bob' }]);
});
