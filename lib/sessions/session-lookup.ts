import { JoseError } from '../common/errors.js';
import type { SessionStarts } from '../jwt/revocation/session-starts.js';
import { RefreshToken } from './refresh-token.js';
import { ifUnreadable, type SessionRecord, type StoredSession } from './session-records.js';
import type { SessionStore } from './session-store.js';

export interface Presented {
  token: RefreshToken;
  stored: StoredSession;
}

/** A session that someone holds a token of. It has no record if that cannot be read. */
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
  constructor(
    private readonly store: SessionStore,
    private readonly starts: SessionStarts,
  ) {}

  async find(text: unknown): Promise<Presented | undefined> {
    const token = RefreshToken.parse(text);
    const stored = token && (await this.store.records.read(token.sessionId));
    return token && stored && token.isGenuine(stored.record) ? { token, stored } : undefined;
  }

  /** For ending a session, which must work even if its record cannot be read. */
  async findHeld(text: unknown): Promise<HeldSession | undefined> {
    const token = RefreshToken.parse(text);
    const found = await this.find(text).catch(ifUnreadable('unreadable'));
    if (!token || !found) return undefined;
    const id = token.sessionId;
    if (found !== 'unreadable') return { id, record: found.stored.record };
    const start = await this.starts.read(id).catch(ifUnreadable(undefined));
    // With nothing left to check the token by, a logout that holds matters more.
    return !start || token.hasSecret(start.secretHash) ? { id } : undefined;
  }

  /**
   * Of several cookies with one name, gives the one that the browser got last. The others are left
   * over from another `Domain` or `Path`, or were planted by a neighbouring host.
   */
  async latestOf(texts: readonly string[], cookieScope: string): Promise<string | undefined> {
    const found = await Promise.all(
      texts.map((text) => this.#findRunning(text).catch(ifUnreadable('unreadable'))),
    );
    const running = found.filter((each) => typeof each === 'object');
    running.sort((a, b) => b.record.createdAt - a.record.createdAt || b.counter - a.counter);
    const [latest] = running;
    if (!latest) return texts[found.indexOf('unreadable')];
    // Two logins of one browser can both be running only if the cookie's settings have changed.
    const isCurrent = ({ record }: Candidate): boolean => record.cookieScope === cookieScope;
    const strangers = running.filter(({ record }) => record.sub !== latest.record.sub);
    if (strangers.length === 0 || (isCurrent(latest) && !strangers.some(isCurrent))) {
      return latest.text;
    }
    throw new JoseError('multiple_tokens', 'The request holds the refresh cookies of two users.');
  }

  async #findRunning(text: string): Promise<Candidate | undefined> {
    const found = await this.find(text);
    if (!found) return undefined;
    const [{ counter }, { record }] = [found.token, found.stored];
    const isRunning = !this.store.hasExpired(record, counter) && (await this.store.isLive(record));
    return isRunning ? { text, counter, record } : undefined;
  }
}
