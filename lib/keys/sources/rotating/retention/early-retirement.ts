import { processUptime } from '../../../../common/clock.js';
import type { KeyState } from '../known-keys.js';
import type { RecordStorage } from '../storage/record-storage.js';
import { isUseNotice, newUseNotice, type Retention } from '../storage/records.js';
import type { ClockCheck } from '../clock-check.js';
import { retentionBeyond } from './retention.js';

/**
 * A key's tokens are counted from its retirement. So a slow clock that ends its period early would
 * cut them short, and the instance that knew better may have crashed. Such a date counts only if the
 * clock is known not to be behind, or if the key has only just been made. Otherwise the key is kept
 * as if it had served its whole period.
 */
export class EarlyRetirement {
  /** For each key in service, the real time until which it counts as just made. */
  #newUntil = new Map<string, number>();

  constructor(
    private readonly clockCheck: ClockCheck,
    private readonly storage: RecordStorage,
  ) {}

  noteReading(keys: readonly KeyState[], now: number): void {
    const { hasJumped, tolerance } = this.clockCheck;
    const newUntil = ({ kid, createdAt }: KeyState): number => {
      const known = this.#newUntil.get(kid);
      if (known !== undefined) return hasJumped ? -Infinity : known;
      return processUptime() + tolerance - Math.abs(now - createdAt);
    };
    const inService = keys.filter(({ state }) => state !== 'retired');
    this.#newUntil = new Map(inService.map((key) => [key.kid, newUntil(key)]));
  }

  /** To a slow clock an old key can look new. So whoever signs with an old key says so, once. */
  missingNotice(kid: string, stored: readonly Retention[]): Retention | undefined {
    return stored.some(isUseNotice) || this.#isNew(kid) ? undefined : newUseNotice(kid);
  }

  /** Comes before any write that ends the period of `active` at `at`, so that no crash parts them. */
  async prepare(active: KeyState, next: KeyState | undefined, at: number): Promise<void> {
    if (this.#isNew(active.kid) && !active.retentions.some(isUseNotice)) return;
    const plannedEnd = next?.startsAt ?? active.activatesAt + active.policy.every;
    const retention = retentionBeyond(active, at, plannedEnd);
    if (retention && (await this.clockCheck.mayBeBehind())) await this.storage.add([retention]);
  }

  #isNew(kid: string): boolean {
    return processUptime() < (this.#newUntil.get(kid) ?? -Infinity);
  }
}
