import { type Moment, processUptime } from '../common/clock.js';
import { HOUR, MINUTE } from '../common/duration.js';

const LONGEST_WRONG_CLOCK_MS = HOUR + 5 * MINUTE;

/**
 * A store that goes by this machine's clock hides an entry when the clock says that it has expired,
 * but deletes it only on evidence that a wrong clock cannot give. That is `machineUptime`, or else
 * this, for entries from before a reboot, whose uptime may never be reached.
 */
export class SettledTime {
  #reading: Moment | undefined;
  #settled = 0;

  /** A time that has surely passed: of two readings over an hour apart, one is right. */
  at(now: number): number {
    const reading = { time: now, uptime: processUptime() };
    this.#reading ??= reading;
    if (reading.uptime - this.#reading.uptime > LONGEST_WRONG_CLOCK_MS) {
      this.#settled = Math.min(this.#reading.time, now);
      this.#reading = reading;
    }
    return Math.min(this.#settled, now);
  }
}
