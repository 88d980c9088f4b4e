import { type Clock, processUptime } from '../../../common/clock.js';
import { SECOND } from '../../../common/duration.js';
import type { Environment } from '../../../context/environment.js';
import { JwkSet } from '../../jwk-set.js';
import type { Expiry } from './retention/expiry.js';
import { activeAndNext, type KeyState, type KnownKeys } from './known-keys.js';
import type { Retention } from './storage/records.js';
import { dueDateOf } from './rotation.js';
import { leadTimeOf, type RotationPolicy } from './rotation-options.js';
import { Countdown } from './timing.js';

const MAX_RECONNECT_TIME = 10 * SECOND;

/** What an instance serves between two readings of the store. */
export interface Snapshot {
  /** The same object for as long as the keys are the same. The signing key is first. */
  readonly keys: JwkSet;
  readonly states: readonly KeyState[];
  readonly signer: Signer | undefined;
  /** The kids that serve only because a write has yet to show that they may expire. */
  readonly expiring: ReadonlySet<string>;
  readonly nextRotation: number | undefined;
  readonly validity: Countdown;
}

export interface Signer {
  readonly key: KeyState;
  readonly asSet: JwkSet;
  /** False for a key that the others may have retired at a time unknown here. */
  readonly isActive: boolean;
  readonly storedRetentions: readonly Retention[];
}

/** Turns what an instance knows into the snapshot that requests use. */
export class ServedKeys {
  snapshot: Snapshot | undefined;
  #outage: Outage | undefined;
  #lastSigner: Signer | undefined;

  constructor(
    private readonly set: string,
    private readonly policy: RotationPolicy,
    private readonly environment: Environment,
    private readonly known: KnownKeys,
    private readonly expiry: Expiry,
  ) {}

  /** The times are those at which the reading began, since it says nothing of what came later. */
  afterReading(keys: readonly KeyState[], now: number, realNow: number): void {
    this.#outage?.noteSuccess();
    if (this.#outage?.isOver) this.#outage = undefined;
    this.#publish(keys, now, realNow, true);
  }

  afterFailedReading(lastReadAt: number): void {
    const { known, policy } = this;
    const { clock } = this.environment;
    this.#outage ??= new Outage(
      clock,
      this.snapshot?.signer?.key,
      activeAndNext(known.at(lastReadAt), policy.algorithm),
      lastReadAt - leadTimeOf(policy),
    );
    this.#outage.noteFailure();
    this.#publish(known.at(clock.now()), clock.now(), processUptime(), false);
  }

  /** What an operator decides does not wait for other instances to reconnect. */
  endOutage(): void {
    this.#outage = undefined;
  }

  #publish(known: readonly KeyState[], now: number, realNow: number, isFresh: boolean): void {
    const { policy, snapshot: last } = this;
    const { active, next } = activeAndNext(known, policy.algorithm);
    const key = this.#outage?.safeKey(known, now) ?? active;
    const states = known.filter((each) => each === key || !this.expiry.isExpired(each, now));
    const others = states.filter((each) => each !== key).reverse();
    const jwks = (key ? [key, ...others] : others).map(({ jwk }) => jwk);
    const isSame =
      last?.keys.size === jwks.length && last.keys.all.every((jwk, at) => jwk === jwks[at]);
    const length = Math.min(policy.syncInterval, next ? next.startsAt - now : Infinity);
    const previous = this.#lastSigner;
    const signer = key && {
      key,
      asSet: previous?.key.kid === key.kid ? previous.asSet : new JwkSet([key.jwk]),
      isActive: isFresh && key === active,
      storedRetentions: key.retentions.filter((each) => this.known.isStored(each)),
    };
    this.#lastSigner = signer ?? previous;
    const snapshot = {
      keys: isSame ? last.keys : new JwkSet(jwks),
      states,
      signer,
      expiring: new Set(others.filter((each) => each.keptUntil <= now).map(({ kid }) => kid)),
      nextRotation: active && next && dueDateOf(active, next, now),
      validity: new Countdown(this.environment.clock, length, { time: now, uptime: realNow }),
    };
    this.snapshot = jwks.length > 0 ? snapshot : undefined;
    if (key && previous && previous.key.kid !== key.kid) {
      const event = { keySet: this.set, kid: key.kid, previousKid: previous.key.kid };
      this.environment.events.emit('keysRotated', event);
    }
  }
}

/**
 * While the store cannot be read, an instance cannot look up a key that it has not seen. So every
 * instance signs with keys that all know, until the others too have had time to reconnect.
 */
class Outage {
  readonly #since: number;
  readonly #current: string | undefined;
  readonly #next: string | undefined;
  #reconnecting: Countdown | undefined;

  /** `knownBy` is the time up to which every instance has seen what was stored. */
  constructor(
    private readonly clock: Clock,
    current: KeyState | undefined,
    { active, next }: { active?: KeyState; next?: KeyState },
    knownBy: number,
  ) {
    const successor = active?.kid === current?.kid ? next : active;
    this.#since = clock.now();
    this.#current = current?.kid;
    this.#next = successor && successor.createdAt <= knownBy ? successor.kid : undefined;
  }

  get isOver(): boolean {
    return this.#reconnecting?.isOver ?? false;
  }

  /** Clients back off as an outage goes on, so a longer one takes longer to be over for all. */
  noteSuccess(): void {
    const length = Math.abs(this.clock.now() - this.#since);
    const reconnectTime = Math.min(SECOND + 2 * length, MAX_RECONNECT_TIME);
    this.#reconnecting ??= new Countdown(this.clock, reconnectTime);
  }

  noteFailure(): void {
    this.#reconnecting = undefined;
  }

  /** Gives undefined when those keys have been revoked. */
  safeKey(keys: readonly KeyState[], now: number): KeyState | undefined {
    return (
      keys.find(({ kid, activatesAt }) => kid === this.#next && activatesAt <= now) ??
      keys.find(({ kid }) => kid === this.#current)
    );
  }
}
