import { createHook } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { MemoryStore } from 'nestjs-jose';
import { storeKey } from '../../lib/store/store-key.js';
import { codeOf, TestClock } from '../support/helpers.js';
import {
  DAY,
  expectEnded,
  expectRunning,
  HOUR,
  idsOf,
  type Instance,
  instanceOn,
} from './setup.js';
import { startSite } from './site.js';

afterEach(() => void jest.restoreAllMocks());

function pair(options: object = {}) {
  const clock = new TestClock();
  const store = new MemoryStore({ clock });
  const [a, b] = [0, 1].map(() => instanceOn(store, { clock, ...options })) as [Instance, Instance];
  return { a, b, clock, store };
}

describe('idleTimeout', () => {
  test.each([
    ['15m', 450],
    ['29m', 870],
    ['1h', 900],
    ['1s', 1],
  ])('of %s gives access tokens of %i s', async (idleTimeout, seconds) => {
    const { a } = pair({ idleTimeout });
    const first = await a.sessions.start({ sub: 'ann' });
    const second = await a.sessions.refresh(first.refreshToken);
    expect([first.expiresIn, second.expiresIn]).toEqual([seconds, seconds]);
  });

  test.each([
    ['in the grace period', { gracePeriod: '10m' }],
    ['that is late', { allowLateRetry: true }],
  ])('counts a retry %s as use', async (_name, options) => {
    const { a, b, clock } = pair({ idleTimeout: '15m', ...options });
    const first = await a.sessions.start({ sub: 'ann' });
    await a.sessions.refresh(first.refreshToken);
    clock.advance(9 * 60);
    const retried = await expectRunning(b, first);
    clock.advance(14 * 60);
    await expectRunning(a, retried);
  });
});

describe('a store that has lost refreshes', () => {
  async function lose(count: number, options: object = {}, secondsApart = 0) {
    const { a, b, clock, store } = pair(options);
    const held = [await a.sessions.start({ sub: 'ann' })];
    const key = storeKey('session', 'default', held[0].sessionId);
    const backup = await store.get(key);
    while (held.length <= count) {
      clock.advance(secondsApart);
      held.push(await a.sessions.refresh(held.at(-1)!.refreshToken));
    }
    await store.set(key, backup!);
    return { a, b, clock, store, held, newest: held.at(-1)! };
  }

  test.each([0, 1, 2])('takes the newest token, and then token %i for a theft', async (spent) => {
    const { a, b, clock, held, newest } = await lose(3);
    const next = await expectRunning(b, newest);
    clock.advance(60);
    expect(await codeOf(a.sessions.refresh(held[spent].refreshToken))).toBe(
      'invalid_refresh_token',
    );
    await expectEnded(a, next);
  });

  test('learns of them from a refresh that fails', async () => {
    const { a, clock, store, held, newest } = await lose(1);
    const broken = instanceOn(store, { clock, claims: () => Promise.reject(new Error('Down.')) });
    clock.advance(60);
    expect(await codeOf(broken.sessions.refresh(newest.refreshToken))).toBe('resolver_unavailable');
    expect(await codeOf(a.sessions.refresh(held[0].refreshToken))).toBe('invalid_refresh_token');
  });

  test('gives racers one successor', async () => {
    const { a, b, newest } = await lose(2);
    const replies = await Promise.all([a, b, a, b].map((each) => expectRunning(each, newest)));
    expect(new Set(replies.map(({ refreshToken }) => refreshToken)).size).toBe(1);
  });

  test('does not take an active user for idle', async () => {
    const { a, clock, newest } = await lose(3, { idleTimeout: '15m' }, 8 * 60);
    clock.advance(8 * 60);
    await expectRunning(a, newest);
  });

  test.each([
    [{ idleTimeout: '15m' }, 31 * 60],
    [{}, 31 * DAY],
    [{ lifetime: '1h' }, HOUR],
  ])('with %j, revives no session after %i s', async (options, seconds) => {
    const { a, clock, newest } = await lose(1, options);
    clock.advance(seconds);
    for (let again = 0; again < 2; again++)
      expect(await codeOf(a.sessions.refresh(newest.refreshToken))).toBe('invalid_refresh_token');
  });
});

describe('a refresh that has waited while its client went elsewhere', () => {
  /** Moves the monotonic clock with no timer running, as a stopped process finds it. */
  function pauser() {
    const now = performance.now.bind(performance);
    let pausedMs = 0;
    jest.spyOn(performance, 'now').mockImplementation(() => now() + pausedMs);
    return (seconds: number) => (pausedMs += seconds * 1000);
  }

  test('in a paused process spends no token, since its reply may reach nobody', async () => {
    const { a, b, clock } = pair();
    const first = await a.sessions.start({ sub: 'ann' });
    const pause = pauser();
    pause(60);
    await a.sessions.refresh(first.refreshToken);
    clock.advance(HOUR);
    await expectRunning(b, first);
  });

  test('between any two store calls ends no session', async () => {
    for (let nth = 1; ; nth++) {
      const { a, b, clock } = pair();
      const first = await a.sessions.start({ sub: 'ann' });
      const second = await b.sessions.refresh(first.refreshToken);
      const pause = a.line.pauseAt(nth, async () => clock.advance(60));
      const code = await a.sessions.refresh(first.refreshToken).then(
        () => 'taken',
        (error) => error.code,
      );
      if (!pause.wasReached) return expect(nth).toBeGreaterThan(5);

      expect(code).toBe(nth <= 2 ? 'store_unavailable' : 'taken');
      await expectRunning(b, second);
    }
  });

  test.each([
    ['at once', 3],
    ['after another pause', 60],
  ])(
    'in a paused process ends none, but the same token sent again %s does',
    async (_name, seconds) => {
      const { a, b, clock } = pair();
      const pause = pauser();
      const first = await a.sessions.start({ sub: 'ann' });
      const second = await b.sessions.refresh(first.refreshToken);
      clock.advance(60);
      pause(60);

      const backlog = [1, 2, 3].map(() => codeOf(a.sessions.refresh(first.refreshToken)));

      expect(new Set(await Promise.all(backlog))).toEqual(new Set(['store_unavailable']));
      expect(await idsOf(b, 'ann')).toEqual([first.sessionId]);
      pause(seconds);
      expect(await codeOf(a.sessions.refresh(first.refreshToken))).toBe('invalid_refresh_token');
      await expectEnded(b, second);
    },
  );
});

test('the timer that notices pauses ends with its module', async () => {
  const timers = new Set<number>();
  const hook = createHook({
    init(id, type, _trigger, timer: any) {
      // Half of the wait that makes a refresh late, which is half of the grace period.
      if (type === 'Timeout' && timer._repeat === 31_000) timers.add(id);
    },
    destroy: (id) => void timers.delete(id),
  }).enable();
  try {
    const site = await startSite(new MemoryStore(), { sessions: { gracePeriod: '124s' } });
    expect(timers.size).toBe(1);
    await site.close();
    // Node reports a timer's end in a later turn.
    for (let turn = 0; turn < 100 && timers.size > 0; turn++) await sleep(1);
    expect(timers.size).toBe(0);
  } finally {
    hook.disable();
  }
});
