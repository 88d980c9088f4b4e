import { checkers } from '../tokens/checkers/checkers.js';
import { JoseError } from '../common/errors.js';
import { isSameMediaType } from '../common/header.js';
import { isObject } from '../common/json.js';
import { toList } from '../common/lists.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';

const EVENT_TYPES = ['logout+jwt', 'secevent+jwt'];
/** RFC 8417 names each event by a URI. */
const EVENT_NAME = /^(https?:\/\/|urn:)/i;
/** Drafts wrote `events` as a list, which an app's own claim of that name can also be. */
const STANDARD_EVENT = /https?:\/\/schemas\.openid\.net\/|urn:ietf:params:/i;
const MESSAGE = 'This is a logout or security-event token, which signs nobody in.';

const CHECKS = {
  headerCheckers: [
    checkers.custom('typ', (typ) => {
      if (isEventType(typ)) throw new JoseError('invalid_header', MESSAGE);
      return true;
    }),
  ],
  claimCheckers: [
    checkers.custom(
      'events',
      (events, { claims }) => {
        // Apple's notifications have a form of their own, and no subject.
        if (claims.sub !== undefined && !namesAnEvent(events)) return true;
        throw new JoseError('invalid_claim', MESSAGE);
      },
      { optional: true },
    ),
  ],
};

/**
 * Providers sign logout and security-event tokens with the same keys, issuer and audience as the
 * tokens that sign users in. Only a loader whose `typ` asks for such tokens takes them.
 */
export function eventTokenChecks(typ: unknown): Partial<JwtLoaderOptions> {
  const types = toList(typ);
  return types.length > 0 && types.every(isEventType) ? {} : CHECKS;
}

function isEventType(typ: unknown): boolean {
  // The first test spares ordinary tokens the others.
  if (typeof typ !== 'string' || typ.length < 'logout+jwt'.length) return false;
  return EVENT_TYPES.some((type) => isSameMediaType(typ, type));
}

function namesAnEvent(events: unknown): boolean {
  if (isObject(events)) return Object.keys(events).some((name) => EVENT_NAME.test(name));
  return toList(events).some((name) => typeof name === 'string' && STANDARD_EVENT.test(name));
}
