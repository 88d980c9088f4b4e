import { JoseError } from '../../../common/errors.js';
import { quote } from '../../../common/text.js';
import type { ServiceContext } from '../../../context/service-context.js';
import { JwkSet } from '../../jwk-set.js';
import type { KeyOperation } from '../../key-fit.js';
import type { KeyRequirements } from '../../key-recipes.js';
import { type KeySetHealth, KeySource } from '../key-source.js';
import { REFETCH, refetch } from '../remote/newer-keys.js';
import { describeKeys, isoDate, type RotatingKeyInfo } from './key-listing.js';
import { activeAndNext } from './known-keys.js';
import { isRotatingKid, type Revocation } from './storage/records.js';
import { cacheAgeOf, policyMisfitOf, type RotationOptions } from './rotation-options.js';
import { signerOf, signingKeyFor } from './retention/signing-key.js';
import {
  partsFromOptions,
  type RotatingKeySourceOptions,
  setInContext,
  type SourceParts,
} from './source-setup.js';
import type { SyncedKeySet } from './synced-key-set.js';

/**
 * Keys that are generated, published, used and retired on a schedule, by all instances that share
 * a store. A key set with `rotate` is one of these.
 *
 * @example
 * const keys = new RotatingKeySource({ name: 'own', algorithm: 'ES256', every: '30d', store, storeSecret });
 * await keys.start();
 * const builder = new JwsBuilder({ signatureAlgorithms: ['ES256'], keys });
 */
export class RotatingKeySource extends KeySource {
  readonly #set: SyncedKeySet;
  readonly #alongside: KeySource | undefined;
  #timer: NodeJS.Timeout | undefined;
  #joined: { own: JwkSet; others: JwkSet; all: JwkSet } | undefined;

