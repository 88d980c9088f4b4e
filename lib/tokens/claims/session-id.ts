import { randomBytes } from 'node:crypto';

const SESSION_ID = /^ses1_[\w-]{22}$/;

/** Its prefix tells it from a provider's `sid`, for which a loader need not read the store. */
export function newSessionId(bytes: Buffer = randomBytes(16)): string {
  return `ses1_${bytes.toString('base64url')}`;
}

export function isSessionId(value: unknown): value is string {
  return typeof value === 'string' && SESSION_ID.test(value);
}
