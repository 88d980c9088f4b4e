/** One stored key. A repository keeps the three fields as they are, and need not understand them. */
export interface KeyRecord {
  /** The record's name in its set, which is not always a token's `kid`. */
  kid: string;
  /** The format version of `data`. */
  version: number;
  /** The key and its dates, sealed with `storeSecret`. */
  data: string;
}

/**
 * Where rotating and fetched keys are kept. The default one sits on the `Store`; extend this class
 * to use a database or a vault. It is also the injection token.
 */
export abstract class KeyRepository {
  /** All records of a set, in any order. */
  abstract list(set: string): Promise<KeyRecord[]>;

  /** One record, or `undefined` if the set has none with this `kid`. */
  abstract get(set: string, kid: string): Promise<KeyRecord | undefined>;

  /** Writes only if the set has no record with this `kid`, atomically. Tells whether it did. */
  abstract add(set: string, record: KeyRecord): Promise<boolean>;

  /** Adds or replaces. */
  abstract set(set: string, record: KeyRecord): Promise<void>;

  /** Removes a record. It succeeds for an absent one too. */
  abstract remove(set: string, kid: string): Promise<void>;
}
