import { z } from 'zod';
import { asStoreOutage } from '../../common/store-outage.js';
import type { Store } from '../../store/store.js';
import { storeKey } from '../../store/store-key.js';
import { RecordFormat, RESTORE } from '../../store/record-format.js';

/** What those who cannot open a session's record need to know of it. */
export interface SessionStart {
  /** Of its set of sessions. */
  name: string;
  /** The id of its user's mark. */
  subject: string;
  /** The stamp of that mark at the login. */
  stamp: string;
  /** Recognizes the session's refresh tokens. */
  secretHash: string;
  /** How long its record lasts after a refresh, and so this entry too. */
  ttlMs: number;
}

const schema = z.object({
  name: z.string(),
  subject: z.string(),
  stamp: z.string(),
  secretHash: z.string(),
  ttlMs: z.number(),
});

const FORMAT = new RecordFormat<SessionStart>(1, schema, RESTORE);

/**
 * One unsealed entry for each session, kept beside the marks. With it a loader can tell whether a
 * session began before a `revokeSubject` or after it, which no date can tell for sure.
 */
export class SessionStarts {
  constructor(private readonly store: Store) {}

  async read(sessionId: string): Promise<SessionStart | undefined> {
    const text = await this.store.get(keyOf(sessionId)).catch(asStoreOutage);
    return text === undefined ? undefined : FORMAT.read(text, 'The stored start of a session');
  }

  async write(sessionId: string, start: SessionStart): Promise<void> {
    const text = FORMAT.write(start);
    await this.store.set(keyOf(sessionId), text, start.ttlMs).catch(asStoreOutage);
  }

  async remove(sessionId: string): Promise<void> {
    await this.store.delete(keyOf(sessionId)).catch(asStoreOutage);
  }
}

function keyOf(sessionId: string): string {
  return storeKey('session-start', sessionId);
}
