import { processUptime } from '../../../common/clock.js';
import { JoseError, messageOf } from '../../../common/errors.js';
import { PauseWatch } from '../../../common/pause-watch.js';
import { quote } from '../../../common/text.js';
import { within } from '../../../common/waiting.js';
import type { Environment } from '../../../context/environment.js';
import { ClockCheck } from './clock-check.js';
import { EarlyRetirement } from './retention/early-retirement.js';
import { Expiry } from './retention/expiry.js';
import { type KeyState, KnownKeys } from './known-keys.js';
import { RecordStorage } from './storage/record-storage.js';
import { isUseNotice, nameOf, newProbe } from './storage/records.js';
import { Resealing } from './storage/resealing.js';
import { retentionBeyond } from './retention/retention.js';
import { Rotation } from './rotation.js';
import { marginOf, type RotationPolicy } from './rotation-options.js';
import { ServedKeys, type Snapshot } from './served-keys.js';
import { SharedTask } from './timing.js';

const MAX_PASSES = 10;
const POLL_MS = 50;
const MAX_POLLS = 30;
const PULSE_MS = 100;

/**
 * One instance's copy of a rotating set. A sync reads the store, and then writes what is due. The
 * two run apart, so that a write that hangs keeps nobody from reading.
 */
export class SyncedKeySet {
  readonly reads = new SharedTask(() => this.#read());
  readonly writes = new SharedTask(() => this.#write());
  readonly known = new KnownKeys();
  readonly storage: RecordStorage;
  readonly rotation: Rotation;
  readonly served: ServedKeys;
  readonly clockCheck: ClockCheck;
  readonly earlyRetirement: EarlyRetirement;
  readFailure: JoseError | undefined;
  writeFailure: JoseError | undefined;
  /** The last failure, until a whole sync has worked: only then is all written back. */
  trouble: { error: JoseError; since: number } | undefined;
  readonly #expiry: Expiry;
  readonly #resealing: Resealing;
  #readAt = -Infinity;
  /** There while an outage goes on, and a read is trying to end it. */
  #retry: PauseWatch | undefined;
  #failedAt = -Infinity;

  constructor(
    readonly name: string,
    readonly policy: RotationPolicy,
    readonly environment: Environment,
  ) {
    this.storage = new RecordStorage(name, environment);
    this.clockCheck = new ClockCheck(name, policy, environment);
    this.earlyRetirement = new EarlyRetirement(this.clockCheck, this.storage);
    this.rotation = new Rotation(
      policy,
      this.known,
      this.storage,
      environment.clock,
      this.earlyRetirement,
    );
    this.#expiry = new Expiry(this.known, this.storage, policy, environment.clock);
    this.#resealing = new Resealing(this.storage, policy, environment.clock);
    this.served = new ServedKeys(name, policy, environment, this.known, this.#expiry);
  }

  get failure(): JoseError | undefined {
    return this.readFailure ?? this.writeFailure;
  }

  /** The snapshot, unless the caller has to wait for a read. In an outage only one caller waits. */
  peek(): Snapshot | undefined {
    const { snapshot } = this.served;
    if (!snapshot) return undefined;
    return !snapshot.validity.isOver || this.#retry?.hasPaused === false ? snapshot : undefined;
  }

  /** Reads if the snapshot is too old. It waits for writes only if the set has no keys without. */
  async current(): Promise<Snapshot> {
    if (!this.peek()) await this.reads.running;
    if (!this.peek()) await this.refresh(this.failure !== undefined && !this.served.snapshot);
    if (!this.served.snapshot) await this.writes.pending;
    return this.latest();
  }

  latest(): Snapshot {
    if (this.served.snapshot) return this.served.snapshot;
    throw this.failure ?? new JoseError('keys_unavailable', 'The key set has no keys yet.');
  }

  /** Reads, and leaves the writes to the background. */
  async refresh(isSpaced = false): Promise<void> {
    await (isSpaced ? this.reads.runSpaced() : this.reads.run());
    void this.writes.run();
  }

  /** For a request that can do without the writes: it waits only while they go quickly. */
  async awaitQuickWrites(): Promise<boolean> {
    const done = this.writes.pending?.then(() => true);
    if (!done) return true;
    for (let poll = 0; poll < MAX_POLLS && !this.failure && !this.storage.isStalled; poll++) {
      if (await within(POLL_MS, done)) return true;
    }
    return false;
  }

  async sync(): Promise<void> {
    await this.reads.run();
    await this.writes.run();
  }

  async syncOrThrow(): Promise<Snapshot> {
    await this.sync();
    if (this.failure) throw this.failure;
    return this.latest();
  }

  /** Retentions that waited out an outage would die with the process, so they get a last try. */
  async close(): Promise<void> {
    await this.reads.pending;
    await this.writes.pending;
    await this.#storeLastUse();
    if (!this.#hasUnstoredRetentions()) return;
    await this.sync();
    if (!this.#hasUnstoredRetentions()) return;
    this.environment.logger.warn(
      `The key set ${quote(this.name)} closes without having stored how long its latest tokens ` +
        'need their key, so they may be refused before they expire.',
    );
  }

  /** Once no instance runs, only the store can correct a retirement that is dated too early. */
  async #storeLastUse(): Promise<void> {
    const key = this.served.snapshot?.signer?.key;
    if (!key || !this.rotation.signs || this.failure) return;
    if (this.#readAt <= key.datedAt + marginOf(key.policy)) return;
    const retention = retentionBeyond(key, key.datedAt, this.#readAt);
    if (retention) await this.storage.add([retention]).catch(() => undefined);
  }

  #hasUnstoredRetentions(): boolean {
    const now = this.#readAt;
    const unstored = this.#expiry.unstored(this.known.at(now), now);
    return unstored.some((record) => record.type === 'hold' && !isUseNotice(record));
  }

  async #read(isSecondTry = false): Promise<void> {
    const { known, environment, policy } = this;
    const [now, realNow] = [environment.clock.now(), processUptime()];
    const watch = new PauseWatch(Math.max(policy.syncInterval / 2, 4 * PULSE_MS), PULSE_MS);
    // After a long silence, the last failure does not say that the store is still down.
    const isStillDown = this.readFailure && realNow - this.#failedAt < 2 * policy.syncInterval;
    if (isStillDown && !isSecondTry) this.#retry = watch;
    try {
      const records = await this.storage.read(({ revocations, named }) => {
        for (const revocation of revocations) known.add(revocation);
        known.withhold(named);
      });
      known.merge(records);
      known.noteClockSetForward(this.clockCheck.correctionAt(now), now);
      known.correctRetirements(now);
      const keys = known.at(now);
      this.#readAt = now;
      this.readFailure = undefined;
      this.#expiry.noteReading(keys, now);
      this.#resealing.noteReading();
      this.clockCheck.noteReading(keys, now);
      this.earlyRetirement.noteReading(keys, now);
      this.served.afterReading(keys, now, realNow);
    } catch (cause) {
      // A time-out that passed while the process stood still says nothing about the store.
      if (watch.hasPaused && !isSecondTry) return await this.#read(true);
      this.readFailure = this.#noteFailure(cause);
      this.#failedAt = processUptime();
      this.served.afterFailedReading(this.#readAt);
    } finally {
      watch.stop();
      this.#retry = undefined;
    }
  }

  /** Reads again after every write: only the repository can say whose key has won. */
  async #write(): Promise<void> {
    if (this.readFailure) return;
    const clockCheck = this.clockCheck.run();
    try {
      for (let pass = 1; await this.#writeWhatIsDue(this.#readAt); pass++) {
        this.#expiry.noteWrite(this.#readAt);
        if (!(await this.#readAgain())) return;
        if (pass < MAX_PASSES) continue;
        const problem = 'The key repository does not list what was added to it.';
        throw new JoseError('store_unavailable', problem);
      }
      await clockCheck;
      const isClockAhead = (this.clockCheck.aheadOfStore ?? 0) > 0;
      await this.#expiry.cleanUp(this.known.at(this.#readAt), this.#readAt, isClockAhead);
      await this.#resealing.run();
      this.writeFailure = undefined;
      if (this.failure) return;
      this.trouble = undefined;
      this.#expiry.noteRecovery();
    } catch (cause) {
      this.writeFailure = this.#noteFailure(cause);
    }
  }

  async #readAgain(): Promise<boolean> {
    await this.reads.run();
    return !this.readFailure;
  }

  /** Makes the most urgent write, and tells whether there was one. */
  async #writeWhatIsDue(now: number): Promise<boolean> {
    const keys = this.known.at(now);
    return (
      (await this.#storeMissing(keys, now)) ||
      (await this.rotation.rotateIfDue(now)) ||
      (await this.#checkWrites(keys, now))
    );
  }

  async #storeMissing(keys: readonly KeyState[], now: number): Promise<boolean> {
    const missing = this.#expiry.unstored(keys, now);
    if (missing.length === 0) return false;
    // A key comes last, so that nobody sees it without its retentions.
    await this.storage.add(missing.filter(({ type }) => type !== 'key'));
    await this.storage.add(missing.filter(({ type }) => type === 'key'));
    return true;
  }

  async #checkWrites(keys: readonly KeyState[], now: number): Promise<boolean> {
    if (!this.#expiry.needsWriteCheck(keys, now)) return false;
    const probe = newProbe();
    await this.storage.add([probe]);
    await this.storage.remove([nameOf(probe)]);
    return true;
  }

  #noteFailure(cause: unknown): JoseError {
    const { clock, events, logger } = this.environment;
    const error =
      cause instanceof JoseError ? cause : new JoseError('keys_unavailable', messageOf(cause));
    if (this.served.snapshot && !this.trouble) {
      const problem = `The key set ${quote(this.name)} goes on with the keys that it has.`;
      logger.warn(`${problem} ${error.message}`);
    }
    this.trouble = { error, since: this.trouble?.since ?? clock.now() };
    this.#expiry.noteFailure();
    events.emit('keysStale', { keySet: this.name, error });
    return error;
  }
}
