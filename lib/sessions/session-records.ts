import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { MINUTE } from '../common/duration.js';
import { JoseError } from '../common/errors.js';
import { isObject, type JsonObject } from '../common/json.js';
import { asStoreOutage } from '../common/store-outage.js';
import type { Environment } from '../context/environment.js';
import { RecordFormat } from '../store/record-format.js';
import { storeKey } from '../store/store-key.js';
import { updateEntry } from '../store/update-entry.js';
import type { TokenKeys } from './refresh-token.js';
import type { SessionDevice } from './session-options.js';

// Not `z.object`: members that a later release has added must outlive a rewrite.
const FORMAT = new RecordFormat(
  1,
  z.custom<SessionRecord>((json) => isRecord(json as JsonObject)),
);
// A store cannot compare and delete, so a record is removed by swapping it for this mark.
const ENDED = 'ended:';
const MAX_ATTEMPTS = 20;

/** Times are milliseconds since 1970. */
export interface SessionRecord extends TokenKeys {
  id: string;
  sub: string;
  /** As the login gave them. */
  claims: JsonObject;
  device?: SessionDevice;
  /** The DPoP key that the session is bound to. */
  jkt?: string;
  createdAt: number;
  lastUsedAt: number;
  lifetime: number;
  /** From `Revocations`, at the login. It shows a later `revokeSubject` with no clock. */
  subjectStamp: string;
  /** The counter of the current refresh token. */
  counter: number;
  /** True until the current token is on its way to a client. The one before it is not spent yet. */
  isPending: boolean;
  /** When that one was spent, from `GracePeriods.steadyNow`. */
  spentAt?: number;
  /** The issuer and audiences of its latest access token. */
  identity?: string;
  /** The `Domain` and `Path` of the cookie that its token was last sent in. */
  cookieScope?: string;
}

/** A record, and the text that a write expects to replace. */
export interface StoredSession {
  record: SessionRecord;
  text: string;
}

/** One sealed record for each session. */
export class SessionRecords {
  constructor(
    private readonly environment: Environment,
    private readonly name: string,
    private readonly ttlMs: number,
  ) {}

  /** A store may date its entries by our clock, so one that is behind must ask for that much more. */
  ttlOf(record: SessionRecord | undefined): number {
    const behindMs = (record?.lastUsedAt ?? 0) - this.environment.clock.now();
    return this.ttlMs + Math.max(Math.ceil(behindMs), 0);
  }

  async read(id: string): Promise<StoredSession | undefined> {
    const key = this.#keyOf(id);
    const text = await this.environment.store.get(key).catch(asStoreOutage);
    if (text === undefined || text.startsWith(ENDED)) return undefined;
    const json = await this.environment.sealer.open(text, key, 'A stored session');
    return { record: FORMAT.read(json, 'A stored session'), text };
  }

  async create(record: SessionRecord): Promise<void> {
    const text = await this.#seal(record);
    await this.environment.store
      .set(this.#keyOf(record.id), text, this.ttlOf(record))
      .catch(asStoreOutage);
  }

  /**
   * Applies `change`, again whenever another writer got there first, until it asks for nothing.
   * Gives the record as it is then, or undefined if the session has ended.
   */
  async update(
    found: StoredSession | undefined,
    change: (record: SessionRecord, isRetry: boolean) => Partial<SessionRecord> | undefined,
  ): Promise<StoredSession | undefined> {
    let stored = found;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const changes = stored && change(stored.record, attempt > 0);
      if (!stored || !changes) return stored;
      const record = { ...stored.record, ...changes };
      const text = await this.#seal(record);
      const isWritten = await this.environment.store
        .compareAndSet(this.#keyOf(record.id), stored.text, text, this.ttlOf(record))
        .catch(asStoreOutage);
      if (isWritten) return { record, text };
      // A resent write of our own can be refused too.
      stored = await this.read(record.id);
    }
    throw new JoseError('store_unavailable', 'The store does not take the changed session.');
  }

  /** Of all who remove a record at once, one gets true. It needs no secret. */
  async remove(id: string): Promise<boolean> {
    const ownMark = ENDED + randomUUID();
    let isOwn = false;
    const swap = (text: string | undefined): string | undefined => {
      const isThere = text !== undefined && !text.startsWith(ENDED);
      isOwn = isThere || text === ownMark;
      return isThere ? ownMark : undefined;
    };
    await updateEntry(this.environment.store, this.#keyOf(id), swap, MINUTE).catch(asStoreOutage);
    return isOwn;
  }

  #seal(record: SessionRecord): Promise<string> {
    return this.environment.sealer.seal(FORMAT.write(record), this.#keyOf(record.id));
  }

  #keyOf(id: string): string {
    return storeKey('session', this.name, id);
  }
}

function isRecord(json: JsonObject): boolean {
  const { id, sub, subjectStamp, macKey, secretHash, createdAt, lastUsedAt, lifetime } = json;
  return (
    isObject(json.claims) &&
    [id, sub, subjectStamp, macKey, secretHash].every((each) => typeof each === 'string') &&
    [createdAt, lastUsedAt, lifetime, json.counter].every(Number.isFinite)
  );
}

/** For `.catch`: an entry that cannot be read must not keep its user from signing in or out. */
export function ifUnreadable<const Fallback>(fallback: Fallback): (error: unknown) => Fallback {
  return (error) => {
    if (error instanceof JoseError && error.code === 'unreadable_record') return fallback;
    throw error;
  };
}
