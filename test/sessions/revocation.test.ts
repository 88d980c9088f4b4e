import { readFileSync } from 'node:fs';
import { jest } from '@jest/globals';
import { JwtBuilder, JwtLoader, MemoryStore, Revocations } from 'nestjs-jose';
import { storeKey } from '../../lib/store/store-key.js';
import { codeOf, TestClock } from '../support/helpers.js';
import {
  claimsOf,
  DAY,
  expectEnded,
  expectRunning,
  HOUR,
  idsOf,
  instanceOn,
  ISSUER,
  keys,
  Line,
  pairOn,
} from './setup.js';

const pair = (options?: object) => pairOn(new MemoryStore(), options);
const ann = { iss: ISSUER, sub: 'ann' };
afterEach(() => void jest.restoreAllMocks());

describe('revokeSubject from a process with no Sessions', () => {
  test('covers a refresh between any two of its store calls', async () => {
    for (let nth = 1; ; nth++) {
      const { a, clock } = pair();
      let tokens = await a.sessions.start({ sub: 'ann' });
      const line = new Line(a.line.store);
      const pause = line.pauseAt(nth, async () => {
        clock.advance(1);
        tokens = await a.sessions.refresh(tokens.refreshToken).catch(() => tokens);
      });
      await new Revocations({ store: line, clock }).revokeSubject(ann);
      if (!pause.wasReached) return expect(nth).toBeGreaterThan(3);
      await expectEnded(a, tokens);
    }
  });

  test.each([-HOUR, -3, 0, 3, HOUR])(
    'off by %i s, covers earlier logins and no later one',
    async (offset) => {
      const { a, clock } = pair();
      const script = new Revocations({
        store: a.line.store,
        clock: new TestClock(clock.time + offset * 1000),
      });
      for (let round = 0; round < 2; round++) {
        // A provider's login may be older than the revocation.
        const tokens = await expectRunning(
          a,
          await a.sessions.start({ sub: 'ann', auth_time: clock.seconds - DAY }),
        );
        const { claims } = await a.loader.load(tokens.accessToken);
        const stream = a.loader.routing.verifier.watch(claims);
        await stream.assertNotRevoked!();

        await script.revokeSubject(ann);

        expect(await codeOf(stream.assertNotRevoked!())).toBe('revoked');
        await expectEnded(a, tokens);
      }
    },
  );

  test('keeps no new login out of an instance whose cached mark is older', async () => {
    const { a, clock } = pair();
    const revocations = new Revocations({ store: a.line.store, clock, maxDelay: '5m' });
    const loader = new JwtLoader({ ...loaderOptions(clock), revocation: revocations });
    for (let round = 0; round < 2; round++) {
      await a.revocations.revokeSubject(ann);
      const { accessToken } = await a.sessions.start({ sub: 'ann' });
      expect((await loader.load(accessToken)).claims.sub).toBe('ann');
    }
  });

  test("goes by dates in a service with a store of its own, and for another user's token", async () => {
    const { a, clock } = pair();
    const revocations = new Revocations({ store: new MemoryStore({ clock }), clock });
    const loader = new JwtLoader({ ...loaderOptions(clock), revocation: revocations });
    const before = await a.sessions.start({ sub: 'ann' });
    await revocations.revokeSubject(ann);
    await a.revocations.revokeSubject({ iss: ISSUER, sub: 'bob' });
    clock.advance(1);
    const after = await a.sessions.start({ sub: 'ann' });
    const asBob = await builderOn(clock).create({ sub: 'bob', sid: after.sessionId });

    expect(await codeOf(loader.load(before.accessToken))).toBe('revoked');
    expect((await loader.load(after.accessToken)).claims.sub).toBe('ann');
    expect((await a.loader.load(asBob)).claims.sub).toBe('bob');
  });

  test('costs a returning token of a later login no extra read', async () => {
    const { a } = pair();
    await a.revocations.revokeSubject(ann);
    const { accessToken } = await a.sessions.start({ sub: 'ann' });
    for (let load = 0; load < 3; load++) await a.loader.load(accessToken);
    a.line.calls = [];
    await a.loader.load(accessToken);
    expect(a.line.calls).toHaveLength(3);
  });
});

