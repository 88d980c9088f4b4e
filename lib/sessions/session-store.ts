import { DAY, HOUR } from '../common/duration.js';
import type { JoseEventMap } from '../common/events.js';
import type { Environment } from '../context/environment.js';
import { issuerScope, subjectKey } from '../tokens/revocation/mark-keys.js';
import type { SessionStart } from '../tokens/revocation/session-starts.js';
import type { Revocations } from '../tokens/revocation/revocations.js';
import { MemoryStore } from '../store/memory-store.js';
import { goesByMachineClock } from './grace-periods.js';
import { SessionIndex } from './session-index.js';
import type { SessionsSettings } from './session-options.js';
import {
  ifUnreadable,
  type SessionRecord,
  SessionRecords,
  type StoredSession,
} from './session-records.js';

export type EndReason = JoseEventMap['sessionEnded']['reason'];

type Found = SessionRecord | 'gone' | 'unreadable';

// Beyond the largest clock tolerance of a loader, and a store whose own clock is an hour off.
const SLACK_MS = 2 * HOUR;
const LONGEST_CLOCK_JUMP_MS = 10 * 366 * DAY;

export interface SessionStoreParts {
  name: string;
  settings: SessionsSettings;
  environment: Environment;
  revocations: Revocations;
  /** Of the access tokens. */
  issuer: string | null;
  /** The longest that any version gives an access token. */
  accessLifetimeMs: number;
  onEnded: (sessionId: string, sub: string, reason: EndReason) => void;
}

/**
 * Adds, finds and ends sessions, in an order that a crash cannot spoil. A session is written, then
 * listed, and only then are its tokens given out. It is revoked, then removed, and only then
 * unlisted. So whatever a client can use is in the index.
 *
 * No clock removes anything: entries expire in the store, after spans that the options fix.
 */
export class SessionStore {
  readonly records: SessionRecords;
  readonly #index: SessionIndex;
  readonly #parts: SessionStoreParts;

