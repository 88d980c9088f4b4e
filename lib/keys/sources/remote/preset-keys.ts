/** What a preset knows about its `keys`, beyond what that option can say. */
export interface KeysNote {
  /** Tokens of these issuers take their keys from another URL, fetched in the same way. */
  urlsByIssuer?: ReadonlyMap<string, string>;
  /** A safety warning for the start-up, since a preset has no logger. */
  warning?: string;
}

/** By the `keys` object, so that whoever replaces the keys also drops the note. */
const notes = new WeakMap<object, KeysNote>();

export function withNote<Keys extends object>(keys: Keys, note: KeysNote): Keys {
  notes.set(keys, note);
  return keys;
}

export function noteOn(keys: unknown): KeysNote {
  return (typeof keys === 'object' && keys !== null && notes.get(keys)) || {};
}
