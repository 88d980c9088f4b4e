import type { KeyState } from './known-keys.js';
import type { Revocation } from './storage/records.js';
import { FOREVER } from './rotation-options.js';

/** One key of a rotating set, without its material. Dates are ISO 8601. */
export interface RotatingKeyInfo {
  /** The id that the key's tokens carry, and that `revoke` takes. */
  kid: string;
  /** The `algorithm` option that the key was made with. */
  algorithm: string;
  /** `next` is published, `active` signs or encrypts, and `retired` only verifies or decrypts. */
  state: 'next' | 'active' | 'retired' | 'revoked';
  /** When it was made. Of a revoked key, only `revokedAt` is kept. */
  createdAt?: string;
  /** When it began to sign or encrypt, or is planned to. */
  activatesAt?: string;
  /** When it stopped signing or encrypting. */
  retiredAt?: string;
  /** When a retired key stops verifying or decrypting. Absent for one that stays for ever. */
  expiresAt?: string;
  /** When it was revoked. */
  revokedAt?: string;
}

export function isoDate(time: number): string {
  return new Date(Math.min(time, FOREVER)).toISOString();
}

/** Newest first, and then the revoked keys. */
export function describeKeys(
  keys: readonly KeyState[],
  revocations: Iterable<Revocation>,
): RotatingKeyInfo[] {
  const listing = keys
    .toReversed()
    .map(
      ({ kid, policy, state, createdAt, activatesAt, retiredAt, keptUntil }): RotatingKeyInfo => ({
        kid,
        algorithm: policy.algorithm,
        state,
        createdAt: isoDate(createdAt),
        activatesAt: isoDate(activatesAt),
        ...(retiredAt !== undefined && { retiredAt: isoDate(retiredAt) }),
        ...(keptUntil < FOREVER && { expiresAt: isoDate(keptUntil) }),
      }),
    );
  for (const { kid, algorithm, at } of revocations) {
    listing.push({ kid, algorithm, state: 'revoked', revokedAt: isoDate(at) });
  }
  return listing;
}
