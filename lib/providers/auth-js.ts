import { hkdfSync } from 'node:crypto';
import { z } from 'zod';
import type { OneOrMany } from '../common/lists.js';
import { omittable, oneOrMany, text } from '../common/options.js';
import { cookieNames } from '../common/request-view.js';
import type { EncryptedJwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { withNote } from '../keys/sources/resolve-keys.js';
import { Jwk } from '../keys/jwk.js';
import { thumbprintOf } from '../keys/jwk-members.js';
import { applyPreset, type OwnShape } from './preset.js';

/** The options of `authJs`. */
export interface AuthJsOptions extends Partial<EncryptedJwtLoaderOptions> {
  /** `AUTH_SECRET`, or `NEXTAUTH_SECRET` in version 4. List several while you rotate it. */
  secret: OneOrMany<string | undefined>;
  /** The major version of `next-auth`. Everything built on `@auth/core` is 5. Default: 5. */
  version?: 4 | 5;
  /** The session cookie's full name. Default: the library's, with and without `__Secure-`. */
  cookieName?: OneOrMany<string>;
}

const MIN_SECRET_LENGTH = 32;
const WEAK_SECRET = `come from a secret of under ${MIN_SECRET_LENGTH} characters, and whoever guesses it can be any user. Make one with "openssl rand -base64 33".`;

const VERSIONS = {
  4: { cookie: 'next-auth.session-token', enc: 'A256GCM', keyOf: version4Key },
  5: { cookie: 'authjs.session-token', enc: 'A256CBC-HS512', keyOf: version5Key },
};

const shape = {
  secret: oneOrMany(text),
  version: z.literal([4, 5]).default(5),
  cookieName: omittable(cookieNames),
} satisfies OwnShape<AuthJsOptions>;

/**
 * Loader options for the session cookies of Auth.js and NextAuth.js, with the `jwt` strategy.
 *
 * @example
 * authJs({ secret: process.env.AUTH_SECRET })
 */
export function authJs(options: AuthJsOptions): EncryptedJwtLoaderOptions {
  return applyPreset<typeof shape, EncryptedJwtLoaderOptions>('authJs', shape, options, (own) => {
    const { cookie, enc, keyOf } = VERSIONS[own.version];
    const { secret: secrets, cookieName: names = [`__Secure-${cookie}`, cookie] } = own;
    const keys = secrets.flatMap((secret) => names.map((name) => keyOf(secret, name)));
    const isWeak = secrets.some((secret) => secret.length < MIN_SECRET_LENGTH);
    return {
      encryption: {
        encryptedOnly: true,
        keys: withNote(keys, isWeak ? { warning: WEAK_SECRET } : {}),
        keyEncryptionAlgorithms: ['dir'],
        contentEncryptionAlgorithms: [enc],
      },
      issuer: null,
      audience: null,
      clockTolerance: '15s',
      // Version 4 can seal the cookies of an unfinished sign-in under the same key.
      requiredClaims: own.version === 4 ? [options.subjectClaim ?? 'sub'] : [],
      tokenFrom: names.map((name) => ({ cookie: name, chunked: true })),
    };
  });
}

function version4Key(secret: string): Jwk {
  const info = 'NextAuth.js Generated Encryption Key';
  return Jwk.fromSecret(Buffer.from(hkdfSync('sha256', secret, '', info, 32)));
}

function version5Key(secret: string, cookie: string): Jwk {
  const info = `Auth.js Generated Encryption Key (${cookie})`;
  const key = Jwk.fromSecret(Buffer.from(hkdfSync('sha256', secret, cookie, info, 64)));
  return key.with({ kid: thumbprintOf(key.toJSON(), 'sha512') });
}
