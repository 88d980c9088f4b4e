import type { Clock } from '../../../common/clock.js';
import { MINUTE } from '../../../common/duration.js';
import { JoseError } from '../../../common/errors.js';
import { describeUrl } from '../../../common/text.js';
import { within } from '../../../common/waiting.js';
import type { JwkSet } from '../../jwk-set.js';
import type { KeyOperation } from '../../key-fit.js';
import type { Environment } from '../../../context/environment.js';
import type { KeyRequirements } from '../../key-recipes.js';
import { type KeySetHealth, KeySource } from '../key-source.js';
import { FetchError, noKeys } from './document-fetcher.js';
import { describeSkipped } from './key-document.js';
import { KeyPoller } from './key-poller.js';
import { isCoolingDown, REFETCH, type RefetchCause, type Refetching } from './newer-keys.js';
import type { RemoteSettings } from './remote-options.js';

/** A fetch this far overdue means that the process was idle or frozen. */
const OVERDUE_MS = MINUTE;
/** How long a request waits for a fetch that it can do without. */
const BRIEF_WAIT_MS = 200;

/** A provider's published keys. This class decides when a request waits; `KeyPoller` fetches. */
export class RemoteKeySource extends KeySource implements Refetching {
  readonly label: string;
  readonly #poller: KeyPoller;
  readonly #clock: Clock;
  readonly #refetchedAt = { unknownKid: -Infinity, badSignature: -Infinity };
  #catchingUp: Promise<void> | undefined;

  constructor(
    private readonly settings: RemoteSettings,
    environment: Environment,
    name?: string,
    spanName = name,
  ) {
    super();
    this.label = name ?? describeUrl('url' in settings ? settings.url : settings.discover);
    this.#clock = environment.clock;
    this.#poller = new KeyPoller(settings, environment, this.label, spanName);
  }