  constructor(parts: SessionStoreParts) {
    const { name, settings, environment, accessLifetimeMs } = (this.#parts = parts);
    // A record outlives its access tokens, so one that is gone leaves nothing to revoke.
    const margin = accessLifetimeMs + SLACK_MS;
    const recordTtlMs = Math.min(settings.idleTimeout, settings.lifetime) + margin;
    this.records = new SessionRecords(environment, name, recordTtlMs);
    // A login would replace an index that a jump of the clock hides. Memory has no room to keep them.
    const { store, clock } = environment;
    const outlastsJumps = goesByMachineClock(store, clock) && !(store instanceof MemoryStore);
    const indexTtlMs = settings.lifetime + (outlastsJumps ? LONGEST_CLOCK_JUMP_MS : 0) + margin;
    this.#index = new SessionIndex(environment, name, indexTtlMs);
    parts.revocations.onSubjectRevoked(async (iss, sub, except) => {
      if (issuerScope(iss) !== issuerScope(parts.issuer)) return;
      await this.endAll(sub, 'revoked', except);
      if (except !== undefined) await this.#restamp(except).catch(ifUnreadable(undefined));
    });
  }

  subjectStampOf(sub: string): Promise<string> {
    return this.#parts.revocations.subjectStamp({ iss: this.#parts.issuer, sub });
  }

  /** A shorter `lifetime` holds for running sessions too; a longer one only for new ones. */
  absoluteEndOf({ createdAt, lifetime }: SessionRecord): number {
    return createdAt + Math.min(lifetime, this.#parts.settings.lifetime);
  }

  endOf(record: SessionRecord, lastUsedAt = record.lastUsedAt): number {
    return Math.min(lastUsedAt + this.#parts.settings.idleTimeout, this.absoluteEndOf(record));
  }

  /** `presented` is the counter of a genuine token. */
  hasExpired(record: SessionRecord, presented = record.counter): boolean {
    return this.endOf(record, this.#lastUseOf(record, presented)) <= this.#now();
  }

  /** A genuine token that is newer than its record shows that the store has lost refreshes. */
  catchUp(found: StoredSession, presented: number): Promise<StoredSession | undefined> {
    return this.records.update(found, (record) => {
      if (presented <= record.counter) return undefined;
      const lastUsedAt = this.#lastUseOf(record, presented);
      return { counter: presented, lastUsedAt, isPending: false, spentAt: undefined };
    });
  }

  /** The sessions in `replaced` are about to end, so they take up no room under the cap. */
  async add(record: SessionRecord, replaced: readonly string[]): Promise<void> {
    const { id, sub } = record;
    const seen = new Map<string, Promise<Found>>();
    await Promise.all([this.records.create(record), this.writeStart(record)]);
    await this.#index.add(sub, id, async (ids) => {
      const others = ids.filter((each) => !replaced.includes(each));
      const kept = new Set([...replaced, ...(await this.#makeRoom(sub, others, seen))]);
      return ids.filter((each) => kept.has(each));
    });
    // A `revokeSubject` during the login did not find the session in the index.
    if (await this.#isSubjectRevoked(record)) await this.end(sub, [id], 'revoked');
  }

  /** Each refresh writes it again, so that it lasts as long as the record. */
  writeStart(record: SessionRecord): Promise<void> {
    const { name, revocations, issuer } = this.#parts;
    return revocations.sessionStarts.write(record.id, {
      name,
      subject: subjectKey(issuer, record.sub).id,
      stamp: record.subjectStamp,
      secretHash: record.secretHash,
      ttlMs: this.records.ttlOf(record),
    });
  }

  /** Undefined for a session of another set. */
  async ownStartOf(id: string): Promise<SessionStart | undefined> {
    const start = await this.#startOf(id);
    return start?.name === this.#parts.name ? start : undefined;
  }

  /** False for a session whose record is left over from an end that was cut short, or not seen here. */
  async isLive(record: SessionRecord): Promise<boolean> {
    const { id, sub } = record;
    const [ids, isEnded, isSubjectRevoked] = await Promise.all([
      this.#index.idsOf(sub),
      this.#isRevoked(id),
      this.#isSubjectRevoked(record),
    ]);
    if (isEnded) return false;
    if (isSubjectRevoked) await this.end(sub, [id], 'revoked');
    // If the store has lost the index, `endAll` could not reach the session.
    return !isSubjectRevoked && ids.includes(id);
  }

  /** Oldest first. */
  async liveSessionsOf(sub: string): Promise<SessionRecord[]> {
    const ids = await this.#index.idsOf(sub);
    const found = await Promise.all(ids.map((id) => this.#findUnrevoked(id)));
    const running = found
      .filter((record) => typeof record === 'object')
      .filter((record) => record.sub === sub && !this.hasExpired(record));
    const revoked = await Promise.all(running.map((record) => this.#isSubjectRevoked(record)));
    return running.filter((_record, at) => !revoked[at]);
  }

  async endById(id: string): Promise<void> {
    const found = await this.#find(id);
    if (typeof found === 'object') return this.end(found.sub, [id], 'ended');
    const start = await this.#startOf(id);
    if (found === 'unreadable' || start?.name === this.#parts.name) {
      await this.#revoke(id);
      return;
    }
    // It may be of another set, whose record stays. The mark must then last as long as that can.
    const { revocations } = this.#parts;
    const keepForMs = start?.ttlMs ?? revocations.maxTokenAge + SLACK_MS;
    await revocations.revokeSession(id, Math.max(keepForMs, this.records.ttlOf(undefined)));
  }

  async endAll(sub: string, reason: EndReason, except?: string): Promise<void> {
    const ids = (await this.#index.idsOf(sub)).filter((id) => id !== except);
    await this.end(sub, ids, reason);
  }

  async end(sub: string, ids: readonly string[], reason: EndReason): Promise<void> {
    await this.#revokeAll(sub, ids, reason);
    await this.#index.remove(sub, ids).catch(ifUnreadable(undefined));
  }

  /** Ends no more sessions than the cap demands: expired ones first, then the oldest. */
  async #makeRoom(
    sub: string,
    ids: readonly string[],
    seen: Map<string, Promise<Found>>,
  ): Promise<readonly string[]> {
    const room = this.#parts.settings.maxPerSubject - 1;
    if (ids.length <= room) return ids;
    const gone: string[] = [];
    const expired: string[] = [];
    const running: string[] = [];
    for (const id of ids) if (!seen.has(id)) seen.set(id, this.#findUnrevoked(id));
    const found = await Promise.all(ids.map(async (id) => [id, await seen.get(id)] as const));
    for (const [id, record] of found) {
      const hasExpired = typeof record === 'object' && this.hasExpired(record);
      (record === 'gone' ? gone : hasExpired ? expired : running).push(id);
    }
    // A store with no clock of its own may only be hiding a record, while ours is ahead.
    const hidden = this.#parts.environment.store.isLocal ? gone : [];
    const byNeed = [...hidden, ...expired, ...running];
    const dropped = byNeed.splice(0, Math.max(byNeed.length - room, 0));
    await this.#revokeAll(sub, dropped, 'limit');
    for (const id of dropped) seen.set(id, Promise.resolve('gone'));
    return byNeed;
  }

  async #revokeAll(sub: string, ids: readonly string[], reason: EndReason): Promise<void> {
    const revoke = async (id: string): Promise<void> => {
      if (await this.#revoke(id)) this.#parts.onEnded(id, sub, reason);
    };
    await Promise.all(ids.map(revoke));
  }

  /** The mark refuses the session's access tokens and its refresh tokens, in one step. */
  async #revoke(id: string): Promise<boolean> {
    const { revocations } = this.#parts;
    const found = await this.#find(id);
    // For as long as the record could stay, should its removal fail.
    const keepForMs = this.records.ttlOf(typeof found === 'object' ? found : undefined);
    await revocations.revokeSession(id, keepForMs);
    await revocations.sessionStarts.remove(id);
    return this.records.remove(id).catch(ifUnreadable(false));
  }

  /** For instances of a version that knows no `except`, and ends a session whose stamp is old. */
  async #restamp(id: string): Promise<void> {
    const found = await this.records.read(id);
    if (!found) return;
    const subjectStamp = await this.subjectStampOf(found.record.sub);
    // After that read, so that the new stamp hides no revocation that covers the session.
    if (await this.#isSubjectRevoked(found.record)) return;
    const stored = await this.records.update(found, () => ({ subjectStamp }));
    if (stored) await this.writeStart(stored.record);
  }

  /**
   * Each lost refresh came within `idleTimeout` of the one before it. The user gets the benefit of
   * that doubt, but no more than the margin by which a record outlasts its session.
   */
  #lastUseOf({ counter, lastUsedAt }: SessionRecord, presented: number): number {
    const doubtMs = Math.min((presented - counter) * this.#parts.settings.idleTimeout, SLACK_MS);
    return Math.max(lastUsedAt, Math.min(lastUsedAt + doubtMs, this.#now()));
  }

  #now(): number {
    return this.#parts.environment.clock.now();
  }

  #startOf(id: string): Promise<SessionStart | undefined> {
    return this.#parts.revocations.sessionStarts.read(id).catch(ifUnreadable(undefined));
  }

  #isRevoked(id: string): Promise<boolean> {
    return this.#parts.revocations.isSessionRevoked(id);
  }

  #isSubjectRevoked({ id, sub, subjectStamp }: SessionRecord): Promise<boolean> {
    const { revocations, issuer } = this.#parts;
    return revocations.wasSubjectRevokedSince({ iss: issuer, sub }, subjectStamp, id);
  }

  async #findUnrevoked(id: string): Promise<Found> {
    const [found, isRevoked] = await Promise.all([this.#find(id), this.#isRevoked(id)]);
    return isRevoked ? 'gone' : found;
  }

  #find(id: string): Promise<Found> {
    return this.records
      .read(id)
      .then((stored) => stored?.record ?? 'gone', ifUnreadable('unreadable'));
  }
}
