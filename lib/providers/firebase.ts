import { z } from 'zod';
import type { Checker } from '../tokens/checkers/checker.js';
import { checkers } from '../tokens/checkers/checkers.js';
import { checkInPast, DEFAULT_CLOCK_TOLERANCE_MS } from '../tokens/checkers/registered-claims.js';
import { toMilliseconds } from '../common/duration.js';
import { JoseError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { omittable, text } from '../common/options.js';
import { quote } from '../common/text.js';
import { UNSIGNED } from '../tokens/jws/algorithms.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import type { JwtClaims } from '../tokens/claims/verified-jwt.js';
import { Jwk } from '../keys/jwk.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';

/** The options of `firebase` and `firebaseSessionCookie`. */
export interface FirebaseOptions extends PresetOverrides {
  /** The project's ID. */
  projectId: string | undefined;
  /** Admits this Identity Platform tenant alone. Without it, every tenant of the project gets in. */
  tenantId?: string;
  /** Accepts the Auth emulator's unsigned tokens, and no others. Anyone can forge them. Default: false. */
  emulator?: boolean;
}

/** The claims of a Firebase ID token or session cookie. */
export interface FirebaseClaims extends JwtClaims {
  /** The user's ID, which is unique within one tenant. */
  sub: string;
  /** A copy of `sub`. */
  uid: string;
  /** When the user signed in, in seconds. */
  auth_time: number;
  /** Trust it only with `email_verified`. */
  email?: string;
  /** Whether the user has shown that the address is theirs. */
  email_verified?: boolean;
  /** In E.164 form. */
  phone_number?: string;
  /** The display name. */
  name?: string;
  /** The URL of the user's photo. */
  picture?: string;
  /** How the user signed in, and to which Identity Platform tenant. */
  firebase: { sign_in_provider: string; tenant?: string; identities?: Record<string, unknown> };
}

export const MAX_UID_LENGTH = 128;

const shape = {
  projectId: text,
  tenantId: omittable(text),
  emulator: z.boolean().default(false),
} satisfies OwnShape<FirebaseOptions>;

/**
 * Loader options for Firebase ID tokens.
 *
 * @example
 * jwt: { loaders: { firebase: firebase({ projectId: 'my-project' }) } }
 */
export function firebase(options: FirebaseOptions): JwtLoaderOptions {
  return firebaseLoader('firebase', options, {
    issuerBase: 'https://securetoken.google.com/',
    url: 'https://www.googleapis.com/robot/v1/metadata/x509/securetoken@system.gserviceaccount.com',
  });
}

/**
 * Loader options for the session cookies that Firebase mints.
 *
 * @example
 * jwt: { loaders: { session: firebaseSessionCookie({ projectId: 'my-project' }) } },
 * guard: { global: true, tokenFrom: { cookie: '__session' } },
 */
export function firebaseSessionCookie(options: FirebaseOptions): JwtLoaderOptions {
  return firebaseLoader('firebaseSessionCookie', options, {
    issuerBase: 'https://session.firebase.google.com/',
    url: 'https://www.googleapis.com/identitytoolkit/v3/relyingparty/publicKeys',
  });
}

function firebaseLoader(
  name: string,
  options: FirebaseOptions,
  { issuerBase, url }: { issuerBase: string; url: string },
): JwtLoaderOptions {
  return applyPreset(name, shape, options, ({ projectId, tenantId, emulator }) => ({
    ...(emulator
      ? { keys: Jwk.fromMembers({ kty: 'none' }), signatureAlgorithms: [UNSIGNED] }
      : { keys: { url }, signatureAlgorithms: ['RS256'], requiredHeaders: ['kid'] }),
    issuer: issuerBase + projectId,
    audience: projectId,
    requiredClaims: ['iat'],
    claimCheckers: [
      checkers.custom('aud', isSingleAudience),
      checkers.custom(
        'sub',
        (sub) => typeof sub === 'string' && sub !== '' && sub.length <= MAX_UID_LENGTH,
      ),
      signedInBefore(toMilliseconds(options.clockTolerance) ?? DEFAULT_CLOCK_TOLERANCE_MS),
      ...(tenantId === undefined ? [] : [ofTenant(tenantId)]),
    ],
    subjectAlias: 'uid',
    // A refreshed ID token has a new `iat`, but the `auth_time` of the same login.
    loginTimeClaim: 'auth_time',
  }));
}

function isSingleAudience(audience: unknown): boolean {
  if (typeof audience === 'string') return true;
  throw new JoseError(
    'wrong_audience',
    `Firebase writes "aud" as one string, got ${quote(audience)}.`,
  );
}

function signedInBefore(toleranceMs: number): Checker {
  return checkers.custom('auth_time', (time, { now }) => {
    checkInPast('auth_time', time, now, toleranceMs);
    return true;
  });
}

function ofTenant(tenantId: string): Checker {
  return checkers.custom('firebase', (details) => {
    const tenant = isObject(details) ? details.tenant : undefined;
    if (tenant === tenantId) return true;
    throw new JoseError(
      'invalid_claim',
      `Wrong tenant: expected ${quote(tenantId)}, got ${quote(tenant)}.`,
    );
  });
}
