import { type Clock, systemClock } from '../common/clock.js';
import { entryOf } from '../common/maps.js';

// `testToken` does not know which app a token is for, and each may have a clock of its own. So the
// clocks of all running apps are read when a token is made.

/** For each clock, when each token was made by it, at the token's serial number. */
const datesByClock = new WeakMap<Clock, number[]>();
/** The clocks of each running app, oldest app first. The module's own comes first in its list. */
const apps = new Set<readonly Clock[]>();
let tokenCount = 0;

/** Dates tokens by these clocks, until the result is called. Earlier tokens count as made now. */
export function followClocks(clocks: readonly Clock[]): () => void {
  for (const clock of clocks) datesBy(clock);
  apps.add(clocks);
  return () => apps.delete(clocks);
}

/** Notes that a token is made now. `clock` is that of the app that it is most likely for. */
export function noteNewToken(): { serial: number; clock: Clock } {
  const serial = tokenCount++;
  for (const clock of [systemClock, ...[...apps].flat()]) datesBy(clock);
  return { serial, clock: [...apps].at(-1)?.[0] ?? systemClock };
}

/** When a token was made, in milliseconds by this clock. */
export function dateOf(serial: number, clock: Clock): number {
  return datesBy(clock)[serial] as number;
}

function datesBy(clock: Clock): number[] {
  const dates = entryOf(datesByClock, clock, (): number[] => []);
  while (dates.length < tokenCount) dates.push(clock.now());
  return dates;
}
