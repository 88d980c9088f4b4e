import { checkers } from '../tokens/checkers/checkers.js';
import type { OneOrMany } from '../common/lists.js';
import { oneOrMany, text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { optionalNames } from './preset-parts.js';

/** The options of `googleIap`. */
export interface GoogleIapOptions extends PresetOverrides {
  /** Your resource, such as `/projects/<number>/global/backendServices/<ID>`. */
  audience: OneOrMany<string | undefined>;
  /** Admits accounts of these Workspace domains alone, by the `hd` claim. Default: any. */
  hostedDomain?: OneOrMany<string | undefined>;
}

const resource = text.regex(
  /^\/projects\/\d+\/(apps|global\/backendServices|[a-z\d-]+\/backendServices|locations\/[a-z\d-]+\/services)\/[^/\s]+$/,
  'must be /projects/<number>/ and then apps/<project ID>, global/backendServices/<ID> or locations/<region>/services/<name>.',
);

const shape = {
  // Every customer's tokens have the same issuer and keys, so this cannot be null.
  audience: oneOrMany(resource),
  hostedDomain: optionalNames,
} satisfies OwnShape<GoogleIapOptions, 'audience'>;

/**
 * Loader options for Google's Identity-Aware Proxy, whose tokens the guard reads from
 * `X-Goog-IAP-JWT-Assertion`.
 *
 * @example
 * googleIap({ audience: '/projects/1234/global/backendServices/5678' })
 */
export function googleIap(options: GoogleIapOptions): JwtLoaderOptions {
  return applyPreset('googleIap', shape, options, ({ audience, hostedDomain }) => ({
    keys: { url: 'https://www.gstatic.com/iap/verify/public_key-jwk' },
    signatureAlgorithms: ['ES256'],
    issuer: 'https://cloud.google.com/iap',
    audience,
    clockTolerance: '30s',
    requiredClaims: ['sub', 'iat'],
    claimCheckers: hostedDomain ? [checkers.oneOf('hd', hostedDomain)] : [],
    tokenHeader: 'x-goog-iap-jwt-assertion',
  }));
}
