// Not the globals, which an app's tests may fake.
import { clearInterval, setInterval } from 'node:timers';
import { unfakedUptime } from './clock.js';

/** Notices that the process stood still, as when it is suspended, from now until `stop()`. */
export class PauseWatch {
  /** By `unfakedUptime`, as of the last `wake()`. */
  lastPause: { from: number; until: number } | undefined;
  #awakeAt = unfakedUptime();
  readonly #timer: NodeJS.Timeout;

  /** A stop shorter than `shortestMs` does not count. `pulseMs` must be well below that. */
  constructor(
    private readonly shortestMs: number,
    pulseMs: number,
  ) {
    this.#timer = PauseWatch.#keepAwake(new WeakRef(this), pulseMs);
  }

  /** Only a timer can tell a pause from a quiet spell. It ends when its owner is collected. */
  static #keepAwake(owner: WeakRef<PauseWatch>, pulseMs: number): NodeJS.Timeout {
    const timer = setInterval(() => {
      const watch = owner.deref();
      if (watch) watch.wake();
      else clearInterval(timer);
    }, pulseMs);
    return timer.unref();
  }

  get hasPaused(): boolean {
    return this.lastPause !== undefined || unfakedUptime() - this.#awakeAt >= this.shortestMs;
  }

  /** Notes that the process is running, and gives the `unfakedUptime`. */
  wake(): number {
    const now = unfakedUptime();
    if (now - this.#awakeAt >= this.shortestMs)
      this.lastPause = { from: this.#awakeAt, until: now };
    return (this.#awakeAt = now);
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
