/** What a preset knows about its `keys`, beyond what that option can say. */
export interface KeysNote {
  /** Tokens of these issuers take their keys from another URL, fetched in the same way. */
  urlsByIssuer?: ReadonlyMap<string, string>;
  /** A safety warning for the start-up, since a preset has no logger. */
  warning?: string;
}

/** On the `keys` object and not enumerable, so that whoever replaces the keys also drops the note. */
const NOTE = Symbol('note');

export function withNote<Keys extends object>(keys: Keys, note: KeysNote): Keys {
  return Object.defineProperty(keys, NOTE, { value: note });
}

export function noteOn(keys: unknown): KeysNote {
  return (keys as { [NOTE]?: KeysNote } | null | undefined)?.[NOTE] ?? {};
}
