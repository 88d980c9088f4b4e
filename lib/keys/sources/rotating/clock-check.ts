import {
  CLOCK_ERROR_TIME,
  jumpBetween,
  type Moment,
  processUptime,
} from '../../../common/clock.js';
import { describeDuration, MINUTE, SECOND } from '../../../common/duration.js';
import { quote } from '../../../common/text.js';
import { within } from '../../../common/waiting.js';
import type { Environment } from '../../../context/environment.js';
import { StoreKeyRepository } from '../../../store/store-key-repository.js';
import type { KeyState } from './known-keys.js';
import type { RotationPolicy } from './rotation-options.js';
import { Countdown } from './timing.js';

/**
 * Finds out whether this clock disagrees with the store, and logs that. It goes by the store's own
 * clock if there is one, and otherwise by the dates that other instances put on the keys.
 */
export class ClockCheck {
  /** How far this clock is ahead of the store's own; negative if behind, and 0 if they agree. */
  aheadOfStore: number | undefined;
  /** Whether the last reading has found this clock set forward or back. */
  hasJumped = false;
  /** The real time since which this clock has not jumped. */
  #steadySince = Infinity;
  /** The store's clock has shown that this one is not behind, and it has not jumped since. */
  #isVouchedFor = false;
  #asking: Promise<void> | undefined;
  #aheadOfKeys = 0;
  #lateDate: { by: number; shown: Countdown } | undefined;
  #lastReading: (Moment & { starts: Map<string, number> }) | undefined;
  #askedStore: Countdown | undefined;
  #hasWarned = false;

  constructor(
    private readonly set: string,
    private readonly policy: RotationPolicy,
    private readonly environment: Environment,
  ) {}

  get problem(): { clockSkew: number; message: string } | undefined {
    const clockSkew = Math.round(this.aheadOfStore ?? this.#aheadOfKeys);
    if (clockSkew === 0) return undefined;
    const gap = `${describeDuration(Math.abs(clockSkew))} ${clockSkew > 0 ? 'ahead of' : 'behind'}`;
    const other =
      this.aheadOfStore === undefined
        ? 'the clock that dated the newest keys in the store'
        : "the store's clock";
    return { clockSkew, message: `This instance's clock is ${gap} ${other}.` };
  }

  /** How far this clock has jumped forward since the last reading, if that has set it right. */
  correctionAt(now: number): number {
    const jump = this.#jumpAt(now);
    const isSetRight = Math.abs(jump + (this.aheadOfStore ?? 0)) <= this.tolerance;
    return isSetRight && jump > this.tolerance ? jump : 0;
  }

  noteReading(keys: readonly KeyState[], now: number): void {
    const inService = keys.filter(({ state }) => state !== 'retired');
    const last = this.#lastReading;
    this.hasJumped = Math.abs(this.#jumpAt(now)) > this.tolerance;
    if (this.hasJumped || !last) this.#steadySince = processUptime();
    const starts = new Map(keys.map(({ kid, activatesAt }) => [kid, activatesAt]));
    this.#lastReading = { time: now, uptime: processUptime(), starts };

    if (this.hasJumped) {
      this.#isVouchedFor = false;
      this.#lateDate = undefined;
    } else if (last) {
      // What has appeared since the last reading cannot be much older than that reading.
      const newest = inService.slice(-2).map(({ kid, follows, createdAt, activatesAt }) => {
        if (!last.starts.has(kid))
          return follows && last.starts.has(follows) ? createdAt : Infinity;
        return last.starts.get(kid) === activatesAt ? Infinity : activatesAt;
      });
      const by = last.time - Math.min(...newest);
      const shown = new Countdown(this.environment.clock, CLOCK_ERROR_TIME);
      if (by > this.tolerance) this.#lateDate = { by, shown };
    }
    if (this.#lateDate?.shown.isOver) this.#lateDate = undefined;
    const behindBy = Math.max(...inService.map(({ createdAt }) => createdAt)) - now;
    this.#aheadOfKeys = behindBy > this.tolerance ? -behindBy : (this.#lateDate?.by ?? 0);
  }

  /** Asks the store for its time, if that is due, and logs a disagreement once. Never rejects. */
  async run(): Promise<void> {
    await this.#askStoreIfDue();
    const { problem } = this;
    if (problem && !this.#hasWarned) {
      const effect = 'Tokens may be refused until the wrong one is set right.';
      this.environment.logger.warn(
        `The key set ${quote(this.set)} sees two clocks disagree. ${problem.message} ${effect}`,
      );
    }
    this.#hasWarned = problem !== undefined;
  }

  /** False if the store vouches for this clock, or if it has run for longer than one may be wrong. */
  async mayBeBehind(): Promise<boolean> {
    await this.#askStoreIfDue();
    if (this.#isVouchedFor) return false;
    return (this.aheadOfStore ?? 0) < 0 || processUptime() - this.#steadySince < CLOCK_ERROR_TIME;
  }

  async #askStoreIfDue(): Promise<void> {
    const { clock, keyRepository } = this.environment;
    if (keyRepository instanceof StoreKeyRepository && (this.#askedStore?.isOver ?? true)) {
      this.#askedStore = new Countdown(clock, this.policy.syncInterval / 4);
      this.#asking = this.#askStore(keyRepository);
    }
    await this.#asking;
  }

  async #askStore(repository: StoreKeyRepository): Promise<void> {
    const { clock } = this.environment;
    const before = clock.now();
    const time = await within(SECOND, repository.readClock()).catch(() => undefined);
    if (time === undefined) return;
    const ahead = Math.min(Math.max(time, before), clock.now()) - time;
    this.aheadOfStore = Math.abs(ahead) > this.tolerance ? ahead : 0;
    this.#isVouchedFor = this.aheadOfStore >= 0 && !repository.sharesMachineClock;
  }

  #jumpAt(now: number): number {
    const last = this.#lastReading;
    return last ? jumpBetween(last, { time: now, uptime: processUptime() }) : 0;
  }

  /** Clocks this close agree. */
  get tolerance(): number {
    return Math.min(Math.max(this.policy.clockTolerance, 5 * SECOND), MINUTE);
  }
}
