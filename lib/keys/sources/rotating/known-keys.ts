import {
  type NewKey,
  nameOf,
  type Retention,
  type Revocation,
  type SetRecord,
} from './storage/records.js';
import { covers, keptUntil, lastRenewalOf, retentionForLateUse } from './retention/retention.js';
import { FOREVER } from './rotation-options.js';

/** A key, with what all records say of it at one moment. */
export interface KeyState extends NewKey {
  state: 'next' | 'active' | 'retired';
  /** The `activatesAt` that it was made with. */
  plannedAt: number;
  /** When it begins. Unlike `activatesAt`, this is never a date from before the key was made. */
  startsAt: number;
  /** From its `retired` record, or else from the key that has replaced it. */
  retiredAt: number | undefined;
  hasRetiredRecord: boolean;
  /** If not, an instance may have signed with it for one more `syncInterval`. */
  hasRetiredOnPlan: boolean;
  retentions: Retention[];
  keptUntil: number;
  /** The latest date that some clock has put on its records, or on the key that follows it. */
  datedAt: number;
}

/** The records about one key, by name. */
type Records = Map<string, SetRecord>;

/** All that one instance knows of a set. It outlasts the store's loss of any of it. */
export class KnownKeys {
  readonly revocations = new Map<string, Revocation>();
  readonly #keys = new Map<string, { key: NewKey; records: Records; seenActiveAt: number }>();
  #storedNames = new Set<string>();
  #withheld = new Set<string>();
  /** The last answer of `at`, which one sync asks for many times. */
  #states: { now: number; keys: readonly KeyState[] } | undefined;

  /** Takes in what the store holds now. */
  merge(stored: readonly SetRecord[]): void {
    this.withhold([]);
    this.#storedNames = new Set(stored.map(nameOf));
    for (const record of stored) if (record.type === 'key') this.add(record);
    for (const record of stored) if (record.type !== 'key') this.add(record);
  }

  /** Ignores a record that says nothing new, or is about no known key. */
  add(record: SetRecord): void {
    const { kid } = record;
    if (this.revocations.has(kid)) return;
    if (record.type === 'revoked') {
      this.revocations.set(kid, record);
      return this.forget(kid);
    }
    if (record.type === 'key' && !this.#keys.has(kid)) {
      this.#keys.set(kid, { key: record, records: new Map(), seenActiveAt: -Infinity });
    }
    const records = this.#keys.get(kid)?.records;
    if (!records || records.has(nameOf(record))) return;
    if (record.type === 'hold') {
      const others = retentionsIn(records);
      if (others.some((other) => covers(other, record))) return;
      for (const other of others) if (covers(record, other)) records.delete(nameOf(other));
    }
    records.set(nameOf(record), record);
    this.#states = undefined;
  }

  /** For keys that an unreadable record may revoke. They do not serve, but are not forgotten. */
  withhold(kids: readonly string[]): void {
    this.#withheld = new Set(kids);
    this.#states = undefined;
  }

  refuses(kid: string): boolean {
    return this.revocations.has(kid) || this.#withheld.has(kid);
  }

  forget(kid: string): void {
    this.#keys.delete(kid);
    this.#states = undefined;
  }

  hasKey(kid: string): boolean {
    return this.#keys.has(kid);
  }

  has(record: SetRecord): boolean {
    return this.#keys.get(record.kid)?.records.has(nameOf(record)) ?? false;
  }

  isStored(record: SetRecord): boolean {
    return this.#storedNames.has(nameOf(record));
  }

