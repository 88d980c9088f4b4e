import { randomInt } from 'node:crypto';
import { z } from 'zod';
import { JoseError } from '../common/errors.js';
import type { Environment } from '../context/environment.js';
import { MemoryStore } from '../store/memory-store.js';
import { RecordFormat } from '../store/record-format.js';
import { storeKey } from '../store/store-key.js';

export const LOGIN_KIND = 'oauth-login';

const FORMAT = new RecordFormat(
  1,
  z.object({ key: z.string().startsWith(`${LOGIN_KIND}:`), expiresAt: z.number() }),
);
const SAMPLE_SIZE = 8;
const MAX_ATTEMPTS = 20;
// A login is two entries, so logins get a quarter of such a store at most.
const ENTRIES_PER_SLOT = 8;

interface Slot {
  place: string;
  text: string | undefined;
  /** The store key of the login that holds it. */
  key?: string;
  expiresAt: number;
}

/**
 * Bounds the pending logins in a store: each needs one of a fixed number of slots, which all
 * clients share. When they are taken, an old login gives way. Refusing new ones instead would let a
 * trickle of requests shut everybody out.
 */
export class LoginSlots {
  readonly #count: number;

  constructor(
    private readonly environment: Environment,
    maxPendingLogins: number,
  ) {
    const { store } = environment;
    const room = store instanceof MemoryStore ? store.maxEntries / ENTRIES_PER_SLOT : Infinity;
    this.#count = Math.min(maxPendingLogins, Math.ceil(room));
  }

  /** Takes a slot for the login stored at `key`, and deletes the login that held it. */
  async claim(key: string, lifetime: number): Promise<void> {
    const { store, clock } = this.environment;
    const expiresAt = clock.now() + lifetime;
    const text = FORMAT.write({ key, expiresAt });
    const ttl = Math.ceil(lifetime);
    if (await store.add(placeOf(randomInt(this.#count)), text, ttl)) return;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const slot = await this.#oldestOfSample();
      const isClaimed =
        slot.text === undefined
          ? await store.add(slot.place, text, ttl)
          : await store.compareAndSet(slot.place, slot.text, text, ttl);
      if (!isClaimed) continue;
      if (slot.key) await store.delete(slot.key);
      return;
    }
    throw new JoseError('store_unavailable', 'Too many logins are beginning at once.');
  }

  /** A free slot counts as the oldest. */
  async #oldestOfSample(): Promise<Slot> {
    const numbers = new Set<number>();
    while (numbers.size < Math.min(SAMPLE_SIZE, this.#count)) numbers.add(randomInt(this.#count));
    const slots = await Promise.all([...numbers].map((number) => this.#read(placeOf(number))));
    return slots.reduce((oldest, slot) => (slot.expiresAt < oldest.expiresAt ? slot : oldest));
  }

  async #read(place: string): Promise<Slot> {
    const text = await this.environment.store.get(place);
    return { place, text, expiresAt: 0, ...(text !== undefined && FORMAT.tryRead(text)) };
  }
}

function placeOf(number: number): string {
  return storeKey('oauth-slot', String(number));
}
