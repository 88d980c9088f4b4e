import { z } from 'zod';
import { checkers } from '../tokens/checkers/checkers.js';
import { JoseError } from '../common/errors.js';
import type { OneOrMany } from '../common/lists.js';
import { text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { rule } from './preset-parts.js';

/** The options of `cloudflareAccess`. */
export interface CloudflareAccessOptions extends PresetOverrides {
  /** The `<team>` of `<team>.cloudflareaccess.com`, or that whole domain. */
  team: string | undefined;
  /** The application's AUD tag. */
  audience: OneOrMany<string | undefined>;
  /** Admits service tokens, which have an empty `sub` and a `common_name`. Default: false. */
  allowServiceTokens?: boolean;
}

const TEAM = /^(?:https:\/\/)?([a-z\d-]+)(?:\.cloudflareaccess\.com\/?)?$/;

const shape = {
  team: text
    .toLowerCase()
    .regex(TEAM, 'must be the <team> of <team>.cloudflareaccess.com.')
    .transform((team) => team.replace(TEAM, '$1')),
  allowServiceTokens: z.boolean().default(false),
} satisfies OwnShape<CloudflareAccessOptions>;

/**
 * Loader options for Cloudflare Access, whose tokens the guard reads from `Cf-Access-Jwt-Assertion`.
 *
 * @example
 * cloudflareAccess({ team: 'example', audience: process.env.ACCESS_AUD })
 */
export function cloudflareAccess(options: CloudflareAccessOptions): JwtLoaderOptions {
  return applyPreset('cloudflareAccess', shape, options, ({ team, allowServiceTokens }) => ({
    keys: { url: `https://${team}.cloudflareaccess.com/cdn-cgi/access/certs` },
    signatureAlgorithms: ['RS256'],
    issuer: `https://${team}.cloudflareaccess.com`,
    audience: options.audience,
    claimCheckers: [
      // The other type is the session of the whole team.
      checkers.equals('type', 'app', { optional: true }),
      rule('sub', ({ claims }) => {
        if (claims.sub !== '' || (allowServiceTokens && claims.common_name)) return;
        const cause = claims.common_name
          ? 'a service token, and allowServiceTokens is not set'
          : 'of nobody';
        throw new JoseError('invalid_claim', `"sub" is empty: the token is ${cause}.`);
      }),
    ],
    tokenHeader: 'cf-access-jwt-assertion',
  }));
}
