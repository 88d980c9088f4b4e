import { processUptime } from '../../../../common/clock.js';
import { SECOND } from '../../../../common/duration.js';
import { readWritten } from '../../../../common/driver-values.js';
import { JoseError, messageOf } from '../../../../common/errors.js';
import { tryParseJson } from '../../../../common/json.js';
import { quote } from '../../../../common/text.js';
import { within } from '../../../../common/waiting.js';
import type { Environment } from '../../../../context/environment.js';
import type { KeyRecord, KeyRepository } from '../../../../store/key-repository.js';
import { StoreKeyRepository } from '../../../../store/store-key-repository.js';
import { noAnswer } from '../../../../common/store-outage.js';
import { RecordFormat, RESTORE } from '../../../../store/record-format.js';
import {
  kidRevokedBy,
  nameOf,
  type NewKey,
  recordSchema,
  type SetRecord,
  slotOf,
} from './records.js';

/** Its version is on the row, outside the seal. */
const FORMAT = new RecordFormat(1, recordSchema, RESTORE);
const TIMEOUT = 5 * SECOND;
const STALL_MS = 250;
const FIRST_BATCH = 16;
const LARGEST_BATCH = 512;
const QUICK_BATCH_MS = 500;

/** A record, and the sealed row that holds it. */
export interface StoredRecord {
  readonly row: KeyRecord;
  readonly record: SetRecord;
  /** The id of the `storeSecret` that has sealed it, or "null". */
  readonly secret: string;
  /** The id of the secret that this one has taken over from. */
  readonly replacesSecret: string | undefined;
}

/** What a set with an unreadable record still says about revoked keys. */
export interface Salvage {
  revocations: SetRecord[];
  /** The kids in the names of revocations, which anyone with access to the store can write. */
  named: string[];
}

/** The records of one set, sealed, in the repository. */
export class RecordStorage {
  /** Goes into each record that this instance seals. See `Resealing`. */
  replacesSecret: string | undefined;
  /** By name: the last reading, less what this instance has removed or resealed since. */
  #stored = new Map<string, StoredRecord>();
  /** What the last reading or write has opened or sealed, so that a row is opened once at most. */
  #opened = new Map<string, StoredRecord>();
  #writingSince = Infinity;

  constructor(
    private readonly set: string,
    private readonly environment: Environment,
  ) {}

