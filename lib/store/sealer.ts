import { createHash, createSecretKey, hkdfSync, type KeyObject } from 'node:crypto';
import type * as Jose from 'jose';
import { configError, JoseError } from '../common/errors.js';
import { tryParseJson } from '../common/json.js';
import { toList } from '../common/lists.js';
import { joinPath, UNDEFINED_VALUE } from '../common/options.js';

/**
 * The secret that seals stored records: 32 bytes or more. In a list the first entry seals and all
 * of them open. `null` stands for no sealing. `undefined` is refused wherever a secret is needed.
 */
export type StoreSecret = string | null | undefined | readonly (string | null | undefined)[];

const MIN_SECRET_BYTES = 32;
const PLAIN_PREFIX = 'plain:';

/** Kept, since each `import()` goes through the resolver. */
let jose: Promise<typeof Jose> | undefined;
const loadJose = (): Promise<typeof Jose> => (jose ??= import('jose'));

/** Encrypts records at rest, and ties each to its place so that one cannot pass for another. */
export class Sealer {
  /** False when the user gave neither a secret nor the explicit `null`. */
  readonly isConfigured: boolean;
  /** By id, in the user's order. `null` stands for plain text. */
  readonly #keys = new Map<string | null, KeyObject | null>();

  constructor(secret: StoreSecret, path = 'storeSecret') {
    this.isConfigured = secret !== undefined;
    const secrets = toList(secret ?? null);
    if (secrets.length === 0) throw configError(path, 'is empty. List at least one secret.');
    secrets.forEach((each, index) => {
      if (each === null) return this.#keys.set(null, null);
      checkSecret(each, Array.isArray(secret) ? joinPath(path, index) : path);
      const id = derive(each, 'id', 6).toString('base64url');
      return this.#keys.set(id, createSecretKey(derive(each, 'key', 32)));
    });
  }

  /** `place` says where the record lives; `open` must be given the same text. */
  async seal(text: string, place: string): Promise<string> {
    const [[kid, key] = [null, null]] = this.#keys;
    if (kid === null || key === null) return PLAIN_PREFIX + text;
    const { CompactEncrypt } = await loadJose();
    return new CompactEncrypt(new TextEncoder().encode(text))
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM', kid, place: digest(place) })
      .encrypt(key);
  }

  /** `what` names the record in an error. */
  async open(sealed: string, place: string, what = 'A stored record'): Promise<string> {
    const unreadable = (problem: string): JoseError =>
      new JoseError('unreadable_record', `${what} ${problem}.`);
    const id = secretIdOf(sealed);
    if (id === undefined) throw unreadable('is damaged');
    const key = this.#keys.get(id);
    if (key === null) return sealed.slice(PLAIN_PREFIX.length);
    if (key === undefined) {
      throw id === null
        ? unreadable('is not sealed. To seal existing records, set storeSecret to [secret, null]')
        : unreadable(
            'was sealed with another storeSecret. Add that secret to the storeSecret list',
          );
    }
    const { compactDecrypt } = await loadJose();
    const opened = await compactDecrypt(sealed, key, {
      keyManagementAlgorithms: ['dir'],
      contentEncryptionAlgorithms: ['A256GCM'],
    }).catch(() => undefined);
    if (opened?.protectedHeader.place !== digest(place)) throw unreadable('is damaged');
    return Buffer.from(opened.plaintext).toString();
  }

  /** False for a record that should be sealed again, because the first secret has changed. */
  isCurrent(sealed: string): boolean {
    return secretIdOf(sealed) === this.currentId;
  }

  /** The id of the secret that seals. `null` stands for plain text. */
  get currentId(): string | null {
    const [current = null] = this.#keys.keys();
    return current;
  }

  /** The id of the secret that a record was sealed with, or undefined for a damaged one. */
  idOf(sealed: string): string | null | undefined {
    return secretIdOf(sealed);
  }
}

function checkSecret(secret: unknown, path: string): asserts secret is string {
  if (secret === undefined) throw configError(path, UNDEFINED_VALUE);
  if (typeof secret !== 'string' || Buffer.byteLength(secret) < MIN_SECRET_BYTES) {
    throw configError(
      path,
      `must be text of at least ${MIN_SECRET_BYTES} bytes. Make one with "openssl rand -base64 32".`,
    );
  }
}

function secretIdOf(sealed: string): string | null | undefined {
  if (sealed.startsWith(PLAIN_PREFIX)) return null;
  const json = Buffer.from(sealed.split('.', 1)[0] ?? '', 'base64url').toString();
  const kid = (tryParseJson(json) as { kid?: unknown } | null | undefined)?.kid;
  return typeof kid === 'string' ? kid : undefined;
}

function derive(secret: string, purpose: string, length: number): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, '', `nestjs-jose store ${purpose} 1`, length));
}

function digest(place: string): string {
  return createHash('sha256').update(place).digest('base64url');
}
