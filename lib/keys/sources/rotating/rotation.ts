import { type Clock, CLOCK_ERROR_TIME, processUptime } from '../../../common/clock.js';
import { generateKey } from '../../generate.js';
import { activeAndNext, type KeyState, type KnownKeys, lineOf } from './known-keys.js';
import type { EarlyRetirement } from './retention/early-retirement.js';
import type { RecordStorage } from './storage/record-storage.js';
import { type DateRecord, type NewKey, newKid } from './storage/records.js';
import { isForOutsiders, leadTimeOf, marginOf, type RotationPolicy } from './rotation-options.js';

/** Moves a set along its schedule, as far as this instance has a say in that. */
export class Rotation {
  /** Only an instance that uses the keys brings its own options and clock to the schedule. */
  signs: boolean;
  /** Calls of `revoke` under way. Each replaces the key that it takes away. */
  revoking = 0;
  #hasMadeKeys = false;
  #withoutNext: { kid: string; realSince: number } | undefined;
  /** For each key, a time on this clock at which it did not exist yet. */
  #absentAt = new Map<string, number>();
  #lastRunAt = -Infinity;

  constructor(
    private readonly policy: RotationPolicy,
    private readonly known: KnownKeys,
    private readonly storage: RecordStorage,
    private readonly clock: Clock,
    private readonly earlyRetirement: EarlyRetirement,
  ) {
    this.signs = isForOutsiders(policy);
  }

  /**
   * One rotation: records that the old key has retired and that the next has begun, and then makes
   * a new next key. Tells whether it wrote; the caller then reads the store and calls it again.
   */
  async rotateIfDue(now: number): Promise<boolean> {
    const keys = this.known.at(now).filter((key) => this.known.isStored(key));
    const inService = keys.filter(({ state }) => state !== 'retired');
    const policy = this.signs ? this.policy : this.#storedPolicy(inService);
    const line = lineOf(keys, policy.algorithm);
    const { active, next } = activeAndNext(line, policy.algorithm);
    const isUnused = this.#hasMadeKeys && keys.every(({ retentions }) => retentions.length === 0);
    const leads = this.signs || this.revoking > 0 || isUnused || !active;
    this.#noteArrivals(keys, now);

    const changes = [
      ...(leads ? handOver(line, policy, now, Math.max(now, this.clock.now())) : []),
      ...(this.signs ? this.#retireAbandoned(inService, now) : []),
    ];
    if (changes.length > 0) {
      const end = changes.find(({ kid }) => kid === next?.kid || kid === active?.kid);
      if (active && end) await this.earlyRetirement.prepare(active, next, end.at);
      await this.storage.add(changes);
      return true;
    }
    if (next) return false;

    const isFirstKey = active?.startsAt === active?.createdAt;
    if (!leads && !isFirstKey && !this.#hasWaitedForSigners(inService, now)) return false;
    const key = await this.#makeKey(active, policy);
    if (active) await this.earlyRetirement.prepare(active, undefined, key.activatesAt);
    // Naming the active key would start it for everyone, on the word of this clock.
    const hasWon = await this.storage.addKey(leads ? key : { ...key, follows: null });
    this.#hasMadeKeys ||= hasWon && leads;
    return true;
  }

  #storedPolicy(inService: KeyState[]): RotationPolicy {
    const newest = lineOf(inService, this.policy.algorithm).at(-1) ?? inService.at(-1);
    return newest?.policy ?? this.policy;
  }

  /** While nobody signs, a verifier supplies the next key: soon if that keeps to the plan. */
  #hasWaitedForSigners([active, ...others]: KeyState[], now: number): boolean {
    if (!active || others.length > 0) return false;
    const { kid, policy } = active;
    if (this.#withoutNext?.kid !== kid) this.#withoutNext = { kid, realSince: processUptime() };
    const waited = processUptime() - this.#withoutNext.realSince;
    const keepsToPlan = active.activatesAt + policy.every >= now + leadTimeOf(policy);
    return waited >= CLOCK_ERROR_TIME || (keepsToPlan && waited >= policy.every / 4);
  }

  /** The line of another algorithm ends when a period passes with nobody continuing it. */
  #retireAbandoned(inService: KeyState[], now: number): DateRecord[] {
    const others = inService.filter((key) => key.policy.algorithm !== this.policy.algorithm);
    const endOf = ({ kid, startsAt, policy }: KeyState): number =>
      Math.max(startsAt, this.#absentAt.get(kid) ?? -Infinity) + policy.every;
    return others.flatMap(({ kid, policy }): DateRecord[] => {
      const at = Math.max(...lineOf(others, policy.algorithm).map(endOf));
      return at <= now ? [{ type: 'retired', kid, at }] : [];
    });
  }

  #noteArrivals(keys: KeyState[], now: number): void {
    const absentAt = (kid: string): number => this.#absentAt.get(kid) ?? this.#lastRunAt;
    this.#absentAt = new Map(keys.map(({ kid }) => [kid, Math.min(absentAt(kid), now)]));
    this.#lastRunAt = now;
  }

  /** The key to follow `active`, or one that serves at once if there is none. */
  async #makeKey(active: KeyState | undefined, { ...policy }: RotationPolicy): Promise<NewKey> {
    const { algorithm, bits, every } = policy;
    const generation = this.storage.lastGeneration(algorithm) + 1;
    const kid = newKid();
    const jwk = await generateKey({ algorithm, bits, kid });
    const createdAt = this.clock.now();
    let activatesAt = active ? active.activatesAt + every : createdAt;
    // After a long stop, the active key gets a whole period from now.
    if (active && activatesAt < createdAt + leadTimeOf(policy)) activatesAt = createdAt + every;
    const follows = active?.kid ?? null;
    // The key comes last: see how `RecordStorage` quotes errors.
    return { type: 'key', kid, generation, follows, createdAt, activatesAt, policy, jwk };
  }
}

/** When `next` takes over. If this clock finds it made in the future, its date means nothing here. */
export function dueDateOf(active: KeyState, next: KeyState, now: number): number {
  if (next.createdAt <= now + marginOf(next.policy)) return next.startsAt;
  return Math.min(next.startsAt, Math.min(active.activatesAt, now) + next.policy.every);
}

/**
 * The records that time has made true for one line of keys, which was read between `now` and
 * `readBy`. A date within that span shows a slow reading, and not a wrong clock.
 */
function handOver(
  line: KeyState[],
  policy: RotationPolicy,
  now: number,
  readBy: number,
): DateRecord[] {
  const changes = line.flatMap(({ kid, retiredAt, hasRetiredRecord }): DateRecord[] =>
    retiredAt === undefined || hasRetiredRecord ? [] : [{ type: 'retired', kid, at: retiredAt }],
  );
  const { active, next } = activeAndNext(line, policy.algorithm);
  if (!active) return changes;
  if (active.activatesAt > readBy) changes.push({ type: 'activated', kid: active.kid, at: now });
  if (!next) return changes;
  if (dueDateOf(active, next, readBy) <= now) {
    changes.push({ type: 'retired', kid: active.kid, at: now });
  } else if (next.createdAt <= now) {
    // The period may have been shortened.
    const at = Math.max(now + policy.every, next.createdAt + leadTimeOf(next.policy));
    const isFarOff = next.activatesAt > at + leadTimeOf(policy);
    if (isFarOff) changes.push({ type: 'activated', kid: next.kid, at });
  }
  return changes;
}
