import type { KeyObject } from 'node:crypto';
import { inspect } from 'node:util';
import { cloneJson, ownMember } from '../common/json.js';
import { optionsOf, parseOptions } from '../common/options.js';
import { checkShape, importMembers } from './check-members.js';
import type { ReadOptions } from './import/read-context.js';
import { type KeyInput, readKeys } from './import/read-keys.js';
import { readSecret, type SecretEncoding } from './import/read-secret.js';
import {
  type JwkMembers,
  publicMembers,
  type ThumbprintHash,
  thumbprintOf,
} from './jwk-members.js';
import { keyError, onlyKey } from './key-error.js';
import { type KeyLabels, labelOptions, readOptions, secretOptions } from './key-options.js';
import { exportPem, type PemOptions } from './pem.js';

type ExternalSigner = (input: Uint8Array) => Promise<Uint8Array>;

// Strict, or a misspelt `passphrase` would become a member of the key and be published with it.
const fromSchema = optionsOf({ ...readOptions, ...labelOptions });
const fromSecretSchema = optionsOf(secretOptions);

/**
 * One key, parsed once and immutable.
 *
 * @example
 * const key = await Jwk.from(await readFile('private.pem'), { passphrase });
 * const published = key.toPublic().toJSON();
 */
export class Jwk {
  /** The key type: `RSA`, `EC`, `OKP` or `oct`. */
  readonly kty: string;
  /** The key's ID. Without one, it signs under its thumbprint. */
  readonly kid: string | undefined;
  /** The one algorithm that it is for, if it says. */
  readonly alg: string | undefined;
  /** `sig` or `enc`, if it says. */
  readonly use: string | undefined;
  /** The curve of an EC or OKP key. */
  readonly crv: string | undefined;
  /** True for private and symmetric keys. */
  readonly isPrivate: boolean;
  /** The size of an RSA modulus or a symmetric key. */
  readonly bits: number | undefined;
  /** @internal */
  readonly operations: readonly string[] | undefined;

  readonly #members: JwkMembers;
  readonly #keyObject: KeyObject | undefined;
  #thumbprint: string | undefined;
  #public: Jwk | undefined;
  #externalSigner: ExternalSigner | undefined;

  private constructor(given: JwkMembers, imported?: KeyObject) {
    checkShape(given);
    const members = (this.#members = cloneJson(given));
    this.#keyObject = imported ?? importMembers(members);
    this.kty = members.kty;
    this.kid = members.kid;
    this.alg = members.alg;
    this.use = members.use;
    this.crv = members.crv;
    this.operations = members.key_ops && Object.freeze([...members.key_ops]);
    this.isPrivate = this.#keyObject !== undefined && this.#keyObject.type !== 'public';
    const bytes = this.#keyObject?.symmetricKeySize;
    this.bits =
      bytes === undefined ? this.#keyObject?.asymmetricKeyDetails?.modulusLength : bytes * 8;
    Object.freeze(this);
  }

  /** Reads one key. Text never becomes a symmetric key here: that is `fromSecret`. */
  static async from(input: KeyInput, options: ReadOptions & KeyLabels = {}): Promise<Jwk> {
    const { passphrase, ...labels } = parseOptions(fromSchema, options, '', 'invalid_argument');
    if (input instanceof Jwk) return input.with(labels);
    const keys = readKeys(input, { passphrase, trusted: true }, (members) => new Jwk(members));
    return onlyKey(keys, 'Use JwkSet.from for a set.').with(labels);
  }

  /** Makes a symmetric key of exactly these bytes. Text is UTF-8 unless `encoding` says otherwise. */
  static fromSecret(
    secret: string | Uint8Array,
    options: KeyLabels & { encoding?: SecretEncoding } = {},
  ): Jwk {
    const parsed = parseOptions(fromSecretSchema, options, '', 'invalid_argument');
    const { encoding = 'utf8', ...labels } = parsed;
    return Jwk.fromMembers(readSecret(secret, encoding)).with(labels);
  }

  /** @internal Takes the members as they are, with none of the repairs that `from` makes. */
  static fromMembers(members: JwkMembers): Jwk {
    return new Jwk(members);
  }

  /** @internal The `kid`, or else the thumbprint: the name under which it signs and is published. */
  get id(): string {
    return this.kid ?? this.#materialId;
  }

  /** @internal Whatever their labels, and whether or not they are private. */
  isSameKey(other: Jwk): boolean {
    return this === other || this.#materialId === other.#materialId;
  }

  /** @internal A copy that signs elsewhere, since it holds only the public half. */
  withExternalSigner(sign: ExternalSigner): Jwk {
    const key = new Jwk(this.#members, this.#keyObject);
    key.#externalSigner = sign;
    return key;
  }

  /** @internal */
  get externalSigner(): ExternalSigner | undefined {
    return this.#externalSigner;
  }

  get #materialId(): string {
    return (this.#thumbprint ??= thumbprintOf(this.#members));
  }

  /** A copy of any member, or undefined. */
  get(name: string): unknown {
    return cloneJson(ownMember(this.#members, name));
  }

  /** Whether it has this member. */
  has(name: string): boolean {
    return ownMember(this.#members, name) !== undefined;
  }

  /** A copy with these members added or replaced. Undefined ones are ignored. */
  with(members: KeyLabels | Partial<JwkMembers>): Jwk {
    const changes = Object.entries(members).filter(([, value]) => value !== undefined);
    if (changes.length === 0) return this;
    const sameKey = changes.every(([name]) => Object.hasOwn(labelOptions, name));
    const changed = { ...this.#members, ...Object.fromEntries(changes) };
    return new Jwk(changed, sameKey ? this.#keyObject : undefined);
  }

  /** The public half. A symmetric key has none, and throws. */
  toPublic(): Jwk {
    if (this.kty === 'oct') throw keyError('A symmetric key has no public half.');
    return (this.#public ??= Jwk.fromMembers(publicMembers(this.#members)));
  }

  /** All members, private ones included. */
  toJSON(): JwkMembers {
    return cloneJson(this.#members);
  }

  /**
   * The key as PEM: PKCS#8 if it is private, SPKI if it is public.
   *
   * @example
   * await writeFile('public.pem', key.toPublic().toPem());
   */
  toPem(options: PemOptions = {}): string {
    return exportPem(this.toKeyObject(), options);
  }

  /** The key for `node:crypto`. */
  toKeyObject(): KeyObject {
    if (this.#keyObject) return this.#keyObject;
    throw keyError('A key of type "none" has no key material.');
  }

  /** The RFC 7638 thumbprint, in base64url. */
  async thumbprint(hash: ThumbprintHash = 'sha256'): Promise<string> {
    return thumbprintOf(this.#members, hash);
  }

  /** @internal Keeps key material out of `console.log`. */
  [inspect.custom](): string {
    const { kty, crv, kid, alg, use, isPrivate } = this;
    return `Jwk ${JSON.stringify({ kty, crv, kid, alg, use, isPrivate })}`;
  }
}
