import type { Clock } from '../../../../common/clock.js';
import type { RecordStorage, StoredRecord } from './record-storage.js';
import { isProbe, nameOf, newProbe } from './records.js';
import type { RotationPolicy } from '../rotation-options.js';
import { Countdown } from '../timing.js';

const MIN_ANSWER_TIME_MS = 500;
const ANSWER_TIMES_BETWEEN_PROBES = 8;

/**
 * Moves records to the first `storeSecret`, without undoing the work of an instance that lists the
 * secrets the other way round.
 *
 * Whoever reseals notes in the records which secret it replaces, and an instance with that secret
 * first gives way. But the change may have been called off. So that instance leaves a probe now and
 * then, which the other side removes. A probe that stays shows that the other side has gone.
 */
export class Resealing {
  #givesWay = false;
  #hasRead = false;
  #probe: string | undefined;
  #wait: Countdown | undefined;
  #wasWaitOver = true;

  constructor(
    private readonly storage: RecordStorage,
    private readonly policy: RotationPolicy,
    private readonly clock: Clock,
  ) {}

  /** Runs after each reading, and so before this instance seals anything. */
  noteReading(): void {
    const { storage } = this;
    const foreign = this.#foreign().filter(({ record }) => !isProbe(record));
    const gaveWay = this.#givesWay;
    this.#givesWay = foreign.some(({ replacesSecret }) => replacesSecret === storage.ownSecret);
    if (this.#givesWay) {
      storage.replacesSecret = undefined;
      if (!gaveWay && this.#hasRead) this.#waitFor(ANSWER_TIMES_BETWEEN_PROBES);
    } else if (foreign[0]) {
      storage.replacesSecret = foreign[0].secret;
    } else {
      storage.replacesSecret ??= storage.stored.find((each) => each.replacesSecret)?.replacesSecret;
    }
    this.#hasRead = true;
    this.#wasWaitOver = this.#wait?.isOver ?? true;
  }

  async run(): Promise<void> {
    const { storage } = this;
    if (this.#givesWay && !(await this.#hasOtherSideGone())) return;
    const foreign = this.#foreign();
    const records = foreign.filter(({ record }) => !isProbe(record));
    const probes = foreign.filter(({ record }) => isProbe(record)).map(({ row }) => row.kid);
    if (records[0]) storage.replacesSecret = records[0].secret;
    await storage.reseal(records);
    await storage.remove(this.#probe ? [...probes, this.#probe] : probes);
    this.#probe = undefined;
    this.#givesWay = false;
  }

  async #hasOtherSideGone(): Promise<boolean> {
    if (!this.#wasWaitOver) return false;
    if (this.#probe) {
      const probe = this.storage.stored.find(({ row }) => row.kid === this.#probe);
      if (probe?.secret === this.storage.ownSecret) return true;
      this.#probe = undefined;
      this.#waitFor(ANSWER_TIMES_BETWEEN_PROBES);
    } else {
      const probe = newProbe();
      await this.storage.add([probe]);
      this.#probe = nameOf(probe);
      this.#waitFor(1);
    }
    return false;
  }

  #waitFor(answerTimes: number): void {
    const answerTime = this.storage.stored.reduce(
      (time, { record }) => Math.max(time, record.type === 'key' ? record.policy.syncInterval : 0),
      Math.max(this.policy.syncInterval, MIN_ANSWER_TIME_MS),
    );
    this.#wait = new Countdown(this.clock, answerTimes * answerTime);
    this.#wasWaitOver = false;
  }

  #foreign(): StoredRecord[] {
    const { stored, ownSecret } = this.storage;
    return stored.filter(({ secret }) => secret !== ownSecret);
  }
}