  unstoredRecords(): SetRecord[] {
    const unstored: SetRecord[] = [];
    for (const { records } of this.#keys.values()) {
      for (const [name, record] of records) if (!this.#storedNames.has(name)) unstored.push(record);
    }
    return unstored;
  }

  recordsOf(kid: string): SetRecord[] {
    return [...(this.#keys.get(kid)?.records.values() ?? [])];
  }

  #noteActive(kid: string, at: number): void {
    const known = this.#keys.get(kid);
    if (known) known.seenActiveAt = Math.max(known.seenActiveAt, at);
  }

  /** For a clock that was behind by this much: the keys were in use later than it said. */
  noteClockSetForward(by: number, now: number): void {
    for (const known of this.#keys.values()) {
      known.seenActiveAt = Math.max(known.seenActiveAt, Math.min(known.seenActiveAt + by, now));
    }
  }

  /** Adds the retentions that make up for retirements that a wrong clock has dated too early. */
  correctRetirements(now: number): void {
    for (const key of this.at(now)) {
      if (key.state === 'active') this.#noteActive(key.kid, now);
      if (key.retiredAt === undefined) continue;
      const retention = retentionForLateUse(key, key.retiredAt, this.#seenAt(key), key.datedAt);
      if (retention) this.add(retention);
    }
  }

  /** The keys that are not revoked, in the order in which they serve. */
  at(now: number): readonly KeyState[] {
    if (this.#states?.now === now) return this.#states.keys;
    const keys = [...this.#keys.values()]
      .filter(({ key }) => !this.#withheld.has(key.kid))
      .map(({ key, records }) => stateOf(key, records))
      .sort(byRank);
    // Each algorithm has its own line, so that old and new instances do not fight over a change.
    for (const algorithm of new Set(keys.map(({ policy }) => policy.algorithm))) {
      this.#assignStates(lineOf(keys, algorithm), now);
    }
    this.#states = { now, keys };
    return keys;
  }

  /**
   * A line never goes back: a key that has retired, or has a follower, has begun whatever this
   * clock says. If the last one to begin has retired, the one after it steps in.
   */
  #assignStates(line: KeyState[], now: number): void {
    const followers = new Map(line.map((key) => [key.follows, key]));
    const lastBegun = line.findLastIndex(
      (key) => key.startsAt <= now || key.hasRetiredRecord || followers.has(key.kid),
    );
    const active = line.find((key, index) => index >= lastBegun && !key.hasRetiredRecord);
    for (const [index, key] of line.entries()) {
      const follower = followers.get(key.kid) ?? unlinkedFollower(key, line[index + 1]);
      key.datedAt = Math.max(key.datedAt, follower?.createdAt ?? -Infinity);
      if (index >= lastBegun && !key.hasRetiredRecord) {
        key.state = key === active ? 'active' : 'next';
        continue;
      }
      // Nobody else signs with a key that the store has dropped while this instance idled.
      const lastUse = this.isStored(key) ? now : Math.max(this.#seenAt(key), key.createdAt);
      key.retiredAt ??= follower && follower.startsAt <= now ? follower.startsAt : lastUse;
      key.hasRetiredOnPlan = key.retiredAt === follower?.plannedAt;
      key.keptUntil = keptUntil(key, key.retiredAt);
    }
  }

  #seenAt({ kid }: KeyState): number {
    return this.#keys.get(kid)?.seenActiveAt ?? -Infinity;
  }
}

export function lineOf(keys: readonly KeyState[], algorithm: string): KeyState[] {
  return keys.filter((key) => key.policy.algorithm === algorithm);
}

export function activeAndNext(
  keys: readonly KeyState[],
  algorithm: string,
): { active?: KeyState; next?: KeyState } {
  const [active, next] = lineOf(keys, algorithm).filter(({ state }) => state !== 'retired');
  return { active, next };
}

function stateOf(key: NewKey, records: Records): KeyState {
  let { activatesAt } = key;
  let retiredAt: number | undefined;
  for (const record of records.values()) {
    if (record.type === 'activated') activatesAt = Math.min(activatesAt, record.at);
    if (record.type === 'retired') retiredAt = Math.max(retiredAt ?? record.at, record.at);
  }
  const { type, kid, generation, follows, createdAt, policy, jwk } = key;
  const retentions = retentionsIn(records);
  return {
    type,
    kid,
    generation,
    follows,
    createdAt,
    policy,
    jwk,
    state: 'retired',
    activatesAt,
    plannedAt: key.activatesAt,
    startsAt: activatesAt < createdAt ? key.activatesAt : activatesAt,
    retiredAt,
    hasRetiredRecord: retiredAt !== undefined,
    hasRetiredOnPlan: false,
    retentions,
    keptUntil: FOREVER,
    datedAt: Math.max(createdAt, lastRenewalOf({ kid, policy, retentions })),
  };
}

function retentionsIn(records: Records): Retention[] {
  return [...records.values()].filter((record) => record.type === 'hold');
}

/** An instance that only verifies makes a key without naming the one before it. */
function unlinkedFollower(key: KeyState, after: KeyState | undefined): KeyState | undefined {
  const isUnlinked = after?.follows === null && after.startsAt > after.createdAt;
  return isUnlinked && after.generation === key.generation + 1 ? after : undefined;
}

/** Two keys share a generation only after a wipe. The older one, which clients know, then wins. */
function byRank(a: NewKey, b: NewKey): number {
  return a.generation - b.generation || b.createdAt - a.createdAt || (a.kid < b.kid ? -1 : 1);
}
