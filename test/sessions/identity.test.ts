import { jest } from '@jest/globals';
import {
  Controller,
  Global,
  Inject,
  Injectable,
  Module,
  Optional,
  UnauthorizedException,
} from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  getHttpSessionsToken,
  HttpSessions,
  InjectHttpSessions,
  JoseModule,
  JwtBuilder,
  MemoryStore,
  SessionRoutesModule,
  Sessions,
} from 'nestjs-jose';
import { of } from 'rxjs';
import { compile } from '../support/app.js';
import { codeOf } from '../support/helpers.js';
import { claimsOf, instanceOn, ISSUER, keys, Line } from './setup.js';

let warnings: string[];
beforeEach(() => {
  warnings = [];
  jest.spyOn(process, 'emitWarning').mockImplementation((text) => void warnings.push(String(text)));
});
afterEach(() => void jest.restoreAllMocks());

const builderOptions = (more: object) => ({
  keys,
  algorithm: 'HS256' as const,
  issuer: ISSUER,
  ...more,
});

describe('the claims hook', () => {
  const act = { sub: 'support' };
  async function refreshed(login: object, claims: (given: object) => object) {
    const { sessions } = instanceOn(new MemoryStore(), { claims });
    let tokens = await sessions.start({ sub: 'ann', ...login });
    for (let again = 0; again < 2; again++) tokens = await sessions.refresh(tokens.refreshToken);
    return claimsOf(tokens.accessToken);
  }

  test.each([{}, { act: undefined }, { act: null }, { act: false }])(
    'that gives %j keeps the actor',
    async (answer) => expect((await refreshed({ act }, () => answer)).act).toEqual(act),
  );

  test('cannot change the actor, and can describe it, or name one where the login has none', async () => {
    expect(await codeOf(refreshed({ act }, () => ({ act: { sub: 'eve' } })))).toBe(
      'invalid_argument',
    );
    const named = { ...act, name: 'Sam' };
    expect((await refreshed({ act }, () => ({ act: named }))).act).toEqual(named);
    expect((await refreshed({}, () => ({ act }))).act).toEqual(act);
    expect(await refreshed({}, () => ({}))).not.toHaveProperty('act');
  });

  test.each([{ acr: 'mfa' }, { amr: ['otp'] }, { acr: 'mfa', amr: ['otp'] }])(
    'that drops %j is warned of once',
    async (login) => {
      await refreshed(login, (claims) => claims);
      await refreshed({}, () => ({}));
      expect(warnings).toEqual([]);
      await refreshed(login, () => ({}));
      expect(warnings).toEqual([expect.stringMatching(/^claims: dropped the "acr" or "amr"/)]);
    },
  );

  test.each([
    0,
    '',
    [],
    [{ role: 'admin' }],
    'ann',
    new UnauthorizedException(),
    of(undefined),
    { rows: [], rowCount: 0 },
  ])('that gives %j gets no token', async (answer) => {
    expect(await codeOf(refreshed({}, () => answer as object))).toBe('invalid_argument');
  });
});

test.each(['refresh', 'logout'] as const)(
  '%s warns once of an option that it does not know',
  async (method) => {
    const { sessions } = instanceOn(new MemoryStore());
    const { refreshToken } = await sessions.start({ sub: 'ann' });
    for (const options of [{ proof: undefined }, { prof: 1 }, { prof: 1 }])
      await sessions[method](refreshToken, options as any);
    expect(warnings).toEqual([
      `Sessions.${method}: "prof" is not an option, and is ignored. Use one of: proof.`,
    ]);
  },
);

describe('two Sessions on one store', () => {
  const sessionsOn = (store: any, builder: object, more: object = {}) =>
    new Sessions({
      builder: new JwtBuilder(builderOptions(builder)),
      store,
      storeSecret: null,
      ...more,
    });
  const ASKS_FOR_NAME = [expect.stringContaining('Give each its own "name"')];

  test.each([{ issuer: 'https://staff.example' }, { audience: 'staff' }])(
    'are asked for names if one has %j',
    (other) => {
      const store = new MemoryStore();
      for (const builder of [{}, {}]) sessionsOn(store, builder);
      sessionsOn(store, other, { name: 'staff' });
      sessionsOn(new MemoryStore(), other);
      expect(warnings).toEqual([]);
      sessionsOn(store, other);
      expect(warnings).toEqual(ASKS_FOR_NAME);
    },
  );

  test('in two processes are asked at a refresh, which goes on as after a change of issuer', async () => {
    const store = new MemoryStore();
    const { refreshToken } = await sessionsOn(new Line(store), {}).start({ sub: 'ann' });
    const moved = sessionsOn(new Line(store), { issuer: 'https://new.example' });
    expect(claimsOf((await moved.refresh(refreshToken)).accessToken).iss).toBe(
      'https://new.example',
    );
    expect(warnings).toEqual(ASKS_FOR_NAME);
  });
});

