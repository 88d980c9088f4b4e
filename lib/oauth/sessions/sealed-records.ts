import { z } from 'zod';
import { stringifyJson } from '../../common/json.js';
import { RecordFormat } from '../../store/record-format.js';
import type { Sealer } from '../../store/sealer.js';
import type { Store } from '../../store/store.js';
import { updateEntry } from '../../store/update-entry.js';

const FORMAT = new RecordFormat(1, z.custom<object>());
// A store cannot compare and delete, so a record is taken by swapping it for this mark.
const GONE = 'gone';
const GONE_TTL = 1000;

/** JSON records of one kind: versioned, sealed, and tied to their store key. */
export class SealedRecords<T extends object> {
  constructor(
    private readonly store: Store,
    private readonly sealer: Sealer,
  ) {}

  async get(key: string): Promise<T | undefined> {
    return this.#open(key, await this.store.get(key));
  }

  async set(key: string, record: T, ttlMs: number): Promise<void> {
    await this.store.set(key, await this.#seal(key, record), Math.ceil(ttlMs));
  }

  /** Rewrites a record atomically, unless `change` gives undefined. Gives what is stored after. */
  async update(
    key: string,
    change: (current: T | undefined) => T | undefined,
    ttlMs?: number,
  ): Promise<T | undefined> {
    let stored: T | undefined;
    const rewrite = async (text: string | undefined): Promise<string | undefined> => {
      const current = await this.#open(key, text);
      const next = change(current);
      stored = next ?? current;
      return next && this.#seal(key, next);
    };
    await updateEntry(this.store, key, rewrite, ttlMs && Math.ceil(ttlMs));
    return stored;
  }

  /** Removes a record if it passes `test`. Of all who try at once, one gets it. */
  async take(key: string, test: (record: T) => boolean = () => true): Promise<T | undefined> {
    let record: T | undefined;
    const mark = async (text: string | undefined): Promise<string | undefined> => {
      record = await this.#open(key, text);
      return record && test(record) ? GONE : undefined;
    };
    return (await updateEntry(this.store, key, mark, GONE_TTL)) ? record : undefined;
  }

  #seal(key: string, record: T): Promise<string> {
    const text = FORMAT.write(record, (json) => stringifyJson(json, 'appState'));
    return this.sealer.seal(text, key);
  }

  async #open(key: string, text: string | undefined): Promise<T | undefined> {
    if (text === undefined || text === GONE) return undefined;
    return FORMAT.read(await this.sealer.open(text, key), 'A stored OAuth record') as T;
  }
}
