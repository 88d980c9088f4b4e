import type { HttpServer } from '@nestjs/common';
import { configError } from '../../../common/errors.js';
import { joinPath } from '../../../common/options.js';
import type { RequestView } from '../../../common/request-view.js';
import type { SafetyWarnings } from '../../../context/safety-warnings.js';
import { asPrefix, type NamedResource, warnOfAudiences } from './audience-warnings.js';
import type { GuardedRoute } from './guarded-routes.js';
import { PLAIN_PATH, type ResourceSettings } from './resource-options.js';

interface Resource extends NamedResource {
  metadataUrl: string;
  scopes: readonly string[];
}

const WELL_KNOWN = '/.well-known/oauth-protected-resource';
/** The metadata is public, and clients in a browser read it from any origin. */
const HEADERS = {
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'GET',
  'access-control-allow-headers': '*',
  'cache-control': 'public, max-age=300',
};

/**
 * Publishes each resource's metadata, which the guard points to in its challenges. Like a JWKS
 * endpoint it sits on the HTTP adapter, where no global guard or prefix touches it.
 */
export class ProtectedResources {
  /** Longest prefix first. */
  readonly #resources: Resource[] = [];
  /** JSON, by the path at which it is served. */
  readonly #documents = new Map<string, string>();

  constructor(settings: Record<string, ResourceSettings>) {
    for (const [path, resource] of Object.entries(settings)) this.#add(path, resource);
    this.#resources.sort((a, b) => b.prefix.length - a.prefix.length);
  }

  mount(adapter: HttpServer): void {
    const answer = (status: number, body?: string) => (_request: unknown, response: unknown) => {
      for (const [name, value] of Object.entries(HEADERS)) adapter.setHeader(response, name, value);
      if (body) adapter.setHeader(response, 'content-type', 'application/json');
      adapter.reply(response, body, status);
    };
    for (const [path, document] of this.#documents) {
      adapter.get(path, answer(200, document));
      adapter.options(path, answer(204));
    }
  }

  resourceOf({ url }: RequestView): Resource | undefined {
    if (url === undefined || this.#resources.length === 0) return undefined;
    const path = asPrefix(url.replace(/\?.*/s, ''));
    return this.#resources.find(({ prefix }) => path.startsWith(prefix));
  }

  /** Not an error under `strict`: an issuer may know the resource by another name. */
  warnOfAudiences(listRoutes: () => GuardedRoute[], warnings: SafetyWarnings): void {
    if (this.#resources.length > 0) warnOfAudiences(this.#resources, listRoutes(), warnings);
  }

  #add(path: string, { resource, authorizationServers, scopes, name }: ResourceSettings): void {
    const place = joinPath('protectedResources', path);
    if (!PLAIN_PATH.test(path)) throw configError(place, 'must be a plain path, such as /mcp.');
    // From the options and never from `Host`, which the client writes.
    const { origin, pathname } = new URL(resource);
    const metadataPath = WELL_KNOWN + pathname.replace(/\/$/, '');
    const document = JSON.stringify({
      resource,
      authorization_servers: authorizationServers,
      scopes_supported: scopes,
      resource_name: name,
    });
    if ((this.#documents.get(metadataPath) ?? document) !== document) {
      throw configError(
        `${place}.resource`,
        `shares ${metadataPath} with an entry that differs. Give each a path of its own.`,
      );
    }
    this.#documents.set(metadataPath, document);
    this.#resources.push({
      place,
      prefix: asPrefix(path),
      url: resource,
      metadataUrl: origin + metadataPath,
      scopes: scopes ?? [],
    });
  }
}
