import { readFileSync } from 'node:fs';
import { jest } from '@jest/globals';
import Sqlite from 'libsql';
import { FileStore, JoseError, JwtBuilder, MemoryStore, Sessions } from 'nestjs-jose';
import { SqliteStore } from 'nestjs-jose/sql';
import { systemClock } from '../../lib/common/clock.js';
import { RefreshToken } from '../../lib/sessions/refresh-token.js';
import { temporaryDirectories } from '../store/directories.js';
import { codeOf, failure, newKey, TestClock } from '../support/helpers.js';
import {
  claimsOf,
  DAY,
  expectEnded,
  expectRunning,
  HOUR,
  idsOf,
  type Instance,
  instanceOn,
  ISSUER,
  pairOn,
  SECRET,
} from './setup.js';
import { testSessionsOn } from './store-suite.js';

const pair = (options?: object) => pairOn(new MemoryStore(), options);
const KEY = { jkt: 'k'.repeat(43) };

const newDirectory = temporaryDirectories();

describe.each([
  ['MemoryStore', new MemoryStore()],
  ['FileStore', new FileStore(newDirectory())],
  ['SqliteStore', new SqliteStore(new Sqlite(':memory:'))],
])('on a %s', (_name, store) => testSessionsOn(() => store));

describe('a crash between any two store calls', () => {
  const operations: Record<string, (on: Instance, sub: string, tokens: any) => Promise<unknown>> = {
    start: ({ sessions }, sub) => sessions.start({ sub }),
    refresh: ({ sessions }, _sub, { refreshToken }) => sessions.refresh(refreshToken),
    end: ({ sessions }, _sub, { sessionId }) => sessions.end(sessionId),
    logout: ({ sessions }, _sub, { refreshToken }) => sessions.logout(refreshToken),
    endAll: ({ sessions }, sub) => sessions.endAll(sub),
  };

  test.each(Object.keys(operations))('of %s lets no session escape', async (name) => {
    for (let nth = 1, wasCut = true; wasCut; nth++) {
      const { a, b, sub } = pair({ maxPerSubject: 2 });
      const held = [await a.sessions.start({ sub }), await a.sessions.start({ sub })];
      const cut = a.line.cutAt(nth);
      const result: any = await operations[name]!(a, sub, held[0]).catch(() => undefined);
      wasCut = cut.wasReached;
      if (name === 'start' && result) held.push(result);
      held.push(await b.sessions.start({ sub }));

      // A session is whole or gone: listed, refreshing and admitted, or none of these.
      const listed = await idsOf(b, sub);
      expect(listed.length).toBeLessThanOrEqual(2);
      for (const tokens of held) {
        await (listed.includes(tokens.sessionId) ? expectRunning : expectEnded)(b, tokens);
      }
      await b.sessions.endAll(sub);
      for (const tokens of held) await expectEnded(b, tokens);
    }
  });

  test('of a reuse leaves the session whole, for the next try to end, or gone', async () => {
    for (let nth = 1, wasCut = true; wasCut; nth++) {
      const { a, b, clock, sub } = pair();
      const first = await a.sessions.start({ sub });
      const second = await a.sessions.refresh(first.refreshToken);
      clock.advance(60);
      const cut = a.line.cutAt(nth);
      await failure(a.sessions.refresh(first.refreshToken));
      wasCut = cut.wasReached;

      await failure(b.sessions.refresh(first.refreshToken));

      await expectEnded(b, second);
      expect([...a.ended, ...b.ended]).toEqual([`reuse ${first.sessionId}`]);
    }
  });
});

describe.each([
  ['endAll', (on: Instance, sub: string) => on.sessions.endAll(sub)],
  [
    'revokeSubject',
    (on: Instance, sub: string) => on.revocations.revokeSubject({ iss: ISSUER, sub }),
  ],
])('%s between any two store calls', (_name, endAll) => {
  test('of a start leaves the session gone, or listed', async () => {
    for (let nth = 1, wasPaused = true; wasPaused; nth++) {
      const { a, b, clock, sub } = pair();
      const earlier = await a.sessions.start({ sub });
      const pause = a.line.pauseAt(nth, () => endAll(b, sub).then(() => clock.advance(1)));
      const tokens = await a.sessions.start({ sub });
      wasPaused = pause.wasReached;

      if (wasPaused) await expectEnded(b, earlier);
      if ((await idsOf(b, sub)).includes(tokens.sessionId)) {
        await expectRunning(b, tokens);
        await b.sessions.endAll(sub);
      }
      await expectEnded(b, tokens);
    }
  });

  test('of a refresh does not bring the session back', async () => {
    for (let nth = 1; ; nth++) {
      const { a, b, clock, sub } = pair();
      const first = await a.sessions.start({ sub });
      const pause = a.line.pauseAt(nth, () => endAll(b, sub).then(() => clock.advance(1)));
      const second = await a.sessions.refresh(first.refreshToken).catch(() => first);
      if (!pause.wasReached) return expect(nth).toBeGreaterThan(5);
      await expectEnded(b, second);
    }
  });
});

