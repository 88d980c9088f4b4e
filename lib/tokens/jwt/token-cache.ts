import { randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { detach } from '../claims/compact-jwt.js';

const FINGERPRINT_LENGTH = 12;
/** An entry holds the token and at most its parsed claims; this covers both, with their overhead. */
const BYTES_PER_CHARACTER = 3;
const BYTES_PER_ENTRY = 400;
const BYTES_PER_SIGHTING = 256;
const SEED = randomInt(2 ** 31);

interface Entry {
  token: string;
  /** The cache that put it in. */
  owner: object;
  value: unknown;
}

/** The memory of one or more caches, which push out each other's oldest entries. */
export class CacheBudget {
  readonly entries: LRUCache<number, Entry>;
  readonly counts = { hits: 0, misses: 0 };
  readonly #slots: number;
  #sightings: Int32Array | undefined;

  constructor(maxBytes: number) {
    this.entries = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: ({ token }) => token.length * BYTES_PER_CHARACTER + BYTES_PER_ENTRY,
    });
    this.#slots =
      2 ** Math.min(Math.max(Math.ceil(Math.log2(maxBytes / BYTES_PER_SIGHTING)), 10), 20);
  }

  /** Also notes that it has been seen now. */
  wasSeen(fingerprint: number): boolean {
    const sightings = (this.#sightings ??= new Int32Array(this.#slots));
    const slot = fingerprint & (this.#slots - 2);
    if (sightings[slot] === fingerprint || sightings[slot + 1] === fingerprint) return true;
    // Two slots each. By chance once both are taken, or three tokens in turn would never get in.
    const isFirst = sightings[slot] === 0 || (sightings[slot + 1] !== 0 && Math.random() < 0.5);
    sightings[isFirst ? slot : slot + 1] = fingerprint;
    return false;
  }
}

/**
 * Remembers something about good tokens. An entry is found by a hash of the token's last
 * characters, and confirmed by comparing the whole token. A token gets in the second time that it
 * is offered, so tokens that are used once cost next to nothing and push no others out.
 */
export class TokenCache<Value> {
  readonly #budget: CacheBudget;

  /** Of two caches that one token passes through, only one `isCounted`. */
  constructor(
    budget: CacheBudget | number,
    private readonly isCounted = true,
  ) {
    this.#budget = typeof budget === 'number' ? new CacheBudget(budget) : budget;
  }

  get(token: string): Value | undefined {
    const entry = this.#budget.entries.get(fingerprintOf(token));
    const isHit = entry?.owner === this && entry.token === token;
    if (this.isCounted) this.#budget.counts[isHit ? 'hits' : 'misses']++;
    return isHit ? (entry.value as Value) : undefined;
  }

  /** `makeValue` runs only if the token gets in. */
  offer(token: string, makeValue: () => Value): void {
    const fingerprint = fingerprintOf(token);
    if (!this.#budget.wasSeen(fingerprint)) return;
    const entry = { token: detach(token), owner: this, value: makeValue() };
    this.#budget.entries.set(fingerprint, entry);
  }
}

/** Thirty bits, which V8 keeps as a small integer. */
function fingerprintOf(token: string): number {
  let hash = SEED;
  for (let at = Math.max(token.length - FINGERPRINT_LENGTH, 0); at < token.length; at++) {
    hash = Math.imul(hash ^ token.charCodeAt(at), 0x01000193);
  }
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}