  get stored(): StoredRecord[] {
    return [...this.#stored.values()];
  }

  /** The id of the secret that this instance seals with. */
  get ownSecret(): string {
    return String(this.environment.sealer.currentId);
  }

  /** True while the repository is taking long over a write. */
  get isStalled(): boolean {
    return processUptime() - this.#writingSince > STALL_MS;
  }

  lastGeneration(algorithm: string): number {
    return this.stored.reduce((last, { record }) => {
      if (record.type !== 'key' && record.type !== 'revoked') return last;
      const owner = record.type === 'key' ? record.policy : record;
      return owner.algorithm === algorithm ? Math.max(last, record.generation) : last;
    }, 0);
  }

  /** All or nothing: a set with one unreadable record must not be taken for a smaller set. */
  async read(onUnreadable?: (salvage: Salvage) => void): Promise<SetRecord[]> {
    const rows = await this.#ask((repository) => repository.list(this.set));
    const opened = new Map<string, StoredRecord>();
    const unseen = rows.filter(({ kid: name, version, data }) => {
      const known = this.#opened.get(name);
      if (!known || known.row.data !== data || known.row.version !== version) return true;
      opened.set(name, known);
      return false;
    });
    const results = await Promise.allSettled(unseen.map((row) => this.#open(row)));
    for (const each of results) {
      if (each.status === 'fulfilled') opened.set(each.value.row.kid, each.value);
    }
    this.#opened = opened;
    const records = Array.from(opened.values(), ({ record }) => record);
    const failure = results.find((each) => each.status === 'rejected');
    if (!failure) {
      this.#stored = new Map(opened);
      return records;
    }
    onUnreadable?.({
      revocations: records.filter(({ type }) => type === 'revoked'),
      named: rows.flatMap(({ kid }) => kidRevokedBy(kid) ?? []),
    });
    throw failure.reason;
  }

  async add(records: readonly SetRecord[]): Promise<void> {
    const sealed = await Promise.all(records.map((record) => this.#seal(nameOf(record), record)));
    await this.#writeEach(sealed, (repository, { row }) => repository.add(this.set, row));
  }

  /** Competes for the key's slot. Only the next reading says for sure who has won. */
  async addKey(key: NewKey): Promise<boolean> {
    const { row } = await this.#seal(slotOf(key), key);
    return readWritten(await this.#write((repository) => repository.add(this.set, row))) === true;
  }

  async remove(names: readonly string[]): Promise<void> {
    await this.#writeEach(names, (repository, name) => repository.remove(this.set, name));
    for (const name of names) this.#stored.delete(name);
  }

  /** Moves rows to the first `storeSecret`. The records stay the same, so writers may race. */
  async reseal(stored: readonly StoredRecord[]): Promise<void> {
    const sealed = await Promise.all(stored.map(({ row, record }) => this.#seal(row.kid, record)));
    await this.#writeEach(sealed, (repository, { row }) => repository.set(this.set, row));
    for (const each of sealed) this.#stored.set(each.row.kid, each);
  }

  /**
   * `StoreKeyRepository` makes one write of calls that come together. Another repository may wrap
   * it, so that gets batches too, which grow for as long as it keeps up.
   */
  async #writeEach<Item>(
    items: readonly Item[],
    write: (repository: KeyRepository, item: Item) => Promise<unknown>,
  ): Promise<void> {
    const joinsWrites = this.environment.keyRepository instanceof StoreKeyRepository;
    for (let done = 0, size = joinsWrites ? items.length : FIRST_BATCH; done < items.length;) {
      const batch = items.slice(done, (done += size));
      const startedAt = processUptime();
      await this.#write((repository) => Promise.all(batch.map((item) => write(repository, item))));
      if (processUptime() - startedAt < QUICK_BATCH_MS) size = Math.min(4 * size, LARGEST_BATCH);
    }
  }

  async #seal(name: string, record: SetRecord): Promise<StoredRecord> {
    const { replacesSecret } = this;
    const text = JSON.stringify({ ...record, replacesSecret });
    const data = await this.environment.sealer.seal(text, this.#placeOf(name));
    const row = { kid: name, version: FORMAT.version, data };
    const sealed = { row, record, secret: this.ownSecret, replacesSecret };
    this.#opened.set(name, sealed);
    return sealed;
  }

  async #open(row: KeyRecord): Promise<StoredRecord> {
    const { kid: name, version, data } = row;
    const what = `The record ${quote(name)} of the key set ${quote(this.set)}`;
    if (version !== FORMAT.version || typeof data !== 'string') {
      throw FORMAT.unreadable(what, version);
    }
    const text = await this.environment.sealer.open(data, this.#placeOf(name), what);
    try {
      const json = tryParseJson(text) as Pick<StoredRecord, 'replacesSecret'>;
      const record = FORMAT.schema.parse(json);
      const secret = String(this.environment.sealer.idOf(data));
      return {
        row: { kid: name, version, data },
        record,
        secret,
        replacesSecret: json.replacesSecret,
      };
    } catch {
      throw FORMAT.unreadable(what, version);
    }
  }

  #placeOf(name: string): string {
    return JSON.stringify(['rotating', this.set, name]);
  }

  #write<T>(call: (repository: KeyRepository) => Promise<T>): Promise<T> {
    this.#writingSince = processUptime();
    return this.#ask(call).finally(() => (this.#writingSince = Infinity));
  }

  async #ask<T>(call: (repository: KeyRepository) => Promise<T>): Promise<T> {
    try {
      const answer = call(this.environment.keyRepository);
      return await within(TIMEOUT, answer, noAnswer('The key repository', TIMEOUT));
    } catch (error) {
      if (error instanceof JoseError) throw error;
      // A database's error can quote the record. `quote` ends before any key material begins.
      const message = `The key repository failed: ${quote(messageOf(error))}`;
      throw new JoseError('store_unavailable', message);
    }
  }
}
