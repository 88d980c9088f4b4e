import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import type { Store } from '../../store/store.js';
import { storeKey } from '../../store/store-key.js';
import { updateEntry } from '../../store/update-entry.js';
import { isSameRevision, randomId, sessionEnded, type SessionRecord } from './session-record.js';
import type { SessionStore } from './session-store.js';

export interface Renewal {
  record: SessionRecord;
  /** Why the reply was refused, if all that `record` has of it is the refresh token. */
  failure?: JoseError;
}

export interface CoordinatorParts {
  store: Store;
  sessions: SessionStore;
  leaseMs: number;
  /** Gets new tokens from the server. */
  renew(record: SessionRecord): Promise<Renewal>;
  /** Disposes of tokens whose session ended while they were fetched. */
  discard(record: SessionRecord): Promise<unknown>;
}

interface Unsaved {
  record: SessionRecord;
  lease: Lease;
}

const POLL_MS = 50;
const FREE = 'free';
const FREE_TTL = 1000;

/** Refreshes a session once, however many requests and instances want it. */
export class RenewalCoordinator {
  readonly #running = new Map<string, Promise<SessionRecord>>();
  /** Tokens that the store would not take. They are the only ones that still work. */
  readonly #unsaved = new Map<string, Unsaved>();

  constructor(private readonly parts: CoordinatorParts) {}

  /** Gives a stored record that is newer than `stale`. */
  refresh(stale: SessionRecord): Promise<SessionRecord> {
    const slot = `${stale.login} ${stale.revision}`;
    let running = this.#running.get(slot);
    if (!running) {
      running = this.#refreshOrWait(stale).finally(() => this.#running.delete(slot));
      this.#running.set(slot, running);
    }
    return running;
  }

  /** Stores tokens that an earlier refresh could not. Every use of a session begins with it. */
  async flush(id: string): Promise<void> {
    const unsaved = this.#unsaved.get(id);
    if (unsaved) await this.#save(unsaved);
  }

  async #refreshOrWait(stale: SessionRecord): Promise<SessionRecord> {
    const { store, sessions, leaseMs } = this.parts;
    const key = storeKey('oauth-lock', sessions.namespace, stale.login);
    const lease = new Lease(store, key, leaseMs);
    for (let waited = 0; waited <= leaseMs + SECOND; waited += POLL_MS) {
      await this.flush(stale.id);
      const isHolder = await lease.acquire();
      let renewed: Renewal | undefined;
      try {
        // Read after locking: the last holder may have just used up the refresh token.
        const current = await sessions.get(stale.id);
        if (!current) throw sessionEnded();
        if (!isSameRevision(current, stale)) return current;
        if (isHolder) renewed = await this.parts.renew(current);
      } finally {
        if (isHolder && !renewed) await lease.release();
      }
      if (renewed) {
        const stored = await this.#keep({ record: renewed.record, lease });
        if (renewed.failure) throw renewed.failure;
        return stored;
      }
      await sleep(POLL_MS);
    }
    throw new JoseError('server_unavailable', 'Another instance is still refreshing the session.');
  }

  async #keep(unsaved: Unsaved): Promise<SessionRecord> {
    const stored = await this.#save(unsaved).catch((error) => {
      // The lock stays taken, to keep other instances from replaying the old refresh token.
      this.#unsaved.set(unsaved.record.id, unsaved);
      void this.#keepTrying(unsaved);
      throw error;
    });
    if (!stored) throw sessionEnded();
    return stored;
  }

  async #keepTrying(unsaved: Unsaved): Promise<void> {
    for (let pause = POLL_MS; ; pause = Math.min(pause * 2, SECOND)) {
      await sleep(pause, undefined, { ref: false });
      if (this.#unsaved.get(unsaved.record.id) !== unsaved) return;
      await unsaved.lease.acquire().catch(() => false);
      await this.#save(unsaved).catch(() => undefined);
    }
  }

  async #save(unsaved: Unsaved): Promise<SessionRecord | undefined> {
    const { record, lease } = unsaved;
    const stored = await this.parts.sessions.advance(record);
    if (this.#unsaved.get(record.id) === unsaved) this.#unsaved.delete(record.id);
    await lease.release();
    if (stored?.login !== record.login) await this.parts.discard(record);
    return stored;
  }
}

/** A lock that lapses, so that a holder that crashed blocks nobody for long. */
class Lease {
  readonly #holder = randomId();

  constructor(
    private readonly store: Store,
    private readonly key: string,
    private readonly durationMs: number,
  ) {}

  /** Takes the lock, or extends it if it is ours already. Tells whether we hold it. */
  acquire(): Promise<boolean> {
    const claim = (current = FREE): string | undefined =>
      current === FREE || current === this.#holder ? this.#holder : undefined;
    return updateEntry(this.store, this.key, claim, this.durationMs);
  }

  /** Leaves alone a lock that another has taken since. If the store is down, the lease runs out. */
  async release(): Promise<void> {
    await this.store.compareAndSet(this.key, this.#holder, FREE, FREE_TTL).catch(() => false);
  }
}
