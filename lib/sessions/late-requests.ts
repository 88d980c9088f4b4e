import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { type Clock, unfakedUptime } from '../common/clock.js';
import { SECOND } from '../common/duration.js';
import { PauseWatch } from '../common/pause-watch.js';

/** A busy process is late by less. */
const MIN_PAUSE_MS = 5 * SECOND;
/** How long a process takes to read the requests that queued up during a pause. */
const BACKLOG_MS = 2 * SECOND;

/** When a request may have reached this process. */
export interface Arrival {
  /** The earliest, by `unfakedUptime`. */
  uptime: number;
  /** When it was read, by the module's clock. */
  time: number;
}

/**
 * A refresh can wait, in a frozen process or for a slow store, until its client has retried
 * elsewhere and the grace period is over. Its token is then spent, though nobody stole it.
 */
export class LateRequests {
  readonly #patienceMs: number;
  /** When each spent token was first excused. */
  readonly #excused = new LRUCache<string, number>({ maxSize: 10_000, sizeCalculation: () => 1 });
  readonly #pauses: PauseWatch;

  constructor(
    private readonly clock: Clock,
    gracePeriodMs: number,
  ) {
    this.#patienceMs = Math.max(gracePeriodMs / 2, MIN_PAUSE_MS);
    this.#pauses = new PauseWatch(this.#patienceMs, this.#patienceMs / 2);
  }

  close(): void {
    this.#pauses.stop();
  }

  /** Call it as a request is read. */
  async arrival(): Promise<Arrival> {
    const [now, time] = [this.#pauses.wake(), this.clock.now()];
    const pause = this.#pauses.lastPause;
    if (!pause || now - pause.until >= BACKLOG_MS) return { uptime: now, time };
    // The sign that its client has hung up is in the queue too, just behind the request.
    await sleep(10);
    return { uptime: pause.from, time };
  }

  /** True if its client may have given up by now. */
  isLate(arrival: Arrival): boolean {
    const waitedMs = Math.max(
      this.#pauses.wake() - arrival.uptime,
      this.clock.now() - arrival.time,
    );
    return waitedMs >= this.#patienceMs;
  }

  /** True if the wait explains a spent token. It explains none that is sent again afterwards. */
  excuses(arrival: Arrival, tokenId: string): boolean {
    if (!this.isLate(arrival)) return false;
    const firstExcused = this.#excused.get(tokenId) ?? unfakedUptime();
    this.#excused.set(tokenId, firstExcused);
    return arrival.uptime < firstExcused;
  }
}
