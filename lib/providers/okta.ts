import type { OneOrMany } from '../common/lists.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import {
  baseUrl,
  checkClient,
  fetched,
  notAnAccessToken,
  optionalNames,
  rule,
} from './preset-parts.js';

/** The options of `okta`. */
export interface OktaOptions extends PresetOverrides {
  /** A custom authorization server, such as `https://example.okta.com/oauth2/default`. */
  issuer: string | undefined;
  /** That server's audience, such as `api://default`. */
  audience: OneOrMany<string | undefined>;
  /** Admits tokens that were issued to these applications alone, by `cid`. Default: any. */
  clientId?: OneOrMany<string | undefined>;
}

const shape = {
  issuer: baseUrl.refine(
    (url) => /\/oauth2\/[\w-]+$/.test(url),
    "must end in /oauth2/<server id>. Only Okta can verify the org server's access tokens: use introspection().",
  ),
  clientId: optionalNames,
} satisfies OwnShape<OktaOptions, 'issuer'>;

/**
 * Loader options for the access tokens of an Okta authorization server.
 *
 * @example
 * okta({ issuer: 'https://example.okta.com/oauth2/default', audience: 'api://default' })
 */
export function okta(options: OktaOptions): JwtLoaderOptions {
  return applyPreset('okta', shape, options, ({ issuer, clientId }) => ({
    keys: { url: `${fetched(issuer, 'okta().issuer', options)}/v1/keys` },
    signatureAlgorithms: ['RS256'],
    issuer,
    audience: options.audience,
    claimCheckers: [
      rule('sub', ({ claims }) => {
        if (claims.cid === undefined) throw notAnAccessToken('it has no "cid"');
        if (clientId) checkClient(claims.cid, clientId);
      }),
    ],
    rolesClaim: 'groups',
    scopesClaim: 'scp',
  }));
}
