import { z } from 'zod';
import { checkers } from '../tokens/checkers/checkers.js';
import { configError } from '../common/errors.js';
import type { OneOrMany } from '../common/lists.js';
import { omittable, oneOrMany, text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { type KeysInput, withNote } from '../keys/sources/resolve-keys.js';
import { isSecureUrl } from '../keys/sources/remote/remote-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { AWS_GOV_REGION, AWS_REGION, checkClient, rule } from './preset-parts.js';

/** The options of `cognito`. */
export interface CognitoOptions extends PresetOverrides {
  /** Such as `eu-west-1_AbCdEf123`. */
  userPoolId: string | undefined;
  /** The app clients to admit. `null` admits every client of the pool. */
  clientId: OneOrMany<string | undefined> | null;
  /** Default: `access`. */
  tokenUse?: OneOrMany<'access' | 'id'>;
}

const shape = {
  userPoolId: text.regex(
    /^[a-z]+(-[a-z]+)+-\d+_[A-Za-z\d]+$/,
    "must be a user pool ID such as 'eu-west-1_AbCdEf123'.",
  ),
  clientId: oneOrMany(text).nullable(),
  tokenUse: omittable(oneOrMany(z.enum(['access', 'id']))),
} satisfies OwnShape<CognitoOptions>;

/**
 * Loader options for the tokens of an Amazon Cognito user pool.
 *
 * @example
 * cognito({ userPoolId: 'eu-west-1_AbCdEf123', clientId: process.env.COGNITO_CLIENT_ID })
 */
export function cognito(options: CognitoOptions): JwtLoaderOptions {
  return applyPreset('cognito', shape, options, ({ userPoolId, clientId, tokenUse }) => {
    return {
      keys: options.keys ?? keysOf(userPoolId, options),
      signatureAlgorithms: ['RS256'],
      issuer: issuersOf(userPoolId),
      // Access tokens have no `aud`, so the rule below checks the client.
      audience: null,
      claimCheckers: [
        checkers.oneOf('token_use', tokenUse ?? ['access']),
        rule('sub', ({ claims }) => {
          const client = claims.token_use === 'id' ? claims.aud : claims.client_id;
          if (clientId) checkClient(client, clientId);
        }),
      ],
      rolesClaim: 'cognito:groups',
      // A refreshed token has a new `iat`, but the `auth_time` of the same login.
      loginTimeClaim: 'auth_time',
    };
  });
}

function issuersOf(userPoolId: string): string[] {
  const pool = `cognito-idp.${userPoolId.split('_')[0]}.amazonaws.com/${userPoolId}`;
  return [`https://${pool}`, `https://issuer-${pool}`];
}

/** Each issuer of the pool serves its own keys. The first one's are fetched at start-up. */
function keysOf(userPoolId: string, { issuer: given, fetchOptions }: CognitoOptions): KeysInput {
  const urlOf = (issuer: string): string => `${issuer}/.well-known/jwks.json`;
  if (typeof given === 'string') return { url: urlOf(given) };
  const [region = ''] = userPoolId.split('_');
  const usual = AWS_REGION.test(region) || AWS_GOV_REGION.test(region) ? issuersOf(userPoolId) : [];
  const listed = [given]
    .flat()
    .filter(
      (issuer): issuer is string =>
        isSecureUrl(issuer, fetchOptions?.allowHttp) && issuer.endsWith(`/${userPoolId}`),
    );
  const [first, ...others] = listed.length > 0 ? listed : usual;
  if (first === undefined) {
    throw configError(
      'cognito().userPoolId',
      'is in a region whose hosts are not known. Give issuer.',
    );
  }
  const urlsByIssuer = new Map(others.map((issuer) => [issuer, urlOf(issuer)]));
  return withNote({ url: urlOf(first) }, { urlsByIssuer });
}
