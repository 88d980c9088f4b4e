import { SECOND } from '../common/duration.js';
import type { GracePeriods } from './grace-periods.js';
import type { SessionRecord, SessionRecords, StoredSession } from './session-records.js';

/** One refresh that has passed every check. */
export interface Use {
  /** The counter of its token. */
  presented: number;
  now: number;
  /** What else to put in the record. */
  notes: Partial<SessionRecord>;
  /** True if the reply may reach nobody. */
  isAbandoned: () => boolean;
}

/** Moves a session from one refresh token to the next. */
export class TokenRotation {
  constructor(
    private readonly records: SessionRecords,
    private readonly gracePeriods: GracePeriods,
    private readonly allowLateRetry: boolean,
  ) {}

  /** True for a spent token that no race and no retry explains. */
  async isReuse(record: SessionRecord, presented: number): Promise<boolean> {
    const { id, counter, isPending, spentAt } = record;
    if (presented === counter) return false;
    const forgivesLast = isPending || this.allowLateRetry || this.gracePeriods.isRecent(spentAt);
    if (presented === counter - 1 && forgivesLast) return false;
    return !(await this.gracePeriods.isRunning(id, presented));
  }

  /**
   * Gives the record with the counter that the client should hold next, or undefined if the session
   * has ended meanwhile. All who race with one token get the same successor.
   */
  async advance(found: StoredSession, use: Use): Promise<SessionRecord | undefined> {
    const { presented, now, notes } = use;
    // A straggler reads again, or a slow hook would have it answer with a token that is spent by now.
    const latest =
      presented === found.record.counter ? found : await this.records.read(found.record.id);
    const stored = await this.records.update(latest, ({ counter, lastUsedAt }, isRetry) => {
      const used = { ...notes, lastUsedAt: Math.max(lastUsedAt, now) };
      if (counter <= presented) return { ...used, counter: presented + 1, isPending: true };
      // A retry counts as use too. Of many at one moment, one write speaks for all.
      return now - lastUsedAt > (isRetry ? SECOND : 0) ? used : undefined;
    });
    // A client that has given up keeps its old token, which must then keep working.
    if (!stored?.record.isPending || use.isAbandoned()) return stored?.record;
    return this.#spendPrevious(stored);
  }

  /**
   * A step of its own, because a write that fails may still have been applied: the client is then
   * left with the old token, which must keep working however long the outage lasts.
   */
  async #spendPrevious(stored: StoredSession): Promise<SessionRecord | undefined> {
    const { id, counter } = stored.record;
    await this.gracePeriods.start(id, counter - 1);
    const spend = (): Promise<StoredSession | undefined> =>
      this.records.update(stored, (record) =>
        record.isPending && record.counter === counter
          ? { isPending: false, spentAt: this.gracePeriods.steadyNow() }
          : undefined,
      );
    try {
      // Tried twice, since without it the old token works until the new one is used.
      const latest = await spend().catch(spend);
      // The store has lost the step before this one, and will learn of it from the new token.
      if (latest && latest.record.counter < counter) return stored.record;
      // A racer was faster, and its client may have spent that token too.
      return latest?.record.isPending ? await this.#spendPrevious(latest) : latest?.record;
    } catch {
      // The new token works whether or not the write was applied, so the client gets it either way.
      return stored.record;
    }
  }
}
