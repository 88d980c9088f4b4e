import { isObject } from '../common/json.js';
import type { OneOrMany } from '../common/lists.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { fetched, PUBLIC_KEY_ALGORITHMS, webUrl } from './preset-parts.js';

/** The options of `oidc`. */
export interface OidcOptions extends PresetOverrides {
  /** Exactly as the provider writes it in `iss`, trailing slash included. */
  issuer: string | undefined;
  /** The API's identifier. `null` turns the check off. */
  audience: OneOrMany<string | undefined> | null;
}

const shape = { issuer: webUrl } satisfies OwnShape<OidcOptions, 'issuer'>;

/**
 * Loader options for any provider that publishes OpenID Connect or RFC 8414 metadata.
 *
 * @example
 * oidc({ issuer: 'https://idp.example', audience: 'https://api.example' })
 */
export function oidc(options: OidcOptions): JwtLoaderOptions {
  const loader = applyPreset('oidc', shape, options, ({ issuer }) => ({
    keys: { discover: fetched(issuer, 'oidc().issuer', options) },
    signatureAlgorithms: [...PUBLIC_KEY_ALGORITHMS],
    issuer,
    audience: options.audience,
  }));
  // Providers label an encrypted access token by what is inside it.
  if (isObject(loader.encryption)) loader.encryption = { cty: 'at+jwt', ...loader.encryption };
  return loader;
}
