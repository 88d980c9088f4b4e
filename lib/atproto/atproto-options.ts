import { type Duration, MINUTE } from '../common/duration.js';
import { duration, omittable, optionsOf, type ShapeOf } from '../common/options.js';
import { type ClientOptions, clientOptions, scopeOption } from '../oauth/client-options.js';
import { urlOption } from '../oauth/network-options.js';
import { type AtprotoResolverOptions, resolverOptions } from './atproto-resolver.js';
import { type ClientDetails, detailsOption, httpsUrl } from './client-metadata.js';

/** The options of an `AtprotoClient`. */
export interface AtprotoClientOptions extends ClientOptions, AtprotoResolverOptions {
  /** Where the browser comes back to. */
  redirectUri: string;
  /** The URL at which you serve `metadata()`. Left out, this is a loopback client. */
  clientId?: string;
  /** All that the client will ever ask for. Default: `'atproto transition:generic'`. */
  scope?: string;
  /** The URL at which you serve `jwks()`. Left out, the keys are inside the metadata. */
  jwksUri?: string;
  /** What the consent page may show of the app. Default: nothing. */
  metadata?: ClientDetails;
  /** From the login until the session is dropped. Default: `'180d'`. */
  sessionLifetime?: Duration;
}

export const DEFAULT_SCOPE = 'atproto transition:generic';

export function coversScope(granted: string | undefined, wanted: string): boolean {
  return wanted.split(' ').every((name) => granted?.split(' ').includes(name));
}

export const atprotoScope = scopeOption.refine(
  (scope) => coversScope(scope, 'atproto'),
  'must include atproto.',
);

export const atprotoClientSchema = optionsOf({
  redirectUri: urlOption,
  clientId: omittable(httpsUrl),
  scope: atprotoScope.default(DEFAULT_SCOPE),
  jwksUri: httpsUrl.optional(),
  metadata: detailsOption,
  sessionLifetime: duration({ min: MINUTE }).prefault('180d'),
  ...clientOptions,
  ...resolverOptions,
} satisfies ShapeOf<AtprotoClientOptions>);
