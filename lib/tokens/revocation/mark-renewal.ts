import type { Clock } from '../../common/clock.js';
import { DAY, MINUTE, SECOND } from '../../common/duration.js';
import { within } from '../../common/waiting.js';
import { CLOCK_ERROR_TIME } from '../../keys/sources/rotating/rotation-options.js';
import { noAnswer } from '../../store/no-answer.js';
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
  /** The clock's lead over the monotonic one, and since when it has been that. */
  #steady = { offset: 0, since: 0 };
  #provenOffset: number | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly store: Store,
  ) {}

  /** The time by the clock as it was when it proved itself, whatever it has done since. */
  get provenNow(): number | undefined {
    return this.#provenOffset === undefined ? undefined : this.#provenOffset + performance.now();
  }

  watch(key: string, time: number, ttlMs: number): void {
    if (this.#provenOffset !== undefined || this.#marks.size >= MAX_MARKS) return;
    const uptime = performance.now();
    if (this.#marks.size === 0) {
      this.#steady = { offset: this.clock.now() - uptime, since: uptime };
      this.#checkSoon();
    }
    this.#marks.set(key, { time, endsAt: uptime + ttlMs });
  }

  #checkSoon(): void {
    setTimeout(() => void this.#check(), SECOND).unref();
  }

  async #check(): Promise<void> {
    const uptime = performance.now();
    const offset = this.clock.now() - uptime;
    if (Math.abs(offset - this.#steady.offset) > JUMP_MS) this.#steady = { offset, since: uptime };
    if (uptime - this.#steady.since >= CLOCK_ERROR_TIME) this.#provenOffset ??= offset;
    const isProven = this.#provenOffset !== undefined;
    try {
      for (const [key, mark] of this.#marks) {
        if (mark.endsAt > uptime && mark.endsAt < mark.time - offset) {
          const ttlMs = Math.ceil(mark.time - offset - uptime) + DAY;
          // An absent mark may be on its way to the store, and gets another try.
          if (await this.#renew(key, ttlMs)) mark.endsAt = uptime + ttlMs;
        }
        if (isProven || mark.endsAt <= uptime) this.#marks.delete(key);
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
