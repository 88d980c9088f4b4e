import { checkers } from '../tokens/checkers/checkers.js';
import type { OneOrMany } from '../common/lists.js';
import { text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import {
  audienceOr,
  baseUrl,
  checkClient,
  fetched,
  optionalNames,
  PUBLIC_KEY_ALGORITHMS,
  rule,
} from './preset-parts.js';

/** The options of `keycloak`. */
export interface KeycloakOptions extends PresetOverrides {
  /** The server as browsers reach it, with `/auth` on installations that have it. */
  url: string | undefined;
  /** The realm's name. */
  realm: string | undefined;
  /** The server as this app reaches it, for its keys. Default: `url`. */
  internalUrl?: string;
  /** Admits tokens that these clients asked for, by `azp`. Give this, `audience` or both. */
  clientId?: OneOrMany<string | undefined>;
}

const serverUrl = baseUrl.refine(
  (url) => !url.includes('/realms/'),
  'must end before "/realms". The realm has its own option.',
);

const shape = {
  url: serverUrl,
  realm: text,
  internalUrl: serverUrl.optional(),
  clientId: optionalNames,
} satisfies OwnShape<KeycloakOptions>;

/**
 * Loader options for the access tokens of a Keycloak realm.
 *
 * @example
 * keycloak({ url: 'https://sso.example', realm: 'shop', audience: 'orders-api' })
 */
export function keycloak(options: KeycloakOptions): JwtLoaderOptions {
  return applyPreset('keycloak', shape, options, ({ url, realm, internalUrl = url, clientId }) => {
    const path = `/realms/${encodeURIComponent(realm)}`;
    const server = fetched(
      internalUrl,
      `keycloak().${options.internalUrl ? 'internalUrl' : 'url'}`,
      options,
    );
    return {
      keys: { url: `${server}${path}/protocol/openid-connect/certs` },
      signatureAlgorithms: [...PUBLIC_KEY_ALGORITHMS],
      issuer: url + path,
      // Without an audience mapper, `aud` is absent or just "account".
      audience: audienceOr(clientId && null, 'keycloak', options),
      claimCheckers: [
        // The same keys sign ID and logout tokens, which say so in this claim.
        checkers.oneOf('typ', ['Bearer', 'DPoP'], { optional: true }),
        ...(clientId ? [rule('iss', ({ claims }) => checkClient(claims.azp, clientId))] : []),
      ],
      rolesClaim: 'realm_access.roles',
    };
  });
}
