import { JoseError } from '../common/errors.js';
import { RefreshToken } from './refresh-token.js';
import { ifUnreadable, type SessionRecord, type StoredSession } from './session-records.js';
import type { SessionStore } from './session-store.js';

/** Each costs reads of the store, and a browser has one for each scope. */
const MAX_COOKIES = 16;

export interface Presented {
  token: RefreshToken;
  stored: StoredSession;
}

/** A session that someone holds a token of. It has no record if that is lost or unreadable. */
export interface HeldSession {
  id: string;
  record?: SessionRecord;
}

/** A cookie whose session may be running. */
interface Candidate {
  text: string;
  counter: number;
  record: SessionRecord;
}

/** Finds the sessions of refresh tokens. A forged token finds none, so it can harm none. */
export class SessionLookup {
  constructor(private readonly store: SessionStore) {}

  async find(text: unknown): Promise<Presented | undefined> {
    const token = RefreshToken.parse(text);
    const stored = token && (await this.store.records.read(token.sessionId));
    return token && stored && token.isGenuine(stored.record) ? { token, stored } : undefined;
  }

  /** For ending a session, which must work whatever has become of its record. */
  async findHeld(text: unknown): Promise<HeldSession | undefined> {
    const token = RefreshToken.parse(text);
    if (!token) return undefined;
    const id = token.sessionId;
    const record = (await this.store.records.read(id).catch(ifUnreadable(undefined)))?.record;
    if (record) return token.isGenuine(record) ? { id, record } : undefined;
    const start = await this.store.ownStartOf(id);
    return start && token.hasSecret(start.secretHash) ? { id } : undefined;
  }

  /**
   * Of several cookies with one name, gives the one that the browser got last. The others are left
   * over from another scope, or were planted by a neighbouring host. In doubt it gives none.
   */
  async latestOf(texts: readonly string[], currentScope: string): Promise<string> {
    if (texts.length > MAX_COOKIES) throw tooMany();
    const found = await Promise.all(
      texts.map((text) => this.#findRunning(text).catch(ifUnreadable('unreadable'))),
    );
    const running = found.filter((each) => typeof each === 'object');
    running.sort((a, b) => b.record.createdAt - a.record.createdAt || b.counter - a.counter);
    const [latest] = running;
    const scopeOf = (cookie: Candidate | undefined): 'current' | 'old' | 'unknown' => {
      const scope = cookie?.record.cookieScope;
      return scope === undefined ? 'unknown' : scope === currentScope ? 'current' : 'old';
    };

    // Unless it is from today's scope, a later login may hide in a cookie that shows no session.
    const unreadable = texts[found.indexOf('unreadable')];
    if (unreadable !== undefined && scopeOf(latest) !== 'current') return unreadable;
    if (!latest || (scopeOf(latest) === 'old' && found.includes(undefined))) throw noneRunning();

    const strangers = running.filter(({ record }) => record.sub !== latest.record.sub).map(scopeOf);
    const isSuccessor = scopeOf(latest) === 'current' && strangers.every((each) => each === 'old');
    if (strangers.length === 0 || isSuccessor) return latest.text;
    if (strangers.includes('current')) throw tooMany();
    // The sign-in route may not see a leftover, which would then stand in the way for good.
    for (const { record } of running) await this.store.end(record.sub, [record.id], 'ended');
    throw noneRunning();
  }

  async #findRunning(text: string): Promise<Candidate | undefined> {
    const found = await this.find(text);
    if (!found) return undefined;
    const [{ counter }, { record }] = [found.token, found.stored];
    const isRunning = !this.store.hasExpired(record, counter) && (await this.store.isLive(record));
    return isRunning ? { text, counter, record } : undefined;
  }
}

function tooMany(): JoseError {
  return new JoseError(
    'multiple_tokens',
    'The request holds the refresh cookies of several users.',
  );
}

function noneRunning(): JoseError {
  return new JoseError(
    'invalid_refresh_token',
    'No refresh cookie is sure to be the latest login.',
  );
}