test('a start between any two store calls of endAll is gone, or listed', async () => {
  for (let nth = 1; ; nth++) {
    const { a, b, sub } = pair();
    await a.sessions.start({ sub });
    let tokens: any;
    const pause = a.line.pauseAt(nth, async () => (tokens = await b.sessions.start({ sub })));
    await a.sessions.endAll(sub);
    if (!pause.wasReached) return expect(nth).toBeGreaterThan(5);

    await ((await idsOf(b, sub)).length > 0 ? expectRunning : expectEnded)(b, tokens);
  }
});

test.each([
  ['the first', false],
  ['a straggler', true],
])('a slow refresh, as %s, answers with no token that is spent by then', async (_name, isLate) => {
  for (let nth = 1; ; nth++) {
    const { a, b, clock, sub } = pair();
    const { refreshToken } = await a.sessions.start({ sub });
    if (isLate) await b.sessions.refresh(refreshToken);
    const pause = a.line.pauseAt(nth, async () =>
      expectRunning(b, await b.sessions.refresh(refreshToken)),
    );
    const slow = await a.sessions.refresh(refreshToken);
    if (!pause.wasReached) return expect(nth).toBeGreaterThan(5);

    clock.advance(HOUR);
    await expectRunning(b, slow);
  }
});

test('a refresh that succeeds in spite of a failed store call has spent its token', async () => {
  for (let nth = 1; ; nth++) {
    const { a, b, clock, sub } = pair();
    const { refreshToken } = await a.sessions.start({ sub });
    const fault = a.line.pauseAt(nth, () => Promise.reject(new Error('The store is busy.')));
    const next = await a.sessions.refresh(refreshToken).catch(() => undefined);
    if (!fault.wasReached) return expect(nth).toBeGreaterThan(5);
    if (!next) continue;

    clock.advance(60);
    await failure(b.sessions.refresh(refreshToken));
    await expectEnded(b, next);
  }
});

test('a burst of logins by one user writes the index once for each', async () => {
  const { a, sub } = pair();
  await Promise.all(Array.from({ length: 30 }, () => a.sessions.start({ sub })));

  const writes = a.line.calls.filter(
    ({ method }) => method === 'add' || method === 'compareAndSet',
  );
  expect(writes).toHaveLength(30);
  expect(await idsOf(a, sub)).toHaveLength(30);
});

describe('a store that dates its entries by the one wrong clock', () => {
  function lone() {
    const clock = new TestClock();
    return instanceOn(new MemoryStore({ clock }), { clock });
  }

  test.each([-400 * DAY, -HOUR, HOUR, 400 * DAY])('off by %i s loses nothing', async (offset) => {
    const app = lone();
    let kept = await app.sessions.start({ sub: 'ann' });
    const ended = await app.sessions.start({ sub: 'ann' });
    const allEnded = await app.sessions.start({ sub: 'bob' });

    app.clock.advance(offset);
    kept = await app.sessions.refresh(kept.refreshToken).catch(() => kept);
    await app.sessions.list('ann');
    await app.sessions.end(ended.sessionId);
    await app.sessions.endAll('bob');
    app.clock.advance(-offset);

    await expectRunning(app, kept);
    await expectEnded(app, ended);
    expect(await codeOf(app.sessions.refresh(allEnded.refreshToken))).toBe('invalid_refresh_token');
  });

  test('far ahead, lets a login at the cap end only the oldest session', async () => {
    const clock = new TestClock();
    const app = instanceOn(new MemoryStore({ clock }), { clock, maxPerSubject: 2 });
    const oldest = await app.sessions.start({ sub: 'ann' });
    const kept = await app.sessions.start({ sub: 'ann' });

    clock.advance(40 * DAY);
    await app.sessions.start({ sub: 'ann' });
    clock.advance(-40 * DAY);

    await expectEnded(app, oldest);
    await expectRunning(app, kept);
  });

  test('keeps a session in the index for all of its life, and then nothing', async () => {
    const app = lone();
    let tokens = await app.sessions.start({ sub: 'ann' });
    for (const days of [29, 29, 29, 2.9]) {
      app.clock.advance(days * DAY);
      tokens = await expectRunning(app, tokens);
    }
    expect(await idsOf(app, 'ann')).toEqual([tokens.sessionId]);

    app.clock.advance(31 * DAY);
    for (const { key } of app.line.calls) expect(await app.line.store.get(key)).toBeUndefined();
  });
});

