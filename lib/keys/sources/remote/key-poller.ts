import { DAY, SECOND } from '../../../common/duration.js';
import type { JoseError } from '../../../common/errors.js';
import { within } from '../../../common/waiting.js';
import type { Environment } from '../../../context/environment.js';
import { traced } from '../../../context/telemetry.js';
import { noKeys } from './document-fetcher.js';
import { KeyFetcher, type Snapshot } from './key-fetcher.js';
import type { RemoteSettings } from './remote-options.js';
import { SharedSnapshot } from './shared-snapshot.js';

const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = { withKeys: 30 * SECOND, withoutKeys: 5 * SECOND };
const REPOSITORY_PATIENCE_MS = SECOND;

/** Keeps one provider's snapshot up to date: one fetch at a time, on schedule, with back-off. */
export class KeyPoller {
  snapshot: Snapshot | undefined;
  /** Set while the provider is failing. */
  outage: { error: JoseError; since: number; attempts: number } | undefined;
  /** When the next routine fetch or retry is due, by the clock. */
  dueAt = -Infinity;
  /** Never rejects. */
  inFlight: Promise<void> | undefined;
  /** Whether the timer should go on. A source that nobody uses falls silent, and can be collected. */
  isWanted = false;
  isPinned = false;

  readonly #fetcher: KeyFetcher;
  readonly #shared: SharedSnapshot;
  #timer: NodeJS.Timeout | undefined;
  #restoring: Promise<void> | undefined;
  #isClosed = false;

  constructor(
    settings: RemoteSettings,
    private readonly environment: Environment,
    private readonly label: string,
    private readonly spanName: string | undefined,
  ) {
    this.#fetcher = new KeyFetcher(settings, environment, label);
    this.#shared = new SharedSnapshot(settings, environment, label);
  }

  get url(): string {
    return this.#fetcher.url;
  }

  /** Set while the provider is failing, and has said when to try again. */
  get pausedUntil(): number | undefined {
    return this.outage && this.#fetcher.pausedUntil;
  }

  /** Takes over, once, what another instance fetched. */
  restore(): Promise<void> {
    return (this.#restoring ??= within(REPOSITORY_PATIENCE_MS, this.#adoptShared()));
  }

  refresh(): Promise<void> {
    const { pausedUntil } = this;
    if (pausedUntil) this.#schedule(pausedUntil);
    if (this.#isClosed || pausedUntil) return Promise.resolve();
    return (this.inFlight ??= this.#fetch().finally(() => (this.inFlight = undefined)));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await within(REPOSITORY_PATIENCE_MS, Promise.all([this.#fetcher.close(), this.#shared.saved]));
  }

  async #fetch(): Promise<void> {
    try {
      const snapshot = await traced(this.environment, 'fetch keys', this.spanName, () =>
        this.#fetcher.fetch(),
      );
      this.snapshot = snapshot;
      this.outage = undefined;
      this.#schedule(snapshot.freshUntil);
      this.#shared.save(snapshot);
      const kids = snapshot.keys.all.map((key) => key.id);
      this.environment.events.emit('keysFetched', { keySet: this.label, kids });
    } catch (error) {
      if (this.#isClosed) return;
      this.#recordFailure(noKeys(error));
    }
  }

  #recordFailure(error: JoseError): void {
    const { clock, events, logger } = this.environment;
    const { since = clock.now(), attempts = 0 } = this.outage ?? {};
    if (attempts === 0)
      logger.warn(`Key set ${this.label}: ${error.message} Retrying in the background.`);
    this.outage = { error, since, attempts: attempts + 1 };
    const longest = this.snapshot ? LONGEST_RETRY_MS.withKeys : LONGEST_RETRY_MS.withoutKeys;
    const backOff = Math.min(FIRST_RETRY_MS * 2 ** attempts, longest);
    this.#schedule(Math.max(clock.now() + backOff, this.pausedUntil ?? 0));
    events.emit('keysStale', { keySet: this.label, error });
    // Another instance may still reach the provider.
    if (clock.now() >= (this.snapshot?.freshUntil ?? -Infinity)) void this.#adoptShared();
  }

  async #adoptShared(): Promise<void> {
    const shared = await this.#shared.load();
    if (!shared || shared.fetchedAt <= (this.snapshot?.fetchedAt ?? -Infinity)) return;
    this.snapshot = shared;
    if (!this.outage) this.#schedule(shared.freshUntil);
  }

  #schedule(dueAt: number): void {
    this.dueAt = dueAt;
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    const delay = Math.min(Math.max(dueAt - this.environment.clock.now(), 0), DAY);
    this.#timer = setTimeout(() => {
      if (this.isWanted || this.isPinned) void this.refresh();
      this.isWanted = false;
    }, delay).unref();
  }
}