describe.each(['the app', 'a script'])('revokeSubject with except, from %s', (where) => {
  function setUp() {
    const { a, b, clock } = pair();
    const revocations =
      where === 'the app' ? b.revocations : new Revocations({ store: a.line.store, clock });
    const login = () => a.sessions.start({ sub: 'ann' });
    const keep = ({ sessionId }: any, subject: object = ann) =>
      revocations.revokeSubject(subject, { except: sessionId });
    return { a, clock, revocations, login, keep };
  }

  test('keeps that session and its access token, and ends all else', async () => {
    const { a, clock, login, keep } = setUp();
    const link = await builderOn(clock).create({ sub: 'ann' });
    const other = await login();
    // From a clock that is ahead, which would get the token at hand a mark of its own.
    clock.advance(3);
    const kept = await login();
    clock.advance(-3);

    await keep(kept, claimsOf(kept.accessToken));

    expect(await codeOf(a.loader.load(link))).toBe('revoked');
    await expectEnded(a, other);
    clock.advance(3);
    await a.loader.load(kept.accessToken);
    expect(await idsOf(a, 'ann')).toEqual([kept.sessionId]);
    await keep(await expectRunning(a, kept));
    await expectRunning(a, kept);
  });

  test('revives no session that an earlier revocation ended, and the mark stays small', async () => {
    const { a, revocations, login, keep } = setUp();
    const ended = [await login()];
    await revocations.revokeSubject(ann);
    for (let round = 0; round < 10; round++) {
      const current = await login();
      await keep(current);
      await expectRunning(a, current);
      await keep(ended.at(-1));
      await keep(current);
      ended.push(current);
    }

    for (const tokens of ended) await expectEnded(a, tokens);
    const mark = await a.line.get(storeKey('revoked-subject', 'api.example', 'ann'));
    expect(JSON.parse(mark).revocations).toHaveLength(2);
  });

  test('does not spare it from the next revocation', async () => {
    const { a, revocations, login, keep } = setUp();
    const kept = await login();
    await keep(kept);
    await revocations.revokeSubject(ann);
    await expectEnded(a, kept);
  });

  test.each([
    [(id: string) => ({ exept: id }), /"exept" is not an option/],
    [(id: string) => id, /kept no session/],
    [() => ({ except: 'a-refresh-token' }), /kept no session/],
  ])('ends every session if it is given wrong, and warns: %#', async (options, warning) => {
    const { a, revocations, login } = setUp();
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const tokens = await login();
    await revocations.revokeSubject(ann, options(tokens.sessionId) as any);
    await expectEnded(a, tokens);
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(warning), 'JoseWarning');
  });
});

test.each([
  ['30d', true],
  ['800d', true],
  ['300d', false],
])(
  'end on another set ends a session that may idle for %s for good (start stored: %s)',
  async (idleTimeout, hasStart) => {
    const clock = new TestClock();
    const store = new MemoryStore({ clock });
    const short = instanceOn(store, { clock, name: 'short', idleTimeout: '1h' });
    const long = instanceOn(store, { clock, name: 'long', idleTimeout, lifetime: '900d' });
    const tokens = await long.sessions.start({ sub: 'ann' });
    if (!hasStart) await store.delete(storeKey('session-start', tokens.sessionId));

    for (let again = 0; again < 2; again++) await short.sessions.end(tokens.sessionId);

    await expectEnded(long, tokens);
    clock.advance((parseInt(idleTimeout) - 1) * DAY);
    expect(await codeOf(long.sessions.refresh(tokens.refreshToken))).toBe('invalid_refresh_token');
    expect(await idsOf(long, 'ann')).toEqual([]);
  },
);

function builderOn(clock: TestClock) {
  return new JwtBuilder({ keys, algorithm: 'HS256', issuer: ISSUER, audience: 'web', clock });
}

function loaderOptions(clock: TestClock) {
  return { fromBuilder: builderOn(clock) };
}

// What users have stored must open in every release, so this file is never regenerated.
test('format 1 of session starts opens, with a mark that spares a session', async () => {
  const fixture = JSON.parse(readFileSync('test/fixtures/session-starts-1/store.json', 'utf8'));
  const [store, clock] = [new MemoryStore(), new TestClock(fixture.time)];
  for (const [key, value] of Object.entries<string>(fixture.entries)) await store.set(key, value);
  const builder = new JwtBuilder({ ...fixture.builder, clock });
  const app = instanceOn(store, { builder, clock, name: 'web', storeSecret: fixture.storeSecret });
  app.loader = new JwtLoader({ fromBuilder: builder, revocation: app.revocations });
  // All three have the date of the revocation.
  const { kept, earlier, later } = fixture.logins;

  await expectEnded(app, earlier);
  for (const tokens of [kept, later]) {
    await app.loader.load(tokens.accessToken);
    await expectRunning(app, tokens);
  }
});

test('a session that has idled out leaves nothing in the store but its id', async () => {
  const clock = new TestClock();
  const { sessions, line } = instanceOn(new MemoryStore({ clock }), { clock, idleTimeout: '15m' });
  await sessions.refresh((await sessions.start({ sub: 'ann' })).refreshToken);
  clock.advance(3 * HOUR);
  for (const { key } of line.calls.filter(({ key }) => !key.startsWith('session-index')))
    expect([key, await line.store.get(key)]).toEqual([key, undefined]);
});

test("a session's mark outlasts the builder's lifetime, which an earlier version gave its tokens", async () => {
  const clock = new TestClock();
  const builder = new JwtBuilder({
    keys,
    algorithm: 'HS256',
    issuer: ISSUER,
    audience: 'web',
    clock,
    expiresIn: '12h',
  });
  const app = instanceOn(new MemoryStore({ clock }), { clock, builder, idleTimeout: '15m' });
  const { sessionId } = await app.sessions.start({ sub: 'ann' });
  const token = await builder.create({ sub: 'ann', sid: sessionId });
  await app.sessions.end(sessionId);
  clock.advance(11 * HOUR);
  expect(await codeOf(app.loader.load(token))).toBe('revoked');
});

test('a logout on another set leaves the session alone', async () => {
  const { a, clock } = pair();
  const tokens = await a.sessions.start({ sub: 'ann' });
  await instanceOn(a.line.store, { clock, name: 'other' }).sessions.logout(tokens.refreshToken);
  await expectRunning(a, tokens);
});
