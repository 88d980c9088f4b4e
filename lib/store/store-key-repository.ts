import { z } from 'zod';
import { SECOND } from '../common/duration.js';
import { isObject } from '../common/json.js';
import { quote } from '../common/text.js';
import { within } from '../common/waiting.js';
import { checkedStore } from './checked-store.js';
import { MemoryStore } from './memory-store.js';
import type { Store } from './store.js';
import { RecordFormat, RESTORE } from './record-format.js';
import { updateEntry } from './update-entry.js';
import { type KeyRecord, KeyRepository } from './key-repository.js';

const FORMAT = new RecordFormat(
  1,
  z.object({ records: z.array(z.custom<KeyRecord>(isRecord)) }),
  RESTORE,
);
const LONGEST_QUEUE_TIME = 2 * SECOND;

/** Edits a set's records, and tells whether that changed anything. */
type Change = (records: Map<string, KeyRecord>) => boolean;

interface Write {
  changes: Change[];
  hasBegun: boolean;
  results: Promise<boolean[]>;
}

/**
 * The default `KeyRepository`. Each set is one entry of the store, so a listing is consistent.
 *
 * @example
 * // Keys on a disk, whatever the module's `store` is.
 * const keyRepository = new StoreKeyRepository(new FileStore('/var/lib/my-app/keys'));
 */
export class StoreKeyRepository extends KeyRepository {
  readonly #store: Store;
  /** For each set, the write that is under way or about to begin. */
  readonly #writes = new Map<string, Write>();

  constructor(store: Store) {
    super();
    this.#store = checkedStore(store);
  }

  /** All records of a set, from one read of the store. */
  async list(set: string): Promise<KeyRecord[]> {
    return parseRecords(set, await this.#store.get(`keys:${set}`));
  }

  /** One record, or `undefined`. */
  async get(set: string, kid: string): Promise<KeyRecord | undefined> {
    return (await this.list(set)).find((record) => record.kid === kid);
  }

  /** Writes only if the set has no record with this `kid`, and tells whether it did. */
  add(set: string, record: KeyRecord): Promise<boolean> {
    return this.#change(set, (records) => {
      if (records.has(record.kid)) return false;
      records.set(record.kid, record);
      return true;
    });
  }

  /** Adds or replaces. */
  async set(set: string, record: KeyRecord): Promise<void> {
    await this.#change(set, (records) => {
      records.set(record.kid, record);
      return true;
    });
  }

  /** Removes a record, if it is there. */
  async remove(set: string, kid: string): Promise<void> {
    await this.#change(set, (records) => records.delete(kid));
  }

  /** @internal True if the store outlives a process, and its clock is only the machine's. */
  get sharesMachineClock(): boolean {
    return this.#store.isLocal === true && !(this.#store instanceof MemoryStore);
  }

  /** @internal The store's own time, if it tells it. */
  async readClock(): Promise<number | undefined> {
    return this.#store.readClock?.();
  }

  /** Every write moves the whole set, so changes that come together share one. */
  async #change(set: string, change: Change): Promise<boolean> {
    let write = this.#writes.get(set);
    if (!write || write.hasBegun) {
      const next: Write = {
        changes: [],
        hasBegun: false,
        results: after(write).then(() => this.#write(set, next)),
      };
      this.#writes.set(set, (write = next));
    }
    const index = write.changes.push(change) - 1;
    return (await write.results)[index] === true;
  }

  async #write(set: string, write: Write): Promise<boolean[]> {
    write.hasBegun = true;
    let results: boolean[] = [];
    try {
      await updateEntry(this.#store, `keys:${set}`, (current) => {
        const records = new Map(parseRecords(set, current).map((record) => [record.kid, record]));
        results = write.changes.map((change) => change(records));
        if (!results.includes(true)) return undefined;
        return FORMAT.write({ records: [...records.values()] });
      });
      return results;
    } finally {
      if (this.#writes.get(set) === write) this.#writes.delete(set);
    }
  }
}

/** A store that never answers one write must not hold up all later ones. */
async function after(write: Write | undefined): Promise<void> {
  if (write) await within(LONGEST_QUEUE_TIME, write.results).catch(() => undefined);
}

function parseRecords(set: string, entry: string | undefined): KeyRecord[] {
  if (entry === undefined) return [];
  return FORMAT.read(entry, `The stored key set ${quote(set)}`).records;
}

function isRecord(value: unknown): value is KeyRecord {
  return (
    isObject(value) &&
    typeof value.kid === 'string' &&
    typeof value.version === 'number' &&
    typeof value.data === 'string'
  );
}
