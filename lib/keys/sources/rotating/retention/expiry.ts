import {
  type Clock,
  CLOCK_ERROR_TIME,
  jumpBetween,
  type Moment,
  processUptime,
  systemClock,
} from '../../../../common/clock.js';
import { DAY, MINUTE, SECOND } from '../../../../common/duration.js';
import type { KeyState, KnownKeys } from '../known-keys.js';
import type { RecordStorage } from '../storage/record-storage.js';
import { isProbe, type SetRecord } from '../storage/records.js';
import type { RotationPolicy } from '../rotation-options.js';
import { Countdown } from '../timing.js';

const LONGEST_COUNTED_GAP = 30 * MINUTE;
const ROTATIONS_AS_PROOF = 30;
const ORPHAN_TIME = 90 * SECOND;
const RECONNECT_TIME = 10 * SECOND;
const UNTIL_RECOVERY = { isOver: false };

/**
 * The end of a key, in two steps. It expires, and stops serving, when this clock says that no token
 * needs it. That is undone if the clock was wrong, so the key is deleted only once it has stayed
 * expired for longer than a clock may be wrong.
 */
export class Expiry {
  /** The expired keys, each with the `#watchedTime` at which it expired. */
  #expired = new Map<string, number>();
  /** Real time in which this instance has been reading the store. No clock can speed it up. */
  #watchedTime = 0;
  #lastReading: Moment | undefined;
  #hasClockJumped = false;
  #writesWorkedAt = -Infinity;
  /** In and just after an outage, others may have retentions that they could not store yet. */
  #pause: { isOver: boolean } | undefined;
  /** Since when each stored record has been without its key. */
  #orphans = new Map<string, number>();

  constructor(
    private readonly known: KnownKeys,
    private readonly storage: RecordStorage,
    private readonly policy: RotationPolicy,
    private readonly clock: Clock,
  ) {}

  isExpired({ kid, keptUntil }: KeyState, now: number): boolean {
    return keptUntil <= now && this.#expired.has(kid);
  }

