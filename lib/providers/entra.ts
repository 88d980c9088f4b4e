import { z } from 'zod';
import type { CheckContext } from '../tokens/checkers/checker.js';
import { wrongIssuer } from '../tokens/checkers/registered-claims.js';
import { JoseError } from '../common/errors.js';
import type { OneOrMany } from '../common/lists.js';
import { omittable, oneOrMany, text } from '../common/options.js';
import { quote } from '../common/text.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { type KeysInput, withNote } from '../keys/sources/resolve-keys.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import {
  audienceOr,
  GUID,
  notAnAccessToken,
  ONLY_GUID,
  optionalNames,
  rule,
} from './preset-parts.js';

/** The options of `entra`. */
export interface EntraOptions extends PresetOverrides {
  /** The directories to admit, by GUID. `null` admits every one, and anyone can make a directory. */
  tenantId: OneOrMany<string | undefined> | null;
  /** The API's own application ID. Give this or `audience`. */
  clientId?: OneOrMany<string | undefined>;
  /** Admits tokens of this version alone. Default: both. */
  version?: 1 | 2;
  /** Default: `access`. `id` is for a back end that signs users in. */
  tokenUse?: 'access' | 'id';
  /** For other clouds. `{tenantid}` stands for the token's `tid`. */
  issuer?: OneOrMany<string | undefined>;
}

const AUTHORITY = 'https://login.microsoftonline.com';
const ISSUERS = { 1: 'https://sts.windows.net/{tenantid}/', 2: `${AUTHORITY}/{tenantid}/v2.0` };
/** The sign-in hosts of the national clouds, by the hosts in their issuers. */
const NATIONAL_CLOUDS = new Map([
  ['login.microsoftonline.us', 'https://login.microsoftonline.us'],
  ['login.partner.microsoftonline.cn', 'https://login.partner.microsoftonline.cn'],
  ['login.chinacloudapi.cn', 'https://login.partner.microsoftonline.cn'],
  ['sts.chinacloudapi.cn', 'https://login.partner.microsoftonline.cn'],
]);
const PUBLIC_HOSTS = ['login.microsoftonline.com', 'sts.windows.net', 'login.windows.net'];
const FOREIGN_ISSUER =
  "are those of Microsoft's public cloud, but issuer names another host. Give keys: { url } with that issuer's jwks_uri.";
/** Every access token has one of these, and no ID token does. Both kinds can have `roles`. */
const ACCESS_TOKEN_CLAIMS = ['scp', 'azp', 'appid'];
/** The last three are in an ID token by default, whatever the flow. */
const ID_TOKEN_CLAIMS = ['nonce', 'at_hash', 'c_hash', 'aio', 'rh', 'uti'];

const tenant = text
  .toLowerCase()
  .regex(ONLY_GUID, "must be a directory's GUID. List each one to admit, or give null for all.");

const shape = {
  tenantId: oneOrMany(tenant).nullable(),
  clientId: optionalNames,
  version: omittable(z.literal([1, 2])),
  tokenUse: omittable(z.enum(['access', 'id'])),
  issuer: optionalNames,
} satisfies OwnShape<EntraOptions, 'issuer'>;

/**
 * Loader options for the access tokens of Microsoft Entra ID, v1 and v2, of one tenant or many.
 *
 * @example
 * entra({ tenantId: process.env.AZURE_TENANT_ID, clientId: process.env.AZURE_CLIENT_ID })
 */
export function entra(options: EntraOptions): JwtLoaderOptions {
  return applyPreset(
    'entra',
    shape,
    options,
    ({ tenantId, clientId, version, tokenUse, issuer }) => {
      const templates = issuer ?? (version ? [ISSUERS[version]] : Object.values(ISSUERS));
      const issuersOf = (tid: string): string[] => templates.map((each) => fill(each, tid));
      const directory = tenantId?.length === 1 ? tenantId[0] : 'common';
      const audiences = clientId?.flatMap((id) => [id, `api://${id}`]);
      return {
        keys: keysOf(templates, `/${directory}/discovery${version === 1 ? '' : '/v2.0'}/keys`),
        signatureAlgorithms: ['RS256'],
        issuer: tenantId
          ? [...new Set(tenantId.flatMap(issuersOf))]
          : (iss) => issuersOf(GUID.exec(iss)?.[0] ?? '').includes(iss),
        audience: audienceOr(audiences, 'entra', options),
        claimCheckers: [
          rule('tid', (context) => {
            const { tid, iss } = context.claims;
            checkTenant(tid, tenantId);
            if (!issuersOf(tid).includes(iss as string)) throw wrongIssuer(issuersOf(tid), iss);
            checkKeyIssuer(context, tid, issuersOf(tid));
            checkUse(context.claims, tokenUse);
          }),
        ],
        rolesClaim: 'roles',
      };
    },
  );
}

function keysOf(issuers: readonly string[], path: string): KeysInput {
  const hosts = issuers.map((issuer) => issuer.split('/')[2] ?? '');
  // The US cloud's v1 issuer is on the public host, so one national issuer decides.
  const national = hosts.map((host) => NATIONAL_CLOUDS.get(host)).find((origin) => origin);
  if (national && !hosts.includes('login.microsoftonline.com')) return { url: national + path };
  const isPublic = hosts.every((host) => PUBLIC_HOSTS.includes(host));
  // Some other issuers do sign with these keys, so this is no error.
  return withNote({ url: AUTHORITY + path }, isPublic ? {} : { warning: FOREIGN_ISSUER });
}

function fill(template: string, tid: string): string {
  return template.replace(/\{tenantid\}/gi, tid);
}

function checkUse(claims: object, tokenUse = 'access'): void {
  const hasAny = (names: string[]): boolean => names.some((name) => name in claims);
  const isAccessToken = hasAny(ACCESS_TOKEN_CLAIMS);
  if (tokenUse === 'id' && isAccessToken) {
    throw new JoseError('invalid_claim', 'Expected an ID token, not an access token.');
  }
  if (tokenUse === 'access' && !isAccessToken && hasAny(ID_TOKEN_CLAIMS)) {
    throw notAnAccessToken('it has none of "scp", "azp" and "appid"');
  }
}

function checkTenant(tid: unknown, admitted: readonly string[] | null): asserts tid is string {
  if (typeof tid === 'string' && (admitted ? admitted.includes(tid) : ONLY_GUID.test(tid))) return;
  const expected = admitted ? quote(admitted) : 'a GUID';
  throw new JoseError('wrong_issuer', `Wrong "tid": expected ${expected}, got ${quote(tid)}.`);
}

/** The shared key set also holds keys that may sign for one tenant only. */
function checkKeyIssuer({ key, claims }: CheckContext, tid: string, issuers: string[]): void {
  const keyIssuer = key?.get('issuer');
  if (keyIssuer === undefined) return;
  // Keys name their issuer in the v2 form, also when they sign a v1 token.
  const accepted = [...issuers, fill(ISSUERS[2], tid)];
  if (typeof keyIssuer === 'string' && accepted.includes(fill(keyIssuer, tid))) return;
  const message = `The signing key is for the issuer ${quote(keyIssuer)}, not ${quote(claims.iss)}.`;
  throw new JoseError('wrong_issuer', message);
}
