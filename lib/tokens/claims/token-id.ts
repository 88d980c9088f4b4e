import { randomInt, randomUUID } from 'node:crypto';
import type { Clock } from '../../common/clock.js';

const UUID_V7 = /^([\da-f]{8})-([\da-f]{4})-7([\da-f]{3})-[89ab][\da-f]{3}-[\da-f]{12}$/;
const RUN_IDS = 0x1000;
const MAX_RUNS = 8;

/**
 * A stretch in which one clock dated tokens and never went back. Within it the dates give the true
 * order, however wrong they are.
 */
export interface ClockRun {
  /** Three hex digits, which its tokens' ids hold. */
  id: string;
  /** The date of its latest token. */
  until: number;
}

/** By the app's clock, which is all that a builder and `Revocations` are sure to share. */
const runsByClock = new WeakMap<Clock, ClockRun[]>();
/** One counter for the process, so that the runs of two clocks get different ids. */
let lastRun = randomInt(RUN_IDS);

/**
 * A version 7 UUID. It holds the time in milliseconds, so that `revokeSubject` can tell a token
 * issued just before it from one issued just after, which `iat` cannot, and the run of the clock.
 */
export function newTokenId(now: number, clock?: Clock): string {
  const time = Math.floor(now).toString(16).padStart(12, '0');
  const random = randomUUID();
  const run = clock ? noteToken(clock, Math.floor(now)) : random.slice(15, 18);
  return `${time.slice(0, 8)}-${time.slice(8)}-7${run}${random.slice(18)}`;
}

export function readTokenId(jti: string | undefined): { time: number; run: string } | undefined {
  const [, high, low, run] = UUID_V7.exec(jti ?? '') ?? [];
  return high && low && run ? { time: parseInt(high + low, 16), run } : undefined;
}

/** The runs in which this clock has dated tokens later than this time. */
export function runsAheadOf(time: number, clock: Clock): ClockRun[] {
  const runs = runsByClock.get(clock) ?? [];
  return runs.filter(({ until }) => until > time).map((run) => ({ ...run }));
}

/** Gives the id of the token's run. */
function noteToken(clock: Clock, time: number): string {
  const runs = runsByClock.get(clock) ?? [];
  const current = runs.at(-1);
  if (current && current.until <= time) {
    current.until = time;
    return current.id;
  }
  const id = (++lastRun % RUN_IDS).toString(16).padStart(3, '0');
  runsByClock.set(clock, [...runs, { id, until: time }].slice(-MAX_RUNS));
  return id;
}
