import { type Clock, momentOf, processUptime } from '../../../common/clock.js';

const ON_DEMAND_GAP_MS = 50;

/** A span of time that is over when the clock or real time says so, or when the clock goes back. */
export class Countdown {
  constructor(
    private readonly clock: Clock,
    private readonly length: number,
    private readonly start = momentOf(clock),
  ) {}

  get isOver(): boolean {
    const elapsed = this.clock.now() - this.start.time;
    return (
      elapsed < 0 || elapsed >= this.length || processUptime() - this.start.uptime >= this.length
    );
  }
}

/** Runs `work`, which never rejects, one at a time, and lets callers share a run. */
export class SharedTask {
  running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #spaced: Promise<void> | undefined;
  #spacedAt = -Infinity;

  constructor(private readonly work: () => Promise<void>) {}

  /** The last run that anyone has asked for, unless it is done. */
  get pending(): Promise<void> | undefined {
    return this.#spaced ?? this.#queued ?? this.running;
  }

  /** Waits for a run that starts after this call, and so sees all that happened before it. */
  run(): Promise<void> {
    if (this.#queued) return this.#queued;
    if (!this.running)
      return (this.running = this.work().finally(() => (this.running = undefined)));
    return (this.#queued = this.running.then(() => {
      this.#queued = undefined;
      return this.run();
    }));
  }

  /**
   * `run` for callers that anyone can cause. They wait for the next run instead of being turned
   * away, so a flood neither reaches the store nor keeps out a valid token.
   */
  runSpaced(): Promise<void> {
    return (this.#spaced ??= this.#gap().then(() => {
      this.#spaced = undefined;
      this.#spacedAt = processUptime();
      return this.run();
    }));
  }

  async #gap(): Promise<void> {
    const wait = this.#spacedAt + ON_DEMAND_GAP_MS - processUptime();
    if (wait > 0) await new Promise((resolve) => setTimeout(resolve, wait));
  }
}
