import type { OneOrMany } from '../common/lists.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { audienceOr, optionalNames } from './preset-parts.js';

/** The options of `apple`. */
export interface AppleOptions extends PresetOverrides {
  /** Bundle IDs for native apps, Services IDs for the web and Android. Give this or `audience`. */
  clientId?: OneOrMany<string | undefined>;
}

const shape = { clientId: optionalNames } satisfies OwnShape<AppleOptions>;

/**
 * Loader options for the identity tokens of Sign in with Apple.
 *
 * @example
 * apple({ clientId: ['com.example.app', 'com.example.web'] })
 */
export function apple(options: AppleOptions): JwtLoaderOptions {
  return applyPreset('apple', shape, options, ({ clientId }) => ({
    keys: { url: 'https://appleid.apple.com/auth/keys' },
    signatureAlgorithms: ['RS256'],
    issuer: 'https://appleid.apple.com',
    audience: audienceOr(clientId, 'apple', options),
    requiredClaims: ['sub'],
  }));
}
