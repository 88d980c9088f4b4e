import { createHmac, timingSafeEqual } from 'node:crypto';

/**
 * Server nonces with no stored state: a nonce is the MAC of a time slot. The slots on either side
 * are accepted too, for nonces in flight and for instances whose clocks differ.
 */
export class Nonces {
  readonly #secrets: readonly string[];
  readonly #slotLength: number;

  constructor(secrets: readonly string[], lifetime: number) {
    this.#secrets = secrets;
    this.#slotLength = lifetime / 2;
  }

  current(now: number): string {
    return nonceOf(this.#secrets[0] ?? '', this.#slotAt(now));
  }

  accepts(nonce: unknown, now: number): boolean {
    if (typeof nonce !== 'string') return false;
    const given = Buffer.from(nonce);
    const slot = this.#slotAt(now);
    return this.#secrets.some((secret) =>
      [slot, slot - 1, slot + 1].some((each) => {
        const expected = Buffer.from(nonceOf(secret, each));
        return given.length === expected.length && timingSafeEqual(given, expected);
      }),
    );
  }

  #slotAt(now: number): number {
    return Math.floor(now / this.#slotLength);
  }
}

function nonceOf(secret: string, slot: number): string {
  return createHmac('sha256', secret).update(`nestjs-jose dpop nonce ${slot}`).digest('base64url');
}
