/**
 * What the instances of an app share: text values under text keys, with expiry. Each call is
 * atomic. `ttlMs` is milliseconds from now; without it an entry stays. A store that cannot answer
 * rejects with the code `store_unavailable`.
 *
 * It is also the injection token of the module's store.
 */
export abstract class Store {
  /** @internal True if its clock is this machine's, and so cannot vouch for an instance's. */
  declare readonly isLocal?: boolean;

  /** Gives the value, or undefined if it is absent or has expired. */
  abstract get(key: string): Promise<string | undefined>;

  /** Adds or replaces. */
  abstract set(key: string, value: string, ttlMs?: number): Promise<void>;

  /** Writes only if the key is absent, and tells whether it did. */
  abstract add(key: string, value: string, ttlMs?: number): Promise<boolean>;

  /** Writes only if the key holds `expected`, and tells whether it did. */
  abstract compareAndSet(
    key: string,
    expected: string,
    value: string,
    ttlMs?: number,
  ): Promise<boolean>;

  /** Succeeds for an absent key too. */
  abstract delete(key: string): Promise<void>;

  /**
   * Optional: the time that entries expire by, in milliseconds since 1970. With it, an instance can
   * tell that its own clock is wrong.
   */
  readClock?(): Promise<number>;
}

const METHODS = ['get', 'set', 'add', 'compareAndSet', 'delete'] as const;

/** Goes by shape, since a user's store need not extend the class. */
export function isStore(value: unknown): value is Store {
  return METHODS.every((name) => typeof (value as Partial<Store> | null)?.[name] === 'function');
}

/** A live entry, as the built-in stores list them for `store copy`. */
export interface ListedEntry {
  key: string;
  value: string;
  /** What is left of its life. Undefined if it never expires. */
  ttlMs: number | undefined;
}