  override peekKeys(kid?: string): JwkSet | undefined {
    const poller = this.#poller;
    const now = this.#clock.now();
    const keys = this.#usableKeys(now);
    poller.isWanted = true;
    if (!keys || !holds(keys, kid) || this.#isOverdue(now)) return undefined;
    if (now >= poller.dueAt) void poller.refresh();
    return keys;
  }

  async getKeys(kid?: string): Promise<JwkSet> {
    if (!this.#poller.snapshot) await this.#poller.restore();
    if (this.#holds(kid)) {
      if (this.#isOverdue(this.#clock.now())) await this.#catchUp();
      else if (this.#clock.now() >= this.#poller.dueAt) void this.#poller.refresh();
    } else {
      await this.#lookFor(kid);
    }
    this.#poller.isWanted = true;
    return this.#answer(kid);
  }

  override misfit(
    algorithms: readonly KeyRequirements[],
    operation: KeyOperation,
  ): string | undefined {
    if (operation === 'sign' || operation === 'decrypt') {
      return `a URL gives public keys only, and it takes a private key to ${operation}`;
    }
    const takesPublicKeys = algorithms.some(({ keyTypes }) =>
      keyTypes.some((kty) => kty !== 'oct'),
    );
    return takesPublicKeys
      ? undefined
      : 'a URL gives public keys only, and these algorithms need a secret';
  }

  override health(): KeySetHealth {
    const { snapshot, outage } = this.#poller;
    if (!snapshot && !outage) return { status: 'up', state: 'idle' };
    const isUp = Boolean(this.#usableKeys(this.#clock.now())?.size);
    if (!outage) {
      return snapshot?.keys.size
        ? { status: 'up', state: isUp ? 'fresh' : 'idle' }
        : { status: 'down', state: 'unavailable', message: this.#emptySet().message };
    }
    return {
      status: isUp ? 'up' : 'down',
      state: isUp ? 'stale' : 'unavailable',
      staleSince: new Date(outage.since).toISOString(),
      message: outage.error.message,
    };
  }

  /** Fetches ahead of the first request, without holding up start-up. */
  override async start(): Promise<void> {
    const poller = this.#poller;
    poller.isPinned = true;
    void poller
      .restore()
      .then(() => (this.#clock.now() >= poller.dueAt ? poller.refresh() : undefined));
  }

  override close(): Promise<void> {
    return this.#poller.close();
  }

  [REFETCH](kid: string | undefined): Promise<unknown> | undefined {
    // `getKeys` has already looked for a kid that is not here.
    if (!this.#holds(kid)) return undefined;
    const poller = this.#poller;
    const tried = poller.snapshot?.keys;
    const fetching =
      poller.inFlight?.then(() => {
        // That fetch may have begun before the key was replaced.
        const isUnchanged = poller.snapshot?.keys === tried && !poller.outage;
        return isUnchanged ? (this.#refetch('badSignature') ?? poller.inFlight) : undefined;
      }) ?? this.#refetch('badSignature');
    return fetching && poller.outage ? within(BRIEF_WAIT_MS, fetching) : fetching;
  }

  async #lookFor(kid: string | undefined): Promise<void> {
    const poller = this.#poller;
    if (poller.inFlight) {
      // A retry against a provider that hangs must not make every request wait for its time-out.
      await (poller.outage && this.#isCoolingDown('unknownKid')
        ? within(BRIEF_WAIT_MS, poller.inFlight)
        : poller.inFlight);
      // Otherwise that fetch may have begun before the key was published.
      if (this.#holds(kid) || poller.outage) return;
    } else if (this.#clock.now() >= poller.dueAt && !poller.outage) {
      return poller.refresh();
    }
    return this.#refetch('unknownKid') ?? poller.inFlight;
  }

  #refetch(cause: RefetchCause): Promise<void> | undefined {
    if (this.#isCoolingDown(cause) || this.#poller.pausedUntil) return undefined;
    this.#refetchedAt[cause] = this.#clock.now();
    return this.#poller.refresh();
  }

  /** Gives the provider a moment to say that a key was withdrawn while this process slept. */
  #catchUp(): Promise<void> {
    if (!this.#poller.inFlight) this.#catchingUp = undefined;
    return (this.#catchingUp ??= within(BRIEF_WAIT_MS, this.#poller.refresh()));
  }

  #answer(kid: string | undefined): JwkSet {
    const { outage } = this.#poller;
    const keys = this.#usableKeys(this.#clock.now());
    // In an outage an unknown kid may well be a new key, so the token cannot be judged.
    if (keys?.size && (!outage || holds(keys, kid) || keys.all.some((key) => !key.kid)))
      return keys;
    if (outage) throw new JoseError('keys_unavailable', outage.error.message);
    throw keys
      ? this.#emptySet()
      : noKeys(new FetchError(this.#poller.url, 'none have been fetched'));
  }

  #emptySet(): JoseError {
    const { url, snapshot } = this.#poller;
    const { message } = noKeys(
      new FetchError(url, 'the key set is empty, or has no usable public key'),
    );
    const skipped = snapshot ? describeSkipped(snapshot.keys) : '';
    return new JoseError('keys_unavailable', `${message} ${skipped}`.trimEnd());
  }

  #usableKeys(now: number): JwkSet | undefined {
    const { snapshot } = this.#poller;
    return snapshot && now < snapshot.freshUntil + this.settings.maxStale
      ? snapshot.keys
      : undefined;
  }

  #holds(kid: string | undefined): boolean {
    const keys = this.#usableKeys(this.#clock.now());
    return keys !== undefined && holds(keys, kid);
  }

  #isOverdue(now: number): boolean {
    return now >= this.#poller.dueAt + OVERDUE_MS;
  }

  #isCoolingDown(cause: RefetchCause): boolean {
    return isCoolingDown(this.#refetchedAt[cause], this.#clock.now(), this.settings.cooldown);
  }
}

function holds(keys: JwkSet, kid: string | undefined): boolean {
  if (kid && keys.withId(kid).length > 0) return true;
  // A provider that names no key leaves only the signature to tell.
  return keys.size > 0 && (!kid || keys.all.every((key) => key.kid === undefined));
}
