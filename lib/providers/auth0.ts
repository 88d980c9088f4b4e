import type { OneOrMany } from '../common/lists.js';
import { oneOrMany } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { checkClient, checkNotIdToken, hostName, optionalNames, rule } from './preset-parts.js';

/** The options of `auth0`. */
export interface Auth0Options extends PresetOverrides {
  /** The domains of one tenant: its own, and any custom ones. Keys come from the first. */
  domain: OneOrMany<string | undefined>;
  /** The API's identifier. */
  audience: OneOrMany<string | undefined>;
  /** Admits tokens that were issued to these applications alone. */
  clientId?: OneOrMany<string | undefined>;
}

const issuerOfDomain = hostName('example.eu.auth0.com').transform((host) => `https://${host}/`);

const shape = {
  domain: oneOrMany(issuerOfDomain),
  clientId: optionalNames,
} satisfies OwnShape<Auth0Options>;

/**
 * Loader options for Auth0's access tokens, in its own profile or in RFC 9068's.
 *
 * @example
 * auth0({ domain: 'example.eu.auth0.com', audience: 'https://api.example' })
 */
export function auth0(options: Auth0Options): JwtLoaderOptions {
  return applyPreset('auth0', shape, options, ({ domain: issuers, clientId }) => ({
    keys: { url: `${issuers[0]}.well-known/jwks.json` },
    signatureAlgorithms: ['RS256', 'PS256'],
    issuer: issuers,
    audience: options.audience,
    claimCheckers: [
      rule('sub', ({ claims }) => {
        checkNotIdToken(claims);
        if (clientId) checkClient(claims.azp ?? claims.client_id, clientId);
      }),
    ],
  }));
}