// SQLite reads the machine's clock by itself, where no test can move it.
describe("when the machine's clock jumps ahead, a FileStore", () => {
  afterEach(() => void jest.restoreAllMocks());

  function twoInstances() {
    const store = new FileStore(newDirectory());
    return [0, 1].map(() => instanceOn(store, { clock: systemClock })) as [Instance, Instance];
  }

  function jump(seconds: number) {
    const time = Date.now() + seconds * 1000;
    return jest.spyOn(Date, 'now').mockReturnValue(time);
  }

  test('takes no retry for a theft, until the grace period has really passed', async () => {
    const [a, b] = twoInstances();
    const first = await a.sessions.start({ sub: 'ann' });
    const second = await a.sessions.refresh(first.refreshToken);

    jump(60);
    expect((await expectRunning(b, first)).refreshToken).toBe(second.refreshToken);

    const later = process.hrtime.bigint() + 30_000_000_000n;
    jest.spyOn(process.hrtime, 'bigint').mockReturnValue(later);
    await failure(b.sessions.refresh(first.refreshToken));
    await expectEnded(a, second);
  });

  test('keeps older sessions through a login, and within reach of endAll', async () => {
    const [a, b] = twoInstances();
    const kept = await a.sessions.start({ sub: 'ann' });
    const ended = await a.sessions.start({ sub: 'bob' });

    const wrongClock = jump(400 * DAY);
    await b.sessions.start({ sub: 'ann' });
    await b.sessions.endAll('bob');
    wrongClock.mockRestore();

    await expectRunning(a, kept);
    await expectEnded(a, ended);
  });
});

describe('the claims hook', () => {
  test('gives each access token its claims, but cannot move sub, sid or auth_time', async () => {
    const asked: unknown[] = [];
    const claims = (given: any, session: unknown) => {
      asked.push([{ ...given }, session]);
      given.role = 'changed in place';
      return { role: `role ${asked.length}`, sid: 'other', auth_time: 1 };
    };
    const { a, clock } = pair({ claims });
    const [createdAt, authTime] = [new Date(clock.time), clock.seconds - 60];
    const login = { sub: 'ann', role: 'guest', auth_time: authTime };
    const first = await a.sessions.start(login, { device: 'Phone' });

    const third = await expectRunning(a, await expectRunning(a, first));

    const { sessionId } = first;
    expect(claimsOf(third.accessToken)).toMatchObject({ ...login, role: 'role 2' });
    const endsAt = new Date(clock.time + 30 * DAY * 1000);
    const session = { sessionId, device: 'Phone', createdAt, lastUsedAt: createdAt, endsAt };
    expect(asked).toEqual([0, 1].map(() => [login, session]));
  });

  test('ends the session by giving nothing, also inside the grace period', async () => {
    let isBanned = false;
    const { a, sub } = pair({ claims: (given: object) => (isBanned ? undefined : given) });
    const first = await a.sessions.start({ sub });
    const second = await a.sessions.refresh(first.refreshToken);
    isBanned = true;

    expect(await codeOf(a.sessions.refresh(first.refreshToken))).toBe('invalid_refresh_token');

    isBanned = false;
    await expectEnded(a, second);
    expect(a.ended).toEqual([`refused ${first.sessionId}`]);
  });

  test.each([
    ['throws', () => Promise.reject(new JoseError('revoked', 'No.')), 'resolver_unavailable'],
    ['gives true', () => true, 'invalid_argument'],
    ['sets exp', () => ({ exp: 1 }), 'invalid_argument'],
    ['changes sub', () => ({ sub: 'bob' }), 'invalid_argument'],
    ['changes iss', () => ({ iss: 'https://other.example' }), 'invalid_argument'],
  ])('that %s spends nothing', async (_name, claims, code) => {
    const { a, clock, sub } = pair();
    const tokens = await a.sessions.start({ sub });
    const broken = instanceOn(a.line.store, { clock, claims });

    expect(await codeOf(broken.sessions.refresh(tokens.refreshToken))).toBe(code);

    clock.advance(HOUR);
    await expectRunning(a, tokens);
  });
});

