import { describeDuration } from './duration.js';
import { JoseError } from './errors.js';

/** For `.catch`: a user's own `Store` may reject with anything. */
export function asStoreOutage(cause: unknown): never {
  if (cause instanceof JoseError) throw cause;
  throw new JoseError('store_unavailable', 'The store failed.', { cause });
}

/** The `onTimeout` of `within` for a call to a store. `who` starts the message. */
export function noAnswer(who: string, timeoutMs: number): () => never {
  return () => {
    const message = `${who} did not answer within ${describeDuration(timeoutMs)}.`;
    throw new JoseError('store_unavailable', message);
  };
}