  noteReading(keys: readonly KeyState[], now: number): void {
    const reading = { time: now, uptime: processUptime() };
    const last = this.#lastReading ?? reading;
    this.#lastReading = reading;
    this.#watchedTime += Math.min(reading.uptime - last.uptime, LONGEST_COUNTED_GAP);
    this.#hasClockJumped ||= Math.abs(jumpBetween(last, reading)) > MINUTE;
    this.#writesWorkedAt = Math.min(this.#writesWorkedAt, now);
    if (this.#pause?.isOver) this.#pause = undefined;

    const expired = keys.filter(
      (key) =>
        key.keptUntil <= now &&
        (this.#expired.has(key.kid) || (!this.#pause && !this.#awaitsWrite(key))),
    );
    const since = (kid: string): number => this.#expired.get(kid) ?? this.#watchedTime;
    this.#expired = new Map(expired.map(({ kid }) => [kid, since(kid)]));
  }

  noteFailure(): void {
    this.#pause = UNTIL_RECOVERY;
  }

  noteRecovery(): void {
    if (this.#pause !== UNTIL_RECOVERY) return;
    this.#pause = new Countdown(this.clock, Math.max(RECONNECT_TIME, this.policy.syncInterval));
  }

  noteWrite(at: number): void {
    this.#writesWorkedAt = at;
  }

  /** True if a key would expire, were it known that the store takes writes. */
  needsWriteCheck(keys: readonly KeyState[], now: number): boolean {
    return keys.some(
      (key) => key.keptUntil <= now && !this.#expired.has(key.kid) && this.#awaitsWrite(key),
    );
  }

  /** What the store lacks: records that it has lost, and new ones of this instance. */
  unstored(keys: readonly KeyState[], now: number): SetRecord[] {
    const { known } = this;
    const revocations = [...known.revocations.values()].filter((each) => !known.isStored(each));
    const records = known.unstoredRecords();
    const gone = new Set(records.flatMap(({ type, kid }) => (type === 'key' ? [kid] : [])));
    // What has ended may have been deleted on purpose, unless the store has lost live keys too.
    const hasLostKeys = keys.some((key) => gone.has(key.kid) && !this.isExpired(key, now));
    const hasEnded = (record: SetRecord): boolean =>
      gone.has(record.kid) || (record.type === 'hold' && record.until <= now);
    return [...revocations, ...records.filter((record) => hasLostKeys || !hasEnded(record))];
  }

  /** Deletes revoked and long-expired keys, and records that say nothing any more. */
  async cleanUp(keys: readonly KeyState[], now: number, isClockAhead: boolean): Promise<void> {
    const { known, storage } = this;
    const ended = new Set(isClockAhead || this.#pause ? [] : this.#longExpired(keys));
    const orphans = new Map<string, number>();
    const spent = storage.stored.filter(({ row, record }) => {
      // A reading that is just ending may have brought records that `known` has yet to take in.
      if (record.type === 'revoked' || !known.isStored(record)) return false;
      if (ended.has(record.kid) || known.revocations.has(record.kid)) return true;
      // What outdoes a retention must be in the store before that goes.
      if (known.hasKey(record.kid)) return !known.has(record) && this.#isAllStored(record.kid);
      // A young orphan may be part of another instance's write-back, with its key still to come.
      const since = Math.min(this.#orphans.get(row.kid) ?? now, now);
      orphans.set(row.kid, since);
      return now - since > (isProbe(record) ? DAY : ORPHAN_TIME);
    });
    this.#orphans = orphans;
    // A key goes first and comes back last, so that nobody sees it without its retentions.
    for (const isKey of [true, false]) {
      const part = spent.filter(({ record }) => (record.type === 'key') === isKey);
      await storage.remove(part.map(({ row }) => row.kid));
    }
    for (const kid of ended) known.forget(kid);
  }

  #isAllStored(kid: string): boolean {
    return this.known.recordsOf(kid).every((record) => this.known.isStored(record));
  }

  /**
   * A key expires only if the store has taken a write since its last token, whose retention may
   * otherwise be waiting in some instance. The record of a planned retirement is such a write.
   */
  #awaitsWrite(key: KeyState): boolean {
    if (key.keptUntil <= this.#writesWorkedAt) return false;
    const { known } = this;
    if (!known.isStored(key)) return this.storage.stored.length === 0;
    if (!key.hasRetiredOnPlan) return true;
    return !known
      .recordsOf(key.kid)
      .some((each) => each.type === 'retired' && known.isStored(each));
  }

  #longExpired(keys: readonly KeyState[]): string[] {
    const provenAt = this.#timeProvenByRotations(keys);
    return keys.flatMap((key) => {
      const since = this.#expired.get(key.kid);
      if (since === undefined) return [];
      const isSettled =
        key.hasRetiredRecord || key.retentions.length === 0 || !this.known.isStored(key);
      const isOld = this.#watchedTime - since >= CLOCK_ERROR_TIME || key.keptUntil < provenAt;
      return isSettled && isOld ? [key.kid] : [];
    });
  }

  /**
   * Where no process lives long, as in serverless functions, the keys themselves show that time has
   * passed: a jump of the clock causes one rotation, not dozens over hours.
   */
  #timeProvenByRotations(keys: readonly KeyState[]): number {
    if (this.clock !== systemClock || this.#hasClockJumped) return -Infinity;
    const dates = keys.map(({ createdAt }) => createdAt).sort((a, b) => b - a);
    const proof = dates.slice(ROTATIONS_AS_PROOF);
    // The newest dates may be the wrong clock's, so the hours are counted among the older ones.
    return proof.find((date) => date <= (proof[0] ?? 0) - CLOCK_ERROR_TIME) ?? -Infinity;
  }
}
