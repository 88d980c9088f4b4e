import { uptime } from 'node:os';
import { performance as unfakedPerformance } from 'node:perf_hooks';
import { MINUTE } from './duration.js';

// The only file that reads the time. All times are milliseconds.

/** The source of all time, like `Date`. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
}

export const systemClock: Clock = { now: () => Date.now() };

/** Real time that must pass before a clock is believed. One may be wrong for an hour without harm. */
export const CLOCK_ERROR_TIME = 90 * MINUTE;

/** Since this process started. Nobody can set it, but it may stop while the machine sleeps. */
export function processUptime(): number {
  return performance.now();
}

/** The same, except that an app's fake timers do not move it. It goes with the timers of `node:timers`. */
export function unfakedUptime(): number {
  return unfakedPerformance.now();
}

/**
 * Since the machine started: the same for all its processes, and nobody can set it. Once it has
 * passed `machineUptime() + ttlMs`, at least `ttlMs` has gone by, with a reboot or without.
 */
export function machineUptime(): number {
  return Math.round(uptime() * 1000);
}

/** Like `machineUptime`, but finer, and from another origin. Stored records hold both. */
export function machineTicks(): number {
  return Number(process.hrtime.bigint() / 1_000_000n);
}

/** One moment by a clock, which can be set, and by `processUptime`, which cannot. */
export interface Moment {
  readonly time: number;
  readonly uptime: number;
}

export function momentOf(clock: Clock): Moment {
  return { time: clock.now(), uptime: processUptime() };
}

/** How far the clock was set forward between two moments, or back if negative. */
export function jumpBetween(earlier: Moment, later: Moment): number {
  return later.time - earlier.time - (later.uptime - earlier.uptime);
}

/** What a clock would say now, had it not been set since this moment. */
export function timeGoingBy(moment: Moment): number {
  return moment.time + processUptime() - moment.uptime;
}
