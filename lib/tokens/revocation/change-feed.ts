import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { processUptime } from '../../common/clock.js';
import { MINUTE } from '../../common/duration.js';
import { asStoreOutage } from '../../common/store-outage.js';
import type { Store } from '../../store/store.js';
import { RecordFormat } from '../../store/record-format.js';
import { updateEntry } from '../../store/update-entry.js';
import { MARK_ID_LENGTH } from './mark-keys.js';

const FEED_KEY = 'revocation-feed';
const CAPACITY = 256;
/** Marks that an older version wrote are not in the feed, so no cache keeps an answer for longer. */
export const MAX_AGE_MS = 5 * MINUTE;

/** A line of the feed is one of these signs, a mark's id, and the id of the write. */
export const BEGINS = '+';
export const ENDED = '-';
/** Any mark may have changed. */
export const RESET = '*';

const feedSchema = z.object({
  /** How many lines there have ever been. */
  count: z.number(),
  lines: z.array(z.string()).min(1),
});

const FORMAT = new RecordFormat(1, feedSchema);

type Feed = z.output<typeof feedSchema>;

/** A line that the store has confirmed, the feed's count with it, and the monotonic time. */
interface Written {
  line: string;
  count: number;
  uptime: number;
}

export const newWriteId = (): string => randomBytes(6).toString('base64url');
export const markIdOf = (line: string): string => line.slice(1, 1 + MARK_ID_LENGTH);

/**
 * One store entry that lists the latest changes to marks, so that instances with `maxDelay` know
 * what to read again. They create it. Any other instance writes to it only if it is there.
 */
export class ChangeFeed {
  #batch: { lines: string[]; written: Promise<void> } | undefined;
  #lastWrite: Promise<unknown> = Promise.resolve();
  #audit: NodeJS.Timeout | undefined;
  #unaudited: Written[] = [];
  #isClosed = false;

  constructor(
    private readonly store: Store,
    private readonly maxDelay: number | undefined,
  ) {}

  /** The lines, oldest first. A feed that is absent or damaged is begun anew. */
  async read(): Promise<string[]> {
    const feed = await this.#get();
    if (feed) return feed.lines;
    const begun = await this.#update((current) =>
      current ? undefined : appended(undefined, [RESET + newWriteId()]),
    );
    return (begun as Feed).lines;
  }

  /** Lines that arrive during a write go together in the next, so a bulk revocation stays linear. */
  append(line: string): Promise<void> {
    if (!this.#batch) {
      const lines: string[] = [];
      const written = this.#lastWrite.then(() => {
        this.#batch = undefined;
        return this.#write(lines);
      });
      this.#batch = { lines, written };
      this.#lastWrite = written.catch(() => undefined);
    }
    this.#batch.lines.push(line);
    return this.#batch.written;
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#audit);
  }

  async #write(lines: string[]): Promise<void> {
    const feed = await this.#update((current, exists) =>
      exists || this.maxDelay !== undefined ? appended(current, lines) : undefined,
    );
    if (!feed) return;
    this.#unaudited.push({
      line: lines.at(-1) as string,
      count: feed.count,
      uptime: processUptime(),
    });
    this.#auditSoon();
  }

  #auditSoon(): void {
    if (this.#isClosed) return;
    const delay = Math.min((this.maxDelay ?? Infinity) / 4, 250);
    this.#audit ??= setTimeout(() => void this.#resetIfLost(), delay).unref();
  }

  /** A failover can lose lines that were confirmed, and keep their marks on another shard. */
  async #resetIfLost(): Promise<void> {
    const written = this.#unaudited.filter(({ uptime }) => processUptime() - uptime < MAX_AGE_MS);
    this.#unaudited = [];
    this.#audit = undefined;
    if (written.length === 0) return;
    try {
      const feed = await this.#get();
      // A reader that finds no feed forgets everything by itself.
      if (!feed) return;
      const isLost = ({ line, count }: Written): boolean =>
        feed.count - count < CAPACITY && !feed.lines.includes(line);
      if (written.some(isLost)) await this.append(RESET + newWriteId());
    } catch {
      // The failover that loses lines also takes the store away for a while.
      this.#unaudited = [...written, ...this.#unaudited];
      this.#auditSoon();
    }
  }

  async #get(): Promise<Feed | undefined> {
    return parseFeed(await this.store.get(FEED_KEY).catch(asStoreOutage));
  }

  /** Gives the feed as it is afterwards. */
  async #update(
    change: (current: Feed | undefined, exists: boolean) => Feed | undefined,
  ): Promise<Feed | undefined> {
    let feed: Feed | undefined;
    await updateEntry(this.store, FEED_KEY, (text) => {
      const current = parseFeed(text);
      const next = change(current, text !== undefined);
      feed = next ?? current;
      return next && FORMAT.write(next);
    }).catch(asStoreOutage);
    return feed;
  }
}

function appended(feed: Feed | undefined, lines: string[]): Feed {
  return {
    count: (feed?.count ?? 0) + lines.length,
    lines: [...(feed?.lines ?? []), ...lines].slice(-CAPACITY),
  };
}

function parseFeed(text: string | undefined): Feed | undefined {
  if (text === undefined) return undefined;
  return FORMAT.readUnlessDamaged(text, 'The feed of revocations');
}
