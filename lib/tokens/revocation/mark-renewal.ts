import {
  type Clock,
  CLOCK_ERROR_TIME,
  jumpBetween,
  type Moment,
  momentOf,
  processUptime,
  timeGoingBy,
} from '../../common/clock.js';
import { DAY, MINUTE, SECOND } from '../../common/duration.js';
import { within } from '../../common/waiting.js';
import { noAnswer } from '../../common/store-outage.js';
import type { Store } from '../../store/store.js';
import { updateEntry } from '../../store/update-entry.js';

const JUMP_MS = MINUTE;
const WRITE_TIMEOUT_MS = 5 * SECOND;
const MAX_MARKS = 100_000;

/**
 * On a store with no clock, nothing shows that this clock and a token's date are both ahead, and
 * that a mark will end too soon. It shows when the clock is set right. So marks are remembered until
 * the clock has proved itself, and are written again if it goes back.
 */
export class MarkRenewal {
  /** By store key: the date that a mark must reach, and when it ends by the monotonic clock. */
  readonly #marks = new Map<string, { time: number; endsAt: number }>();
  /** Since when the clock has kept pace with the monotonic one. */
  #steady: Moment = { time: 0, uptime: 0 };
  #proven: Moment | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly store: Store,
  ) {}

  /** The time by the clock as it was when it proved itself, whatever it has done since. */
  get provenNow(): number | undefined {
    return this.#proven && timeGoingBy(this.#proven);
  }

  watch(key: string, time: number, ttlMs: number): void {
    if (this.#proven || this.#marks.size >= MAX_MARKS) return;
    if (this.#marks.size === 0) {
      this.#steady = momentOf(this.clock);
      this.#checkSoon();
    }
    this.#marks.set(key, { time, endsAt: processUptime() + ttlMs });
  }

  #checkSoon(): void {
    setTimeout(() => void this.#check(), SECOND).unref();
  }

  async #check(): Promise<void> {
    const now = momentOf(this.clock);
    if (Math.abs(jumpBetween(this.#steady, now)) > JUMP_MS) this.#steady = now;
    if (now.uptime - this.#steady.uptime >= CLOCK_ERROR_TIME) this.#proven ??= now;
    try {
      for (const [key, mark] of this.#marks) {
        const [leftMs, neededMs] = [mark.endsAt - now.uptime, mark.time - now.time];
        if (leftMs > 0 && leftMs < neededMs) {
          const ttlMs = Math.ceil(neededMs) + DAY;
          // An absent mark may be on its way to the store, and gets another try.
          if (await this.#renew(key, ttlMs)) mark.endsAt = now.uptime + ttlMs;
        }
        if (this.#proven || leftMs <= 0) this.#marks.delete(key);
      }
    } catch {
      // The store is down. The next check goes on from here.
    }
    if (this.#marks.size > 0) this.#checkSoon();
  }

  /** The text stays the same, so no cache needs to hear of it. */
  #renew(key: string, ttlMs: number): Promise<boolean> {
    const written = updateEntry(this.store, key, (text) => text, ttlMs);
    return within(WRITE_TIMEOUT_MS, written, noAnswer('The store', WRITE_TIMEOUT_MS));
  }
}