describe('two SessionRoutesModules', () => {
  const jose = () =>
    JoseModule.forRoot({
      store: new MemoryStore(),
      jwt: {
        builders: {
          web: builderOptions({ audience: 'web' }),
          staff: builderOptions({ audience: 'staff' }),
        },
        loaders: { web: { fromBuilder: 'web' } },
      },
      sessions: { web: { builder: 'web' }, staff: { builder: 'staff' } },
      strict: true,
    });
  const routes = (sessions: string, path = sessions) =>
    SessionRoutesModule.register({ sessions, path });
  const both = () => [routes('staff'), routes('web')];

  async function logsOf({ imports, ...metadata }: any) {
    const { module, logs } = await compile({ imports: [jose(), ...imports], ...metadata });
    await (await module.init()).close();
    return logs;
  }

  @Injectable()
  class ByType {
    constructor(readonly http: HttpSessions) {}
  }
  @Controller()
  class ByProperty {
    @Optional() @Inject(HttpSessions) readonly http!: HttpSessions;
  }
  @Injectable()
  class ByName {
    constructor(
      @InjectHttpSessions('web') readonly web: HttpSessions,
      @InjectHttpSessions('staff') readonly staff: HttpSessions,
    ) {}
  }

  test('give each name its own sessions', async () => {
    const { module, logs } = await compile({ imports: [jose(), ...both()], providers: [ByName] });
    await module.init();
    for (const name of ['web', 'staff']) {
      const http = module.get(ByName)[name];
      const reply = await http.start({ headers: {} }, { header() {} }, { sub: 'ann' });
      expect(claimsOf(reply.accessToken).aud).toBe(name);
      expect(module.get(getHttpSessionsToken(name))).toBe(http);
    }
    expect(logs).toEqual([]);
  });

  test.each<[string, object]>([
    ['ByType', { providers: [ByType] }],
    ['ByProperty', { controllers: [ByProperty] }],
    ['made', { providers: [{ provide: 'made', useFactory: () => 1, inject: [HttpSessions] }] }],
    ['alias', { providers: [{ provide: 'alias', useExisting: HttpSessions }] }],
  ])('are reported where %s could get either', async (name, metadata) => {
    expect(await logsOf({ imports: both(), ...metadata })).toEqual([
      expect.stringMatching(new RegExp(`^${name}: injects HttpSessions.*@InjectHttpSessions`)),
    ]);
  });

  test('are reported where one comes through a global module, or both serve one name', async () => {
    const staff = routes('staff');
    @Global()
    @Module({ imports: [staff], exports: [staff] })
    class Shared {}
    @Module({ imports: [routes('web')], providers: [ByType] })
    class Shop {}
    expect(await logsOf({ imports: [Shared, Shop] })).toEqual([expect.stringMatching(/^ByType: /)]);
    expect(
      await logsOf({ imports: [...both(), routes('web', 'v2')], providers: [ByName] }),
    ).toEqual([expect.stringMatching(/^ByName: .*Import only one/)]);
  });

  test('are not reported where each module sees one', async () => {
    const features = both().map((imported) => ({
      module: class {},
      imports: [imported],
      providers: [ByType],
    }));
    expect(await logsOf({ imports: features })).toEqual([]);
  });

  test("a test's override of the class reaches an injection by name", async () => {
    const stub = {};
    const module = await Test.createTestingModule({
      imports: [jose(), ...both()],
      providers: [ByName],
    })
      .overrideProvider(HttpSessions)
      .useValue(stub)
      .compile();
    expect(module.get(ByName).web).toBe(stub);
  });
});
