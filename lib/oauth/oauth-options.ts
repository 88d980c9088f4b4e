import { z } from 'zod';
import { type Duration, MINUTE } from '../common/duration.js';
import { configError } from '../common/errors.js';
import type { OneOrMany } from '../common/lists.js';
import {
  duration,
  functionOf,
  joinPath,
  omittable,
  oneOrMany,
  optionsOf,
  parseOptions,
  type ShapeOf,
  text,
} from '../common/options.js';
import { type ClientOptions, clientOptions, scopeOption } from './client-options.js';
import { OWN_PARAMETERS } from './code-flow.js';
import { GUID } from './id-token-checks.js';
import { isLoopbackHost } from '../net/safe/address-rules.js';
import { checkConfiguredUrl, originOption, urlOption } from './network-options.js';

/** The options of an `OAuthClient`. */
export interface OAuthClientOptions extends ClientOptions {
  /** The authorization server, exactly as its metadata spells it. */
  issuer: string;
  /** The id that the server gave this client. */
  clientId: string;
  /** With no secret and no `keys`, the client is public. */
  clientSecret?: string;
  /** Asked for each request, in place of `clientSecret`: for a secret that expires, like Apple's. */
  getClientSecret?: () => string | Promise<string>;
  /** How the secret is sent. Default: `'basic'`, unless the server offers only `'post'`. */
  clientSecretMethod?: 'basic' | 'post';
  /** `false` for a server that does not percent-decode Basic credentials. Default: true. */
  encodeBasicCredentials?: boolean;
  /** The `aud` of client assertions. Okta wants `'endpoint'`, the URL called. Default: `'issuer'`. */
  assertionAudience?: 'issuer' | 'endpoint';
  /** For Entra ID's `common` and `organizations`: the tenants to admit, or `null` for every one. */
  tenantId?: OneOrMany<string> | null;
  /** Needed for logins, but not for client credentials. Plain http is for loopback alone. */
  redirectUri?: string;
  /** With `'form_post'` the callback comes as a POST, as Apple's does. Default: a GET. */
  responseMode?: 'query' | 'form_post';
  /** What to ask for: names with a space between them. Default: none. */
  scope?: string;
  /** Resource indicators (RFC 8707). Default: none. */
  resource?: OneOrMany<string>;
  /** Where `session.fetch()` may send the token. Default: those of `resource`, or the issuer's. */
  origins?: OneOrMany<string>;
  /** Further parameters of every authorization request, such as `prompt` or `max_age`. */
  parameters?: Record<string, string>;
  /** Further parameters of every token request, such as Auth0's `audience`. */
  tokenParameters?: Record<string, string>;
  /** Pushes authorization requests (RFC 9126). Default: true. */
  par?: boolean;
  /** Binds tokens to a key (RFC 9449), and refuses those that are not bound. Default: true. */
  dpop?: boolean;
  /** From the login until the session is dropped. Default: `'30d'`. */
  sessionLifetime?: Duration;
}

const OWN_TOKEN_PARAMETERS = [
  ...['grant_type', 'scope', 'code', 'code_verifier', 'redirect_uri', 'refresh_token'],
  ...['client_id', 'client_secret', 'client_assertion', 'client_assertion_type'],
];

function parametersBesides(own: readonly string[]): z.ZodType<Record<string, string>> {
  return z
    .record(z.string(), z.string())
    .superRefine((given, context) => {
      for (const name of own.filter((each) => Object.hasOwn(given, each))) {
        context.addIssue({ code: 'custom', path: [name], message: 'is set by the client.' });
      }
    })
    .default({});
}

export const parametersOption = parametersBesides(OWN_PARAMETERS);

const tenantOption = text.toLowerCase().regex(GUID, "must be a tenant's GUID.");

// The code and the login's cookie both travel there.
const redirectUriOption = urlOption.refine((value) => {
  const url = URL.parse(value);
  return url?.protocol !== 'http:' || isLoopbackHost(url.hostname);
}, 'must be https, or http on loopback.');

const schema = optionsOf({
  issuer: urlOption,
  clientId: text,
  clientSecret: omittable(text),
  getClientSecret: omittable(functionOf<() => unknown>()),
  clientSecretMethod: z.enum(['basic', 'post']).optional(),
  encodeBasicCredentials: z.boolean().default(true),
  assertionAudience: z.enum(['issuer', 'endpoint']).optional(),
  tenantId: omittable(oneOrMany(tenantOption).nullable()),
  responseMode: z.enum(['query', 'form_post']).optional(),
  redirectUri: omittable(redirectUriOption),
  scope: omittable(scopeOption),
  resource: omittable(oneOrMany(urlOption)),
  origins: omittable(oneOrMany(originOption)),
  parameters: parametersOption,
  tokenParameters: parametersBesides(OWN_TOKEN_PARAMETERS),
  par: z.boolean().default(true),
  dpop: z.boolean().default(true),
  sessionLifetime: duration({ min: MINUTE }).prefault('30d'),
  ...clientOptions,
} satisfies ShapeOf<OAuthClientOptions>);

export type OAuthSettings = z.output<typeof schema> & { origins: string[] };

export function readOAuthOptions(options: OAuthClientOptions, path: string): OAuthSettings {
  const parsed = parseOptions(schema, options, path);
  const { issuer, clientSecret, getClientSecret, keys, responseMode, resource = [] } = parsed;
  const refuse = (option: keyof OAuthClientOptions, problem: string): never => {
    throw configError(joinPath(path, option), problem);
  };
  const hasSecret = Boolean(clientSecret ?? getClientSecret);
  if (clientSecret && getClientSecret) refuse('getClientSecret', 'excludes clientSecret.');
  if (hasSecret && keys) refuse('keys', 'excludes clientSecret.');
  if (parsed.clientSecretMethod && !hasSecret)
    refuse('clientSecretMethod', 'needs a clientSecret.');
  if (parsed.assertionAudience && !keys) refuse('assertionAudience', 'needs keys.');
  if (responseMode && 'response_mode' in parsed.parameters) {
    refuse('responseMode', 'excludes parameters.response_mode.');
  }
  if (parsed.tenantId !== undefined && !issuer.split('/')[3]) {
    refuse('tenantId', "needs an issuer such as 'https://login.microsoftonline.com/common/v2.0'.");
  }
  checkConfiguredUrl(issuer, parsed, joinPath(path, 'issuer'));
  parsed.origins?.forEach((origin, index) => {
    checkConfiguredUrl(origin, parsed, joinPath(path, 'origins', index));
  });
  const apis = resource.filter((each) => /^https?:/.test(each));
  const defaults = (apis.length > 0 ? apis : [issuer]).map((url) => new URL(url).origin);
  return { ...parsed, origins: parsed.origins ?? defaults };
}
