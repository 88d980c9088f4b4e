import { JoseError } from '../../common/errors.js';
import { JwkSet } from '../jwk-set.js';
import type { KeyOperation } from '../key-fit.js';
import type { KeyRequirements } from '../key-recipes.js';

/** The state of a key set. It has the shape of one entry of a `@nestjs/terminus` result. */
export interface KeySetHealth {
  /** `down` when the set cannot serve keys. */
  status: 'up' | 'down';
  /** `stale`: the last refresh failed, and older keys serve. `idle`: nothing has asked for keys yet. */
  state: 'fresh' | 'stale' | 'idle' | 'unavailable';
  /** Since when refreshes have failed, in ISO 8601. */
  staleSince?: string;
  /** When a rotating set's next key takes over, in ISO 8601. */
  nextRotation?: string;
  /** Milliseconds that this clock is ahead of the store, or behind if negative. Absent if they agree. */
  clockSkew?: number;
  /** Why the last refresh failed, or else how the clocks disagree. */
  message?: string;
}

/**
 * What builders and loaders ask for keys. Extend it to take keys from somewhere else: only
 * `getKeys` is required.
 *
 * @example
 * class VaultKeys extends KeySource {
 *   private keys?: JwkSet;
 *   async getKeys() {
 *     return (this.keys ??= await JwkSet.from(await vault.read('jwks')));
 *   }
 * }
 */
export abstract class KeySource {
  /**
   * The keys that verify or decrypt now. `kid` is the one that a token asks for, so that a source
   * can look for a key it does not know. It is untrusted text.
   */
  abstract getKeys(kid?: string): Promise<JwkSet>;

  /**
   * The keys to sign or encrypt with, best first. `validUntil` is when the token at hand expires,
   * in milliseconds, if it does.
   */
  getActiveKeys(_validUntil?: number): Promise<JwkSet> {
    return this.getKeys();
  }

  /** The state of the source, with no I/O. Default: `up` and `fresh`. */
  health(): KeySetHealth {
    return { status: 'up', state: 'fresh' };
  }

  /** Runs at the module's start-up. A rejection stops the app. */
  async start(): Promise<void> {}

  /** Stops background work. The module calls it at shutdown. */
  async close(): Promise<void> {}

  /** @internal What `getKeys` would give, if that needs no waiting: the path of most requests. */
  peekKeys(_kid?: string): JwkSet | undefined {
    return undefined;
  }

  /** @internal Says why this source can never serve these algorithms, if that is known up front. */
  misfit(_algorithms: readonly KeyRequirements[], _operation: KeyOperation): string | undefined {
    return undefined;
  }

  /** @internal A loader accepts tokens this long after they expire, so their keys must outlast that. */
  allowForTolerance(_toleranceMs: number): void {}

  /** @internal The longest that a JWKS endpoint may let clients cache these keys, in milliseconds. */
  get maxCacheAge(): number {
    return Infinity;
  }
}

/** `getKeys`, for a source that may be a user's own, and give anything. */
export async function askForKeys(source: KeySource, kid: string | undefined): Promise<JwkSet> {
  try {
    const keys: unknown = await source.getKeys(kid);
    if (keys instanceof JwkSet) return keys;
    throw new JoseError('keys_unavailable', "The key source's getKeys() gave no JwkSet.");
  } catch (error) {
    return asKeysOutage(error);
  }
}

/** A user's own source may fail with anything. */
export function asKeysOutage(cause: unknown): never {
  if (cause instanceof JoseError) throw cause;
  throw new JoseError('keys_unavailable', 'The key source failed.', { cause });
}
