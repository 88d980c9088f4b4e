import { z } from 'zod';
import { DAY, type Duration, SECOND } from '../../common/duration.js';
import type { OneOrMany } from '../../common/lists.js';
import {
  duration,
  omittable,
  oneOrMany,
  optionsOf,
  positiveInteger,
  type ShapeOf,
  text,
} from '../../common/options.js';
import {
  isSecureUrl,
  type RequestOptions,
  requestOptions,
} from '../../keys/sources/remote/remote-options.js';
import type { OpaqueLoaderOptions } from './opaque-loader.js';

/** What `introspection` takes. It needs `issuer`, `url` or both. */
export interface IntrospectionOptions
  extends RequestOptions, Pick<OpaqueLoaderOptions, 'tokenFrom' | 'rolesClaim' | 'scopesClaim'> {
  /** The server, exactly as its metadata names it. An answer's `iss` must be the same. */
  issuer?: string | undefined;
  /** The introspection endpoint. Default: the one in the issuer's metadata. */
  url?: string | undefined;
  /** This API's own client at the server. */
  clientId: string | undefined;
  /** That client's secret. */
  clientSecret: string | undefined;
  /** How the secret is sent. Default: `'client_secret_basic'`. */
  authMethod?: 'client_secret_basic' | 'client_secret_post';
  /** `aud` must hold one of these. `null` turns the check off. */
  audience: OneOrMany<string | undefined> | null;
  /**
   * `false` takes an answer that does not say what kind of token it is about. Set it only if the
   * server's refresh tokens lack your audience. Default: `true`.
   */
  requireTokenType?: boolean;
  /** How long a good answer is kept, and so how late a revocation shows. Default: 10 s. */
  cacheFor?: Duration;
  /** The most that kept answers take up. Default: 8 MiB. */
  cacheBytes?: number;
  /** Takes plain http beyond loopback, which shows tokens to whoever is on the path. Default: `false`. */
  allowHttp?: boolean;
}

const INSECURE =
  'must be an https URL (or http on loopback) with no credentials in it. For http inside a network that you trust, set allowHttp.';

export const introspectionSchema = optionsOf({
  issuer: omittable(text),
  url: omittable(text),
  clientId: text,
  clientSecret: text,
  authMethod: z.enum(['client_secret_basic', 'client_secret_post']).default('client_secret_basic'),
  audience: oneOrMany(text).nullable(),
  requireTokenType: z.boolean().default(true),
  cacheFor: duration({ max: DAY }).default(10 * SECOND),
  cacheBytes: positiveInteger.default(8 * 1024 * 1024),
  allowHttp: z.boolean().default(false),
  // The loader validates these.
  tokenFrom: z.unknown().optional(),
  rolesClaim: z.unknown().optional(),
  scopesClaim: z.unknown().optional(),
  ...requestOptions,
} satisfies ShapeOf<IntrospectionOptions>).superRefine((settings, context) => {
  const refuse = (name: string, message: string): void =>
    context.addIssue({ code: 'custom', path: [name], message });
  // An issuer beside a `url` is only compared, so it may be any text.
  const fetched = settings.url === undefined ? 'issuer' : 'url';
  if (settings[fetched] === undefined) refuse(fetched, 'is missing. Give issuer or url.');
  else if (!isSecureUrl(settings[fetched], settings.allowHttp)) refuse(fetched, INSECURE);
  if (!settings.audience && !settings.requireTokenType)
    refuse('requireTokenType', 'must stay true with no audience, or refresh tokens would pass.');
});

export type IntrospectionSettings = z.output<typeof introspectionSchema>;
