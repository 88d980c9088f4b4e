import type { Clock } from '../../common/clock.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { asStoreOutage } from '../../common/store-outage.js';
import type { Store } from '../../store/store.js';
import { updateEntry } from '../../store/update-entry.js';
import { BEGINS, ChangeFeed, ENDED, newWriteId } from './change-feed.js';
import { formatMark, type Mark, parseMark } from './mark.js';
import { MarkCache } from './mark-cache.js';
import type { MarkKey } from './mark-keys.js';

/** Reads and writes marks, and keeps the caches of all instances in step. */
export class MarkStore {
  readonly #feed: ChangeFeed;
  readonly #cache: MarkCache | undefined;

  constructor(
    private readonly store: Store,
    clock: Clock,
    maxDelay: number | undefined,
  ) {
    this.#feed = new ChangeFeed(store, maxDelay);
    if (maxDelay !== undefined)
      this.#cache = new MarkCache(this.#feed, maxDelay, clock, (key) => this.readFresh(key));
  }

  /** The answer may be up to `maxDelay` old. */
  read(keys: readonly MarkKey[]): MaybePromise<(Mark | undefined)[]> {
    return this.#cache?.read(keys) ?? Promise.all(keys.map((key) => this.readFresh(key)));
  }

  async readFresh({ key }: MarkKey): Promise<Mark | undefined> {
    return parseMark(await this.store.get(key).catch(asStoreOutage));
  }

  get isCached(): boolean {
    return this.#cache !== undefined;
  }

  /** `change` gives undefined to leave the mark alone, and may run more than once. */
  update(
    key: MarkKey,
    ttlMs: number | undefined,
    change: (mark: Mark | undefined) => Mark | undefined,
  ): Promise<void> {
    const rewrite = (text: string | undefined): string | undefined => {
      const mark = change(parseMark(text));
      return mark && formatMark(mark);
    };
    return this.#announce(key, () => updateEntry(this.store, key.key, rewrite, ttlMs));
  }

  /** Replaces whatever is there, a damaged mark too. */
  set(key: MarkKey, ttlMs: number, mark: Mark): Promise<void> {
    return this.#announce(key, () => this.store.set(key.key, formatMark(mark), ttlMs));
  }

  close(): void {
    this.#feed.close();
  }

  async #announce(key: MarkKey, write: () => Promise<unknown>): Promise<void> {
    const line = key.id + newWriteId();
    // Announced first too, or a crash right after the write would leave a mark that no cache sees.
    await this.#feed.append(BEGINS + line);
    try {
      await write().catch(asStoreOutage);
    } finally {
      this.#cache?.forget(key);
    }
    await this.#feed.append(ENDED + line);
  }
}
