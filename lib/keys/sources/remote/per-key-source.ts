import type { Clock } from '../../../common/clock.js';
import { MINUTE } from '../../../common/duration.js';
import { JoseError } from '../../../common/errors.js';
import { quote } from '../../../common/text.js';
import { within } from '../../../common/waiting.js';
import { JwkSet } from '../../jwk-set.js';
import type { KeyOperation } from '../../key-fit.js';
import type { Environment } from '../../../context/environment.js';
import type { KeyRequirements } from '../../key-recipes.js';
import { type KeySetHealth, KeySource } from '../key-source.js';
import { isCoolingDown, REFETCH, type RefetchCause, type Refetching } from './newer-keys.js';
import { PerKeyCache } from './per-key-cache.js';
import { isSafeKid, type PerKeySettings } from './per-key-options.js';

/** How many unknown `kid`s are looked up in one cooldown. */
const LOOKUP_BUDGET = 5;
/** A key this far past its expiry has gone unused, and may have been withdrawn meanwhile. */
const OVERDUE_MS = MINUTE;
const BRIEF_WAIT_MS = 200;

interface Lookup {
  outcome: ReturnType<PerKeyCache['fetch']>;
  kid: string;
  cause: RefetchCause | 'expiry';
  settledAt?: number;
  found?: boolean;
}

/** Keys with one URL each. This class decides which fetches happen, and when a request waits. */
export class PerKeySource extends KeySource implements Refetching {
  readonly #cache: PerKeyCache;
  readonly #clock: Clock;
  /** Those under way, and those of the last cooldown, oldest first. The last answers for its `kid`. */
  #lookups: Lookup[] = [];

  constructor(
    private readonly settings: PerKeySettings,
    environment: Environment,
    spanName: string | undefined,
  ) {
    super();
    this.#cache = new PerKeyCache(settings, environment, spanName);
    this.#clock = environment.clock;
  }

  override peekKeys(kid = ''): JwkSet | undefined {
    const entry = this.#cache.entries.get(kid);
    if (!entry) return undefined;
    const staleFor = this.#clock.now() - entry.freshUntil;
    if (staleFor < 0) return entry.keys;
    void this.#lookUp(kid);
    const isOverdue = staleFor >= OVERDUE_MS && !this.#cache.outage;
    return isOverdue ? undefined : this.#usableKey(kid);
  }

  async getKeys(kid?: string): Promise<JwkSet> {
    if (kid === undefined || !isSafeKid(kid)) {
      const expected = 'expected up to 128 letters, digits, "-" and "_"';
      throw new JoseError('unknown_key', `The kid names no key: ${expected}, got ${quote(kid)}.`);
    }
    const atHand = this.peekKeys(kid);
    if (atHand) return atHand;
    const lookup = this.#lookUp(kid);
    if (this.#usableKey(kid)) await within(BRIEF_WAIT_MS, lookup);
    const outcome = this.#usableKey(kid) ?? (await lookup);
    if (outcome instanceof JwkSet) return outcome;
    if (outcome) throw new JoseError('keys_unavailable', outcome.message);
    throw new JoseError(
      'unknown_key',
      `${this.#cache.label} has no key for the kid ${quote(kid)}.`,
    );
  }

  override misfit(
    algorithms: readonly KeyRequirements[],
    operation: KeyOperation,
  ): string | undefined {
    const needsSecret = algorithms.every(({ keyTypes }) => keyTypes.includes('oct'));
    if (operation === 'verify' && !needsSecret) return undefined;
    return 'a urlTemplate gives the public key that a token names, which can only verify that token';
  }

  override health(): KeySetHealth {
    const { entries, outage } = this.#cache;
    if (!outage) return { status: 'up', state: entries.size > 0 ? 'fresh' : 'idle' };
    const details = {
      staleSince: new Date(outage.since).toISOString(),
      message: outage.error.message,
    };
    return [...entries.keys()].some((kid) => this.#usableKey(kid))
      ? { status: 'up', state: 'stale', ...details }
      : { status: 'down', state: 'unavailable', ...details };
  }

  override close(): Promise<void> {
    return this.#cache.close();
  }

  [REFETCH](kid = ''): Promise<unknown> | undefined {
    if (!this.#cache.entries.has(kid)) return undefined;
    const recent = this.#recentLookups().filter((each) => each.kid === kid);
    const pending = recent.find(({ settledAt }) => settledAt === undefined);
    if (!pending && recent.some(({ cause }) => cause === 'badSignature')) return undefined;
    const lookup = pending?.outcome ?? this.#fetch(kid, 'badSignature');
    return this.#cache.outage ? within(BRIEF_WAIT_MS, lookup) : lookup;
  }

  #usableKey(kid: string): JwkSet | undefined {
    const entry = this.#cache.entries.peek(kid);
    const isUsable = entry && this.#clock.now() < entry.freshUntil + this.settings.maxStale;
    return isUsable ? entry.keys : undefined;
  }

  /** Known keys are outside the budget, so no flood can keep them from being refreshed. */
  async #lookUp(kid: string): Lookup['outcome'] {
    const recent = this.#recentLookups();
    const last = recent.findLast((each) => each.kid === kid);
    if (last && !last.found) return last.outcome;
    if (this.#cache.entries.has(kid)) return this.#fetch(kid, 'expiry');
    const spent = recent.filter(({ cause }) => cause === 'unknownKid').length;
    if (spent < LOOKUP_BUDGET) return this.#fetch(kid, 'unknownKid');
    // It may well be a new key, so the token cannot be judged.
    const message = `Too many unknown kids at once: ${quote(kid)} was not looked up.`;
    return new JoseError('keys_unavailable', message);
  }

  async #fetch(kid: string, cause: Lookup['cause']): Lookup['outcome'] {
    const lookup: Lookup = { outcome: this.#cache.fetch(kid), kid, cause };
    const others = this.#lookups.filter((each) => each.kid !== kid || each.cause !== cause);
    this.#lookups = [...others, lookup];
    lookup.found = (await lookup.outcome) instanceof JwkSet;
    lookup.settledAt = this.#clock.now();
    return lookup.outcome;
  }

  #recentLookups(): readonly Lookup[] {
    const now = this.#clock.now();
    return (this.#lookups = this.#lookups.filter(
      ({ settledAt }) =>
        settledAt === undefined || isCoolingDown(settledAt, now, this.settings.cooldown),
    ));
  }
}
