import { describeType, readInteger, readText } from '../../common/driver-values.js';
import { JoseError } from '../../common/errors.js';

export function textOf(reply: unknown): string {
  return readText(reply) ?? refuse(reply);
}

export function integerOf(reply: unknown): number {
  return readInteger(reply) ?? refuse(reply);
}

export function listOf(reply: unknown): unknown[] {
  return Array.isArray(reply) ? reply : refuse(reply);
}

/** For a write that Redis cannot decline. */
export function confirmed(reply: unknown): true {
  return readText(reply) === 'OK' || refuse(reply);
}

/** Guessing could read a revoked token as a good one. */
function refuse(reply: unknown): never {
  throw new JoseError(
    'store_unavailable',
    `The Redis client's reply (${describeType(reply)}) does not fit the command. Give ` +
      'RedisStore a client whose commands give promises: not one with legacyMode or from ' +
      'legacy(), and no pipeline or transaction.',
  );
}
