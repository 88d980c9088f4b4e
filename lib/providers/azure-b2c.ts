import { z } from 'zod';
import { quoteChoice } from '../tokens/checkers/registered-claims.js';
import { JoseError } from '../common/errors.js';
import type { JsonObject } from '../common/json.js';
import type { OneOrMany } from '../common/lists.js';
import { omittable, oneOrMany, text } from '../common/options.js';
import { quote } from '../common/text.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import {
  audienceOr,
  hostName,
  notAnAccessToken,
  ONLY_GUID,
  optionalNames,
  rule,
} from './preset-parts.js';

/** The options of `azureB2c`. */
export interface AzureB2cOptions extends PresetOverrides {
  /** The `<name>` of `<name>.onmicrosoft.com`. */
  tenantName: string | undefined;
  /** The directory's GUID. */
  tenantId: string | undefined;
  /** The user flows or custom policies to admit, such as `B2C_1_signin`. */
  policy: OneOrMany<string | undefined>;
  /** The API's own application ID. Give this or `audience`. */
  clientId?: OneOrMany<string | undefined>;
  /** A custom domain. Default: `<tenantName>.b2clogin.com`. */
  domain?: string;
  /** Default: `access`. `id` is for a back end that signs users in. */
  tokenUse?: 'access' | 'id';
}

const lowerCase = text.toLowerCase();

const shape = {
  tenantName: lowerCase.regex(/^[a-z\d]+$/, 'must be the <name> of <name>.onmicrosoft.com.'),
  tenantId: lowerCase.regex(ONLY_GUID, "must be the directory's GUID."),
  policy: oneOrMany(lowerCase.regex(/^b2c_1a?_[\w-]+$/, 'must start with B2C_1_ or B2C_1A_.')),
  clientId: optionalNames,
  domain: omittable(hostName('login.example.com')),
  tokenUse: omittable(z.enum(['access', 'id'])),
} satisfies OwnShape<AzureB2cOptions>;

/**
 * Loader options for the tokens of Azure AD B2C.
 *
 * @example
 * azureB2c({ tenantName: 'shop', tenantId, policy: 'B2C_1_signin', clientId })
 */
export function azureB2c(options: AzureB2cOptions): JwtLoaderOptions {
  return applyPreset('azureB2c', shape, options, (own) => {
    const { tenantName, tenantId, policy: policies, clientId, tokenUse = 'access' } = own;
    const origin = `https://${own.domain ?? `${tenantName}.b2clogin.com`}`;
    // Custom policies may each have keys of their own.
    const keys = policies.map((policy) => ({
      url: `${origin}/${tenantName}.onmicrosoft.com/${policy}/discovery/v2.0/keys`,
    }));
    const spellings = new Set([...policies, ...([options.policy].flat() as string[])]);
    return {
      keys: keys.length === 1 && keys[0] ? keys[0] : keys,
      signatureAlgorithms: ['RS256'],
      issuer: [
        `${origin}/${tenantId}/v2.0/`,
        ...[...spellings].map((policy) => `${origin}/tfp/${tenantId}/${policy}/v2.0/`),
      ],
      audience: audienceOr(clientId, 'azureB2c', options),
      claimCheckers: [
        rule('sub', ({ claims }) => {
          checkPolicy(claims.tfp ?? claims.acr, policies);
          checkUse(claims, tokenUse);
        }),
      ],
    };
  });
}

/** A tenant's policies share an issuer, and one of them may skip a second factor. */
function checkPolicy(policy: unknown, admitted: readonly string[]): void {
  if (typeof policy === 'string' && admitted.includes(policy.toLowerCase())) return;
  const message = `Wrong policy: expected ${quoteChoice(admitted)}, got ${quote(policy)}.`;
  throw new JoseError('invalid_claim', message);
}

/** Access tokens have a `nonce` too, so that tells nothing here. */
function checkUse({ azp, scp }: JsonObject, tokenUse: string): void {
  const isAccessToken = azp !== undefined || scp !== undefined;
  if (isAccessToken === (tokenUse === 'access')) return;
  throw isAccessToken
    ? new JoseError('invalid_claim', 'Expected an ID token, not an access token.')
    : notAnAccessToken('it has neither "azp" nor "scp"');
}
