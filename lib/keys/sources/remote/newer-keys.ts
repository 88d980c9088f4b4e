import { JoseError } from '../../../common/errors.js';
import type { JwkSet } from '../../jwk-set.js';
import { askForKeys, type KeySource } from '../key-source.js';

/** A symbol, so that it cannot collide with a method of a user's own source. */
export const REFETCH = Symbol('refetch');

/**
 * Why a token has keys fetched out of schedule. Any stranger's token can, so each cause is rationed,
 * and on its own: a forgery of one kind must not keep out a real key of the other.
 */
export type RefetchCause = 'unknownKid' | 'badSignature';

/** By the distance, so that a clock set back does not prolong the cooldown. */
export function isCoolingDown(since: number, now: number, cooldown: number): boolean {
  return Math.abs(now - since) < cooldown;
}

/** A source whose provider may replace a key and keep its name. */
export interface Refetching {
  /** Gives undefined when there is nothing to wait for. Never rejects. */
  [REFETCH](kid: string | undefined): Promise<unknown> | undefined;
}

export function refetch(source: KeySource, kid: string | undefined): Promise<unknown> | undefined {
  return (source as Partial<Refetching>)[REFETCH]?.(kid);
}

/**
 * Call it with the error of verifying against `tried`. It gives the keys for one more try, or
 * throws that error again: at once where it can, and else by rejecting.
 */
export function newerKeysOrThrow(
  error: unknown,
  source: KeySource,
  tried: JwkSet,
  kid: string | undefined,
): Promise<JwkSet> {
  const isMiss =
    error instanceof JoseError && ['bad_signature', 'unknown_key'].includes(error.code);
  const fetching = isMiss ? refetch(source, kid) : undefined;
  if (!fetching) throw error;
  return fetching.then(async () => {
    // If that fetch has dropped the kid, asking for it would spend the other cause's refetch too.
    const keys = source.peekKeys() ?? (await askForKeys(source, kid));
    if (keys === tried) throw error;
    return keys;
  });
}
