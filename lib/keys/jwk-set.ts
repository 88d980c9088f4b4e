import { optionsOf, parseOptions, positiveInteger } from '../common/options.js';
import type { ReadContext, ReadOptions } from './import/read-context.js';
import { type KeyInput, readKeys } from './import/read-keys.js';
import { Jwk } from './jwk.js';
import type { JwkMembers } from './jwk-members.js';
import { atPosition } from './key-error.js';
import { trustedContext } from './key-options.js';
import type { KeyRequirements } from './key-recipes.js';
import { selectKey } from './select-key.js';

const rotateSchema = optionsOf({ keep: positiveInteger.optional() });
const NO_KEYS: readonly Jwk[] = [];

/** @internal An entry of a provider's document that gave no key. */
export interface SkippedKey {
  /** Counted from 1. */
  position: number;
  kid: string | undefined;
  /** Whole sentences. */
  cause: string;
}

/**
 * An ordered, immutable set of keys.
 *
 * @example
 * const keys = await JwkSet.from([currentPem, previousPem]);
 * const published = keys.toPublic().toJSON();
 */
export class JwkSet implements Iterable<Jwk> {
  /** @internal */
  readonly all: readonly Jwk[];
  readonly #byId = new Map<string, Jwk[]>();
  readonly #identity = Symbol();
  #skipped: readonly SkippedKey[] = [];

  /** A set of these keys, in this order. */
  constructor(keys: Iterable<Jwk> = []) {
    this.all = Object.freeze([...keys]);
    for (const key of this.all) {
      if (!this.#byId.get(key.id)?.push(key)) this.#byId.set(key.id, [key]);
    }
    Object.freeze(this);
  }

  /** Reads a JWKS, a single key, or an array of either. */
  static async from(
    input: KeyInput | readonly KeyInput[],
    options: ReadOptions = {},
  ): Promise<JwkSet> {
    return JwkSet.read(input, trustedContext(options));
  }

  /** @internal Without `trusted`, it reads only one JWK or PEM, and is safe on network input. */
  static read(input: KeyInput | readonly KeyInput[], context: ReadContext = {}): JwkSet {
    if (input instanceof JwkSet) return input;
    if (input instanceof Jwk) return new JwkSet([input]);
    if (!Array.isArray(input)) {
      return new JwkSet(readKeys(input, context, (members) => Jwk.fromMembers(members)));
    }
    const sets = input.map((entry: KeyInput, index) =>
      atPosition(index, input.length, () => JwkSet.read(entry, context)),
    );
    return new JwkSet(sets.flatMap(({ all }) => all));
  }

  /** @internal A set that knows what it lacks, so that a refusal can say why a key is not there. */
  static withSkipped(keys: Iterable<Jwk>, skipped: readonly SkippedKey[]): JwkSet {
    const set = new JwkSet(keys);
    set.#skipped = skipped;
    return set;
  }

  /** @internal */
  get skipped(): readonly SkippedKey[] {
    return this.#skipped;
  }

  /** @internal Caches hold this, since holding the set would keep every old one in memory. */
  get identity(): symbol {
    return this.#identity;
  }

  /** The number of keys. */
  get size(): number {
    return this.all.length;
  }

  /** The keys, in order. */
  [Symbol.iterator](): Iterator<Jwk> {
    return this.all[Symbol.iterator]();
  }

  /** Finds a key by `kid` or by position. A key with no `kid` answers to its thumbprint. */
  get(kidOrIndex: string | number): Jwk | undefined {
    return typeof kidOrIndex === 'number' ? this.all[kidOrIndex] : this.withId(kidOrIndex)[0];
  }

  /** Whether `get` would find a key. */
  has(kidOrIndex: string | number): boolean {
    return this.get(kidOrIndex) !== undefined;
  }

  /** A copy with this key at the end, in place of any with the same `kid`. */
  with(key: Jwk): JwkSet {
    return new JwkSet([...this.without(key.id), key]);
  }

  /** A copy without the key of this `kid` or position. */
  without(kidOrIndex: string | number): JwkSet {
    return new JwkSet(this.all.filter((key, at) => key.id !== kidOrIndex && at !== kidOrIndex));
  }

  /** A copy with the keys of the other sets added. A later key takes the place of one with its `kid`. */
  merge(...others: readonly JwkSet[]): JwkSet {
    const groups = [this, ...others].flatMap((set) => [...set.#byId]);
    return new JwkSet([...new Map(groups).values()].flat());
  }

  /**
   * A copy with this key first, where it is the one that signs. The last key is dropped, unless
   * `keep` asks for a longer set.
   *
   * @example
   * const next = keys.rotate(await generateKey({ algorithm: 'ES256' }), { keep: 3 });
   */
  rotate(
    key: Jwk,
    options: {
      /** How many keys stay. Default: the present size. */
      keep?: number;
    } = {},
  ): JwkSet {
    const { keep = this.size || 1 } = parseOptions(rotateSchema, options, '', 'invalid_argument');
    return new JwkSet([key, ...this.without(key.id)].slice(0, keep));
  }

  /**
   * The key that says most clearly that it is for this use and algorithm, among those that have
   * all members of `restrictions`. Ties go to the earlier key.
   *
   * @example
   * const key = keys.select('enc', 'ECDH-ES', { crv: 'X25519' });
   */
  select(
    use: 'sig' | 'enc',
    algorithm?: string | KeyRequirements,
    restrictions: Record<string, unknown> = {},
  ): Jwk | undefined {
    return selectKey(this.all, use, algorithm, restrictions);
  }

  /** The public halves, each with a `kid`. Symmetric keys are left out. */
  toPublic(): JwkSet {
    const asymmetric = this.all.filter(({ kty }) => kty !== 'oct' && kty !== 'none');
    return new JwkSet(asymmetric.map((key) => key.toPublic().with({ kid: key.id })));
  }

  /** All members of all keys, private ones included. */
  toJSON(): { keys: JwkMembers[] } {
    return { keys: this.all.map((key) => key.toJSON()) };
  }

  /** @internal Keys of different types may share a `kid` (RFC 7517, section 4.5). */
  withId(id: string): readonly Jwk[] {
    return this.#byId.get(id) ?? NO_KEYS;
  }
}
