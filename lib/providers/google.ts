import { checkers } from '../tokens/checkers/checkers.js';
import type { OneOrMany } from '../common/lists.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { audienceOr, optionalNames } from './preset-parts.js';

/** The options of `google`. */
export interface GoogleOptions extends PresetOverrides {
  /** Your OAuth client IDs. Give this or `audience`. */
  clientId?: OneOrMany<string | undefined>;
  /** Admits accounts of these Workspace domains alone, by the `hd` claim. */
  hostedDomain?: OneOrMany<string | undefined>;
}

const shape = {
  clientId: optionalNames,
  hostedDomain: optionalNames,
} satisfies OwnShape<GoogleOptions>;

/**
 * Loader options for Google's ID tokens.
 *
 * @example
 * google({ clientId: process.env.GOOGLE_CLIENT_ID, hostedDomain: 'example.com' })
 */
export function google(options: GoogleOptions): JwtLoaderOptions {
  return applyPreset('google', shape, options, ({ clientId, hostedDomain }) => ({
    keys: { url: 'https://www.googleapis.com/oauth2/v3/certs' },
    signatureAlgorithms: ['RS256'],
    issuer: ['https://accounts.google.com', 'accounts.google.com'],
    audience: audienceOr(clientId, 'google', options),
    maxAge: '24h',
    requiredClaims: ['sub'],
    claimCheckers: hostedDomain ? [checkers.oneOf('hd', hostedDomain)] : [],
  }));
}