  constructor(options: RotatingKeySourceOptions);
  /** @internal */
  constructor(options: RotatingKeySourceOptions, parts?: SourceParts);
  constructor(options: RotatingKeySourceOptions, parts?: SourceParts) {
    super();
    ({ set: this.#set, alongside: this.#alongside } = parts ?? partsFromOptions(options));
  }

  /** @internal `alongside` has keys that verify and are published, but never sign. */
  static inContext(
    rotate: RotationOptions,
    context: ServiceContext,
    alongside?: KeySource,
  ): RotatingKeySource {
    const set = setInContext(rotate, context);
    return new RotatingKeySource({ ...rotate, name: set.name }, { set, alongside });
  }

  /** The keys that verify or decrypt. A `kid` that is unknown here is looked up in the store. */
  async getKeys(kid?: string): Promise<JwkSet> {
    const set = this.#set;
    const atHand = this.#alongside?.peekKeys();
    const before = set.served.snapshot;
    if (this.#mayBeNew(kid, this.#join((await set.current()).keys, atHand))) {
      await set.refresh(true);
    }
    // Whoever asks for a key in memory has the answer. For others, a write may be about to change it.
    const isSettled = kid ? before?.keys.has(kid) && !set.latest().expiring.has(kid) : false;
    if (!before) await set.writes.pending;
    else if (!isSettled && set.served.snapshot !== before) await set.awaitQuickWrites();

    // A source alongside that is down must not hold up this set's own tokens.
    const isOwn = kid !== undefined && set.latest().keys.has(kid);
    const others = isOwn ? atHand : await this.#alongside?.getKeys(kid);
    const keys = this.#join(set.latest().keys, others);
    if (set.readFailure && this.#mayBeNew(kid, keys)) {
      const problem = `The key set ${quote(set.name)} cannot look up the token's kid.`;
      throw new JoseError('keys_unavailable', `${problem} ${set.readFailure.message}`);
    }
    return keys;
  }

  /** The key to sign or encrypt with. It is kept until `validUntil`, or else for `retainFor`. */
  override getActiveKeys(validUntil?: number): Promise<JwkSet> {
    return signingKeyFor(this.#set, Number.isNaN(validUntil) ? undefined : validUntil);
  }

  /** Retires the active key now, and gives the `kid` of the one that takes over. */
  async rotate(): Promise<string> {
    const set = this.#set;
    const { known, rotation, earlyRetirement } = set;
    rotation.signs = true;
    await set.syncOrThrow();
    const at = set.environment.clock.now();
    const { active, next } = activeAndNext(known.at(at), set.policy.algorithm);
    if (active) {
      await earlyRetirement.prepare(active, next, at);
      known.add({ type: 'retired', kid: active.kid, at });
    }
    set.served.endOutage();
    await set.syncOrThrow();
    return signerOf(set).key.kid;
  }

  /**
   * Destroys a key, so that all its tokens are refused: here at once, and on every instance that
   * reaches the store within `syncInterval`. If it was the active key, the next one takes over.
   */
  async revoke(kid: string): Promise<void> {
    const set = this.#set;
    await set.reads.run();
    const { known, readFailure } = set;
    const at = set.environment.clock.now();
    const key = known.at(at).find((each) => each.kid === kid);
    const revocation: Revocation | undefined = key
      ? { type: 'revoked', kid, at, algorithm: key.policy.algorithm, generation: key.generation }
      : known.revocations.get(kid);
    if (readFailure?.code === 'unreadable_record' && revocation) {
      // The one write to a set with an unreadable record: a leak cannot wait for the repair.
      known.add(revocation);
      return set.storage.add([revocation]).finally(() => set.reads.run());
    }
    if (readFailure) throw readFailure;
    if (!revocation) {
      const message = `The key set ${quote(set.name)} has no rotating key with that kid.`;
      throw new JoseError('invalid_argument', message);
    }
    known.add(revocation);
    set.served.endOutage();
    set.rotation.revoking++;
    await set.syncOrThrow().finally(() => set.rotation.revoking--);
  }

  /** The set's own keys, newest first, with their states and dates. */
  async listKeys(): Promise<RotatingKeyInfo[]> {
    const { states } = await this.#set.syncOrThrow();
    return describeKeys(states, this.#set.known.revocations.values());
  }

  /** How the last sync went, and whether this clock agrees with the store. It does no I/O. */
  override health(): KeySetHealth {
    const { served, trouble, clockCheck, rotation } = this.#set;
    const { snapshot } = served;
    const message = trouble?.error.message;
    if (!snapshot || (trouble && rotation.signs && !snapshot.signer)) {
      return trouble
        ? { status: 'down', state: 'unavailable', message }
        : { status: 'up', state: 'idle' };
    }
    return {
      status: 'up',
      state: trouble ? 'stale' : 'fresh',
      ...(snapshot.nextRotation !== undefined && { nextRotation: isoDate(snapshot.nextRotation) }),
      ...clockCheck.problem,
      ...(trouble && { staleSince: isoDate(trouble.since), message }),
    };
  }

  /** Loads or makes the keys, and from then on syncs in the background, so that no request waits. */
  override async start(): Promise<void> {
    const set = this.#set;
    await set.sync();
    // With keys to serve, an app can start while only writes fail.
    if (set.readFailure) throw set.readFailure;
    set.latest();
    const tick = (): void => void (set.reads.running ?? set.refresh());
    this.#timer ??= setInterval(tick, set.policy.syncInterval / 2).unref();
  }

  /** Ends the background syncs, and stores what an outage has held up. */
  override close(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    return this.#set.close();
  }

  /** @internal */
  override peekKeys(kid?: string): JwkSet | undefined {
    const own = this.#set.peek()?.keys;
    const others = this.#alongside?.peekKeys(kid && own?.has(kid) ? undefined : kid);
    if (!own || (this.#alongside && !others)) return undefined;
    const keys = this.#join(own, others);
    return this.#mayBeNew(kid, keys) ? undefined : keys;
  }

  /** @internal */
  [REFETCH](kid: string | undefined): Promise<unknown> | undefined {
    return this.#alongside && refetch(this.#alongside, kid);
  }

  /** @internal */
  override misfit(
    algorithms: readonly KeyRequirements[],
    operation: KeyOperation,
  ): string | undefined {
    const reads = operation === 'verify' || operation === 'decrypt';
    if (reads && this.#alongside && !this.#alongside.misfit(algorithms, operation))
      return undefined;
    return policyMisfitOf(this.#set.policy, algorithms, operation);
  }

  /** @internal */
  override get maxCacheAge(): number {
    return Math.min(cacheAgeOf(this.#set.policy), this.#alongside?.maxCacheAge ?? Infinity);
  }

  /** @internal A loader accepts tokens this long after their expiry, so keys must last as long. */
  override allowForTolerance(toleranceMs: number): void {
    const { policy } = this.#set;
    policy.clockTolerance = Math.max(policy.clockTolerance, toleranceMs);
    this.#alongside?.allowForTolerance(toleranceMs);
  }

  /** True for a `kid` that another instance may have made since the last sync. */
  #mayBeNew(kid: string | undefined, keys: JwkSet): boolean {
    return (
      kid !== undefined && !keys.has(kid) && isRotatingKid(kid) && !this.#set.known.refuses(kid)
    );
  }

  #join(own: JwkSet, others: JwkSet | undefined): JwkSet {
    if (!others) return own;
    if (this.#joined?.own !== own || this.#joined.others !== others) {
      // Tokens of earlier keys often have no `kid`, and only the first few keys are tried on those.
      const all = new JwkSet([...own.all.slice(0, 1), ...others, ...own.all.slice(1)]);
      this.#joined = { own, others, all };
    }
    return this.#joined.all;
  }
}