test('a bound session needs its key, and another key cannot even end it by reuse', async () => {
  const { a, clock, sub } = pair();
  const first = await a.sessions.start({ sub }, { bindTo: KEY });
  const second = await a.sessions.refresh(first.refreshToken, { proof: KEY });
  clock.advance(HOUR);

  for (const options of [undefined, { proof: { jkt: 'x'.repeat(43) } }]) {
    for (const { refreshToken } of [first, second]) {
      expect(await codeOf(a.sessions.refresh(refreshToken, options))).toBe('wrong_binding');
      expect(await codeOf(a.sessions.logout(refreshToken, options))).toBe('wrong_binding');
    }
  }

  const third = await a.sessions.refresh(second.refreshToken, { proof: KEY });
  for (const { accessToken } of [first, third]) expect(claimsOf(accessToken).cnf).toEqual(KEY);
});

test('lists devices as text, and takes 42 and "42" for one subject', async () => {
  const { a, clock } = pair({ lifetime: '40d' });
  const started = clock.time;
  const first = await a.sessions.start({ sub: 42 }, { device: { name: '<b>Phone</b>' } });
  await a.sessions.start({ sub: '42' }, { device: 'x'.repeat(9000) });
  clock.advance(20 * DAY);
  await a.sessions.refresh(first.refreshToken);

  const day = (count: number) => new Date(started + count * DAY * 1000);
  expect(await a.sessions.list(42)).toMatchObject([
    { device: { name: '<b>Phone</b>' }, createdAt: day(0), lastUsedAt: day(20), endsAt: day(40) },
    { device: 'x'.repeat(512), lastUsedAt: day(0), endsAt: day(30) },
  ]);
  await a.sessions.endAll('42');
  expect(await a.sessions.list(42)).toEqual([]);
});

test('sessions of another name are apart, and a shorter lifetime takes hold', async () => {
  const { a, clock, sub } = pair();
  const tokens = await a.sessions.start({ sub });
  const other = instanceOn(a.line.store, { clock, name: 'admin' });
  const shorter = instanceOn(a.line.store, { clock, lifetime: '1h' });
  clock.advance(HOUR);

  await other.sessions.endAll(sub);
  for (const { sessions } of [other, shorter]) {
    expect(await codeOf(sessions.refresh(tokens.refreshToken))).toBe('invalid_refresh_token');
  }
  await expectRunning(a, tokens);
});

