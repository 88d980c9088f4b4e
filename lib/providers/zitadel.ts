import { isObject } from '../common/json.js';
import type { OneOrMany } from '../common/lists.js';
import { oneOrMany, text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import {
  baseUrl,
  checkClient,
  checkNotIdToken,
  fetched,
  optionalNames,
  PUBLIC_KEY_ALGORITHMS,
  rule,
} from './preset-parts.js';

/** The options of `zitadel`. */
export interface ZitadelOptions extends PresetOverrides {
  /** The instance's URL. */
  issuer: string | undefined;
  /** The project's ID: the audience, and the one whose roles count. */
  projectId: string | undefined;
  /** Only roles that were granted in these organizations count. `null` counts those of any. */
  organizationId: OneOrMany<string | undefined> | null;
  /** Admits tokens that were issued to these applications alone. Default: any. */
  clientId?: OneOrMany<string | undefined>;
}

const shape = {
  issuer: baseUrl,
  projectId: text,
  organizationId: oneOrMany(text).nullable(),
  clientId: optionalNames,
} satisfies OwnShape<ZitadelOptions, 'issuer'>;

/**
 * Loader options for Zitadel's JWT access tokens.
 *
 * @example
 * zitadel({ issuer: 'https://example.zitadel.cloud', projectId: '2231', organizationId: '1180' })
 */
export function zitadel(options: ZitadelOptions): JwtLoaderOptions {
  return applyPreset('zitadel', shape, options, (own) => {
    const { issuer, projectId, organizationId, clientId } = own;
    return {
      keys: { url: `${fetched(issuer, 'zitadel().issuer', options)}/oauth/v2/keys` },
      signatureAlgorithms: [...PUBLIC_KEY_ALGORITHMS],
      issuer,
      audience: projectId,
      claimCheckers: [
        rule('sub', ({ claims }) => {
          checkNotIdToken(claims);
          if (clientId) checkClient(claims.client_id ?? claims.azp, clientId);
        }),
      ],
      // The claim with no ID in its name has the roles of the client's project, which may be another.
      rolesClaim: (claims) =>
        rolesIn(claims[`urn:zitadel:iam:org:project:${projectId}:roles`], organizationId),
    };
  });
}

/** The claim maps each role to the organizations in which it holds. */
function rolesIn(claim: unknown, organizations: readonly string[] | null): string[] {
  const counts = (id: string): boolean => organizations?.includes(id) ?? true;
  return [claim]
    .flat()
    .flatMap((grants) => (isObject(grants) ? Object.entries(grants) : []))
    .filter(([, places]) => isObject(places) && Object.keys(places).some(counts))
    .map(([role]) => role);
}
