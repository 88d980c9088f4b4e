import { sign, type SignKeyObjectInput } from 'node:crypto';
import { promisify } from 'node:util';
import { processUptime } from '../../common/clock.js';

const signInThreadPool = promisify(sign);

const TURN_BUDGET_MS = 4;
/** One signature with a larger key would overrun the budget by itself. */
const MAX_INLINE_BITS = 2048;

/** One budget for the process, which has one event loop. */
let spentThisTurn = 0;

/**
 * An RSA signature can take a millisecond, and a trip to the thread pool adds a sixth to it. So
 * each turn of the event loop signs in place for a moment, and sends the rest to the pool.
 */
export function signWithRsa(
  hash: string,
  data: Uint8Array,
  input: SignKeyObjectInput,
  bits: number,
): Uint8Array | Promise<Uint8Array> {
  if (bits > MAX_INLINE_BITS || spentThisTurn >= TURN_BUDGET_MS)
    return signInThreadPool(hash, data, input);
  if (spentThisTurn === 0) setImmediate(() => (spentThisTurn = 0));
  const start = processUptime();
  const signature = sign(hash, data, input);
  spentThisTurn += processUptime() - start;
  return signature;
}