describe('the store', () => {
  const written = ({ line }: Instance, namespace: string) =>
    line.calls.filter(({ method, key }) => method !== 'get' && key.startsWith(namespace));

  test('shows no user, claim, device or token', async () => {
    const { a } = pair();
    const first = await a.sessions.start({ sub: 'ann@example', role: 'boss!' }, { device: 'Fon!' });
    const second = await a.sessions.refresh(first.refreshToken);

    const everything = JSON.stringify(a.line.calls);

    for (const text of ['ann@example', 'boss!', 'Fon!', second.refreshToken.slice(30, 50)]) {
      expect(everything).not.toContain(text);
    }
  });

  test('mints no token for its reader, even unsealed', async () => {
    const { a, sub } = pair({ storeSecret: null });
    const tokens = await a.sessions.start({ sub });
    const record = JSON.parse((written(a, 'session:')[0]!.args[0] as string).replace('plain:', ''));
    const withoutSecret = Buffer.from(tokens.refreshToken, 'base64url').fill(0, 22);
    const mint = (bytes: string) => RefreshToken.parse(bytes)!.textAt(0, record);

    expect(mint(tokens.refreshToken)).toBe(tokens.refreshToken);
    const forged = mint(withoutSecret.toString('base64url'));
    expect(await codeOf(a.sessions.refresh(forged))).toBe('invalid_refresh_token');
  });

  test('that was rolled back takes the newer token, and ends nothing', async () => {
    const { a, sub } = pair();
    const first = await a.sessions.start({ sub });
    const second = await a.sessions.refresh(first.refreshToken);
    const { key, args } = written(a, 'session:')[0]!;
    await a.line.set(key, args[0]);

    await expectRunning(a, await expectRunning(a, second));
    expect(a.ended).toEqual([]);
  });

  test('that has lost an index refuses the sessions that endAll could not reach', async () => {
    const { a, sub } = pair();
    const { refreshToken } = await a.sessions.start({ sub });
    await a.line.delete(written(a, 'session-index:')[0]!.key);
    expect(await codeOf(a.sessions.refresh(refreshToken))).toBe('invalid_refresh_token');
  });

  test.each([
    ['session:', 'plain:{"version":2}', /newer format/],
    ['session:', 'plain:{', /damaged/],
    ['session-index:', '{"version":2}', /newer format/],
    ['session-index:', '{"version":1}', /damaged/],
  ])('with %s%s answers with an outage, not a logout', async (namespace, value, message) => {
    const { a, sub } = pair({ storeSecret: null });
    const { refreshToken } = await a.sessions.start({ sub });
    await a.line.set(written(a, namespace)[0]!.key, value);

    expect(await failure(a.sessions.refresh(refreshToken))).toMatchObject({
      code: 'unreadable_record',
      message: expect.stringMatching(message),
    });
  });

  test('of format 1 opens', async () => {
    const fixture = JSON.parse(readFileSync('test/fixtures/sessions-1/store.json', 'utf8'));
    const store = new MemoryStore();
    for (const [key, value] of Object.entries(fixture.entries))
      await store.set(key, value as string);
    const clock = new TestClock(fixture.time);
    const app = instanceOn(store, { clock, name: 'web', storeSecret: fixture.storeSecret });
    const { spent, current, bound, ended } = fixture.refreshTokens;

    expect((await app.sessions.list('ann')).map(({ device }) => device)).toEqual([
      'Laptop',
      { name: 'Phone' },
    ]);
    const retried = await app.sessions.refresh(spent);
    expect(retried.refreshToken).toBe(current);
    expect(claimsOf(retried.accessToken)).toMatchObject({ sub: 'ann', roles: ['admin'] });
    expect(claimsOf((await app.sessions.refresh(bound, { proof: KEY })).accessToken).cnf).toEqual(
      KEY,
    );
    expect(await codeOf(app.sessions.refresh(ended))).toBe('invalid_refresh_token');
  });
});

describe('mistakes', () => {
  const builder = new JwtBuilder({ keys: newKey('HS256'), algorithm: 'HS256' });
  const store = new MemoryStore();

  test.each([
    [{ builder }, /^store: is needed outside/],
    [{ store }, /^builder: is undefined/],
    [{ builder: 'access', store }, /^builder: .* only works inside JoseModule/],
    [{ builder, store: new FileStore(newDirectory()) }, /^storeSecret: is needed/],
    [{ builder, store, storeSecret: SECRET.slice(0, 9) }, /^storeSecret: must be text of/],
    [{ builder, store, gracePeriod: '1h' }, /^gracePeriod: must be at most 10 minutes/],
    [{ builder, store, maxPerSubject: 0 }, /^maxPerSubject: /],
    [{ builder, store, claims: undefined }, /^claims: is undefined/],
    [{ builder, store, idle: '1d' }, /^idle: is not an option/],
  ])('in options fail at once: %#', async (options, message) => {
    expect((await failure(() => new Sessions(options as any))).message).toMatch(message);
  });

  test.each<[string, ...unknown[]]>([
    ['start', {}],
    ['start', { sub: '' }],
    ['start', { sub: { id: 1 } }],
    ['start', Promise.resolve({ sub: 'ann' })],
    ['start', { sub: 'ann', cnf: KEY }],
    ['start', { sub: 'ann' }, { bindTo: undefined }],
    ['start', { sub: 'ann' }, { bindTo: { jkt: 'short' } }],
    ['start', { sub: 'ann' }, { device: { name: 'x'.repeat(3000) } }],
    ['start', { sub: 'ann', exp: 1 }],
    ['list', undefined],
    ['end', undefined],
    ['endAll', undefined],
    ['endAll', 'ann', { exept: 'x' }],
  ])('in %s(%j) write nothing', async (method, ...input) => {
    const { a } = pair();
    expect(await codeOf((a.sessions as any)[method](...input))).toBe('invalid_argument');
    expect(a.line.calls.filter((call) => call.method !== 'get')).toEqual([]);
  });
});
