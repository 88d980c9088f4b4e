import { setTimeout as sleep } from 'node:timers/promises';
import { Revocations, type Store } from 'nestjs-jose';
import { codeOf, failure, TestClock } from '../support/helpers.js';
import {
  claimsOf,
  DAY,
  expectEnded,
  expectRunning,
  HOUR,
  idsOf,
  instanceOn,
  ISSUER,
  NEXT_SECRET,
  pairOn,
  SECRET,
} from './setup.js';

const times = <T>(count: number, make: (at: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, at) => make(at)));

/** What `Sessions` must do on every store. The stores keep real time, and the instances their own. */
export function testSessionsOn(storeOf: () => Store) {
  const pair = (options?: object) => pairOn(storeOf(), options);

  describe('refresh', () => {
    test('rotates the token, and keeps sid, auth_time and the claims', async () => {
      const { a, b, clock, sub } = pair();
      const authTime = clock.seconds;
      const first = await a.sessions.start({ sub, roles: ['admin'] });
      clock.advance(HOUR);

      const second = await b.sessions.refresh(first.refreshToken);

      expect(second).toEqual({
        accessToken: expect.any(String),
        refreshToken: expect.not.stringContaining(first.refreshToken),
        expiresIn: 900,
        sessionId: first.sessionId,
      });
      expect((await a.loader.load(second.accessToken)).claims).toMatchObject({
        sub,
        roles: ['admin'],
        sid: first.sessionId,
        auth_time: authTime,
        iat: authTime + HOUR,
      });
    });

    test.each(['30s', 0])('gives racers one successor, with a grace of %s', async (gracePeriod) => {
      const { a, b, clock, sub } = pair({ gracePeriod });
      const { refreshToken } = await a.sessions.start({ sub });
      // With no grace period, only those race who have read the record before the winner wrote.
      let arrived = 0;
      const { promise: allHaveRead, release } = latch();
      const claims = async (given: object) => {
        if (++arrived === 20) release();
        if (gracePeriod === 0) await allHaveRead;
        return given;
      };
      const racers = [0, 1].map(() => instanceOn(storeOf(), { clock, gracePeriod, claims }));

      const replies = await times(20, (at) => racers[at % 2]!.sessions.refresh(refreshToken));

      expect(new Set(replies.map((reply) => reply.refreshToken)).size).toBe(1);
      for (const { accessToken } of replies) await b.loader.load(accessToken);
      clock.advance(HOUR);
      await expectRunning(b, replies[0]);
    });

    test('answers a retry, and a straggler from two tokens back, with the current token', async () => {
      const { a, b, clock, sub } = pair();
      const first = await a.sessions.start({ sub });
      const second = await a.sessions.refresh(first.refreshToken);
      clock.advance(10);
      expect((await expectRunning(b, first)).refreshToken).toBe(second.refreshToken);
      const third = await a.sessions.refresh(second.refreshToken);
      clock.advance(10);
      expect((await expectRunning(b, first)).refreshToken).toBe(third.refreshToken);
    });

    test('ends the session on reuse, and says so once; no retry moves the window', async () => {
      const { a, b, clock, sub } = pair();
      const [first, other] = await times(2, () => a.sessions.start({ sub }));
      const second = await a.sessions.refresh(first!.refreshToken);
      clock.advance(29);
      await a.sessions.refresh(first!.refreshToken);
      clock.advance(2);

      const codes = await times(4, () => codeOf(b.sessions.refresh(first!.refreshToken)));

      expect(new Set(codes)).toEqual(new Set(['invalid_refresh_token']));
      expect(b.ended).toEqual([`reuse ${first!.sessionId}`]);
      await expectEnded(a, second);
      expect(await idsOf(a, sub)).toEqual([other!.sessionId]);
    });

    test('lets the store time the grace period, whatever the clocks say', async () => {
      const { a, sub } = pair({ gracePeriod: '50ms' });
      const first = await a.sessions.start({ sub });
      const second = await a.sessions.refresh(first.refreshToken);
      await sleep(120);

      const stopped = instanceOn(storeOf(), { clock: new TestClock(a.clock.time) });

      expect(await codeOf(stopped.sessions.refresh(first.refreshToken))).toBe(
        'invalid_refresh_token',
      );
      await expectEnded(a, second);
    });

    test('with allowLateRetry, lets tabs drift one token apart for hours, but not two', async () => {
      const { a, b, clock, sub } = pair({ allowLateRetry: true });
      const first = await a.sessions.start({ sub });
      const second = await a.sessions.refresh(first.refreshToken);
      clock.advance(5 * HOUR);
      expect((await expectRunning(b, first)).refreshToken).toBe(second.refreshToken);
      const third = await a.sessions.refresh(second.refreshToken);

      expect(await codeOf(b.sessions.refresh(first.refreshToken))).toBe('invalid_refresh_token');
      await expectEnded(a, third);
    });

    test('refuses a token with any one character changed, and ends nothing', async () => {
      const { a, clock, sub } = pair();
      const first = await a.sessions.start({ sub });
      const tokens = await a.sessions.refresh(first.refreshToken);
      clock.advance(HOUR);
      const text = tokens.refreshToken;
      const damaged = [...text].map(
        (character, at) => text.slice(0, at) + (character === 'A' ? 'B' : 'A') + text.slice(at + 1),
      );
      const others = ['', `${text}=`, `${text}\n`, text.slice(1), tokens.accessToken, null, [text]];

      for (const token of [...damaged, ...others, tokens.sessionId] as string[]) {
        expect(await codeOf(a.sessions.refresh(token))).toBe('invalid_refresh_token');
        await a.sessions.logout(token);
      }

      await expectRunning(a, tokens);
      expect(a.ended).toEqual([]);
    });

    test('ends when idle, and at its lifetime however often it rotates', async () => {
      const { a, clock, sub } = pair({ idleTimeout: '2h', lifetime: '5h' });
      const idle = await a.sessions.start({ sub });
      let busy = await a.sessions.start({ sub });
      for (let step = 0; step < 3; step++) {
        clock.advance(1.65 * HOUR);
        busy = await expectRunning(a, busy);
      }

      expect(await codeOf(a.sessions.refresh(idle.refreshToken))).toBe('invalid_refresh_token');
      expect(await idsOf(a, sub)).toEqual([busy.sessionId]);
      expect(busy.expiresIn).toBe(180);
      expect(claimsOf(busy.accessToken).exp).toBe(clock.seconds + 180);
      clock.advance(180);
      expect(await codeOf(a.sessions.refresh(busy.refreshToken))).toBe('invalid_refresh_token');
      expect(await idsOf(a, sub)).toEqual([]);
    });
  });

  describe('ending', () => {
    test('end, logout and endAll refuse the rotated tokens and the access tokens', async () => {
      const { a, b, sub } = pair();
      const stranger = await a.sessions.start({ sub: `${sub}2` });
      const started = await times(5, () => a.sessions.start({ sub }));
      const [one, two, three, four, kept] = await times(5, (at) => expectRunning(a, started[at]));

      await b.sessions.end(one!.sessionId);
      await expectEnded(a, one);
      await b.sessions.logout(started[1]!.refreshToken);
      await expectEnded(a, two);
      await b.sessions.endAll(sub, { except: kept!.sessionId });

      for (const tokens of [three, four, ...started.slice(0, 4)]) await expectEnded(a, tokens);
      expect(b.ended).toHaveLength(4);
      expect(await idsOf(a, sub)).toEqual([kept!.sessionId]);
      await expectRunning(a, kept);
      await expectRunning(a, stranger);
    });

    test('revokeSubject ends sessions, also from a process that has none, and no later one', async () => {
      const { a, b, clock, sub } = pair();
      const first = await a.sessions.start({ sub });
      await b.revocations.revokeSubject({ iss: ISSUER, sub });
      await expectEnded(a, first);
      expect(b.ended).toEqual([`revoked ${first.sessionId}`]);

      clock.advance(1);
      const second = await expectRunning(a, await a.sessions.start({ sub }));
      const behind = new TestClock(clock.time - HOUR * 1000);
      const script = new Revocations({ store: storeOf(), clock: behind });
      await script.revokeSubject({ iss: 'https://other.example', sub });
      expect(await idsOf(a, sub)).toEqual([second.sessionId]);
      await script.revokeSubject({ iss: ISSUER, sub });

      expect(await idsOf(a, sub)).toEqual([]);
      expect(await codeOf(a.sessions.refresh(second.refreshToken))).toBe('invalid_refresh_token');
      await expectEnded(a, second);
    });

    test('revokeSubject keeps one session, from a script whose clock is behind', async () => {
      const { a, clock, sub } = pair();
      const [kept, other] = await times(2, () => a.sessions.start({ sub }));
      const script = new Revocations({ store: storeOf(), clock: new TestClock(clock.time - 3000) });

      await script.revokeSubject({ iss: ISSUER, sub }, { except: kept!.sessionId });

      await expectEnded(a, other);
      await expectRunning(a, kept);
    });

    test('the cap drops the oldest, but first one that has expired', async () => {
      const { a, b, clock, sub } = pair({ maxPerSubject: 2, idleTimeout: '10m' });
      const oldest = await a.sessions.start({ sub });
      let busy = await a.sessions.start({ sub });
      const idle = await b.sessions.start({ sub });
      await expectEnded(a, oldest);
      expect(b.ended).toEqual([`limit ${oldest.sessionId}`]);
      clock.advance(400);
      busy = await expectRunning(a, busy);
      clock.advance(400);

      const newest = await a.sessions.start({ sub });

      expect(await idsOf(a, sub)).toEqual([busy.sessionId, newest.sessionId]);
      // Back to when its access token had not expired.
      clock.advance(-800);
      await expectEnded(a, idle);
    });

    test('the cap holds when logins race', async () => {
      const { a, b, sub } = pair({ maxPerSubject: 5 });
      const started = await times(16, (at) => (at % 2 ? a : b).sessions.start({ sub }));

      const listed = await idsOf(a, sub);

      expect(listed).toHaveLength(5);
      for (const tokens of started) {
        await (listed.includes(tokens.sessionId) ? expectRunning : expectEnded)(a, tokens);
      }
    });
  });

  describe('faults', () => {
    test.each([false, true])(
      'an outage at any call of a refresh spends nothing (applied: %s)',
      async (isApplied) => {
        const { a, b, clock, sub } = pair();
        let tokens = await a.sessions.start({ sub });
        for (let nth = 1, wasCut = true; wasCut; nth++) {
          const cut = a.line.cutAt(nth, { isApplied });
          tokens = await a.sessions.refresh(tokens.refreshToken).catch((error) => {
            expect(error.code).toBe('store_unavailable');
            return tokens;
          });
          wasCut = cut.wasReached;
          clock.advance(HOUR);
          tokens = await expectRunning(b, tokens);
        }
        expect([...a.ended, ...b.ended]).toEqual([]);
      },
    );

    test('a client that resends each write, and so hears false, changes nothing', async () => {
      const { a, b, sub } = pair({ gracePeriod: 0, maxPerSubject: 2 });
      a.line.intercept = (_call, send) => send().then(send);
      const first = await expectRunning(a, await a.sessions.start({ sub }));
      const second = await expectRunning(b, await a.sessions.start({ sub }));
      expect(await idsOf(b, sub)).toEqual([first.sessionId, second.sessionId]);

      const third = await a.sessions.start({ sub });
      await a.sessions.end(second.sessionId);

      expect(a.ended).toEqual([`limit ${first.sessionId}`, `ended ${second.sessionId}`]);
      expect(await idsOf(b, sub)).toEqual([third.sessionId]);
    });

    test.each([-400 * DAY, -2 * HOUR, 2 * HOUR, 400 * DAY])(
      'an instance whose clock is off by %i s destroys no session, and can end one',
      async (offset) => {
        const { a, clock, sub } = pair();
        const wrong = instanceOn(storeOf(), { clock: new TestClock(clock.time + offset * 1000) });
        const first = await a.sessions.start({ sub });
        let tokens = await a.sessions.refresh(first.refreshToken);
        const doomed = await a.sessions.start({ sub });

        await wrong.sessions.refresh(first.refreshToken).catch(() => {});
        tokens = await wrong.sessions.refresh(tokens.refreshToken).catch(() => tokens);
        await wrong.sessions.list(sub);
        await wrong.sessions.start({ sub });
        await wrong.sessions.end(doomed.sessionId);

        expect(wrong.ended).toEqual([`ended ${doomed.sessionId}`]);
        await expectEnded(a, doomed);
        await expectRunning(a, tokens);
      },
    );

    test('sessions survive a change of storeSecret, and one left behind locks nobody out', async () => {
      const { a, clock, sub } = pair();
      const [used, idle] = await times(2, () => a.sessions.start({ sub }));
      const during = instanceOn(storeOf(), { clock, storeSecret: [NEXT_SECRET, SECRET] });
      const after = instanceOn(storeOf(), { clock, storeSecret: NEXT_SECRET });

      await expectRunning(after, await expectRunning(during, used));

      const error = await failure(after.sessions.refresh(idle!.refreshToken));
      expect(error.code).toBe('unreadable_record');
      const fresh = await after.sessions.start({ sub });
      expect(await idsOf(after, sub)).toEqual([used!.sessionId, fresh.sessionId]);
      const stillThere = await expectRunning(a, idle);
      await after.sessions.endAll(sub);
      await expectEnded(a, stillThere);
    });
  });
}

function latch() {
  let release!: () => void;
  const promise = new Promise<void>((resolve) => (release = resolve));
  return { promise, release };
}
