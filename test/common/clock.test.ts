import { performance as unfaked } from 'node:perf_hooks';
import { jest } from '@jest/globals';
import { jumpBetween, momentOf, timeGoingBy } from '../../lib/common/clock.js';
import { PauseWatch } from '../../lib/common/pause-watch.js';
import { TestClock } from '../support/helpers.js';

let uptime: number;

beforeEach(() => {
  uptime = 1000;
  jest.spyOn(unfaked, 'now').mockImplementation(() => uptime);
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

test.each([
  [5, 0],
  [65, 60_000],
  [-55, -60_000],
])('a clock that moves %i s in 5 s has jumped by %i ms', (seconds, jump) => {
  const clock = new TestClock();
  const before = momentOf(clock);
  clock.advance(seconds);
  uptime += 5000;
  expect(jumpBetween(before, momentOf(clock))).toBe(jump);
  expect(timeGoingBy(before)).toBe(before.time + 5000);
});

describe('PauseWatch', () => {
  let watch: PauseWatch;
  afterEach(() => watch.stop());

  test('short stops do not add up, and a long one is remembered', () => {
    watch = new PauseWatch(400, 100);
    for (let stop = 0; stop < 3; stop++) {
      uptime += 399;
      watch.wake();
    }
    expect(watch.hasPaused).toBe(false);
    const from = uptime;
    uptime += 400;
    expect(watch.hasPaused).toBe(true);
    watch.wake();
    watch.wake();
    expect(watch).toMatchObject({ hasPaused: true, lastPause: { from, until: uptime } });
  });

  test("an app's fake timers are no pause", () => {
    jest.useFakeTimers();
    watch = new PauseWatch(400, 100);
    jest.advanceTimersByTime(60_000);
    expect(watch.hasPaused).toBe(false);
  });
});
