import { z } from 'zod';
import { DAY, type Duration, SECOND } from '../../common/duration.js';
import type { JoseHeader } from '../../common/header.js';
import type { OneOrMany } from '../../common/lists.js';
import {
  duration,
  objectOf,
  omittable,
  oneOrMany,
  optionsOf,
  present,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
  text,
} from '../../common/options.js';
import type { SignatureAlgorithmInput } from '../jws/signature-algorithm.js';
import type { KeysInput } from '../../keys/sources/resolve-keys.js';
import type { JwtEncryptionOptions } from './jwt-encrypter.js';

/** What a builder writes into a token, and one call can override. */
export interface TokenOptions {
  /** The `iss` claim. Default, and with `null`: none. */
  issuer?: string | null;
  /** The `aud` claim. Default, and with `null`: none. */
  audience?: OneOrMany<string> | null;
  /** How long a token lasts. Default: 15 min. */
  expiresIn?: Duration;
  /** Sets `nbf` this long after `iat`. Default: no `nbf`. */
  notBefore?: Duration;
  /** The `typ` header. Default: `JWT`. */
  typ?: string;
  /** More parameters for the protected header. Default: none. */
  header?: JoseHeader;
}

/** The options of a `JwtBuilder`. */
export interface JwtBuilderOptions extends TokenOptions, ServiceOptions {
  /** The first of these keys that fits the algorithm signs. */
  keys: KeysInput;
  /** The `alg` of the signature. */
  algorithm: SignatureAlgorithmInput;
  /** Encrypts each token after signing it. Default: none. */
  encryption?: JwtEncryptionOptions;
}

/** What one call can change. */
export interface JwtOverrides extends TokenOptions {
  /** Signs with these keys. Default: the builder's. */
  keys?: KeysInput;
  /** The token's id. Default: a new UUID. */
  jti?: string;
  /** Binds the token to a DPoP key: the proof from `DpopVerifier`, or any `{ jkt }`. */
  bindTo?: { jkt: string };
}

// Longer than this is a point in time given where a length of time was meant.
const lifetime = duration({ min: SECOND, max: 20 * 366 * DAY });

const tokenOptions = {
  issuer: omittable(text.nullable()),
  audience: omittable(oneOrMany(text).nullable()),
  notBefore: duration({ max: 20 * 366 * DAY }).optional(),
  header: objectOf<JoseHeader>()
    .refine(
      (header) => ['alg', 'kid', 'typ', 'b64'].every((name) => !Object.hasOwn(header, name)),
      'may not set alg, kid, typ or b64: the builder owns them.',
    )
    .optional(),
};

export const jwtBuilderSchema = optionsOf({
  keys: present<KeysInput>(),
  algorithm: present(),
  expiresIn: omittable(lifetime),
  typ: text.default('JWT'),
  encryption: objectOf<JwtEncryptionOptions>().optional(),
  ...tokenOptions,
  ...serviceOptions,
} satisfies ShapeOf<JwtBuilderOptions>);

export const overridesSchema = optionsOf({
  keys: present<KeysInput>().optional(),
  expiresIn: lifetime.optional(),
  typ: text.optional(),
  jti: text.optional(),
  bindTo: omittable(
    z.object({ jkt: z.string().regex(/^[\w-]{43}$/, 'must be a SHA-256 thumbprint.') }),
  ),
  ...tokenOptions,
} satisfies ShapeOf<JwtOverrides>);

export type JwtBuilderSettings = z.output<typeof jwtBuilderSchema>;
export type OverrideSettings = z.output<typeof overridesSchema>;
