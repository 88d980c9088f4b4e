import { toList } from '../../common/lists.js';
import type { TokenLocation } from '../../common/request-view.js';
import type { Policy } from '../../requests/call.js';
import type { DpopMode } from '../../requests/request-options.js';
import type { TokenFinder } from '../../requests/token-finder.js';

/** OpenAPI's Security Requirement Object: schemes that are all needed. */
export type SecurityRequirement = Record<string, string[]>;

/** Security Scheme Objects by name, all of which one way to send a token needs. */
type Way = Record<string, object>;

const BEARER: Way = { bearer: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' } };
const DPOP: Way = {
  dpop: {
    type: 'http',
    scheme: 'dpop',
    description: 'A DPoP-bound token, with a proof in the DPoP header (RFC 9449).',
  },
};

/** Puts route policies in OpenAPI's terms, and collects the schemes that they use. */
export class SecuritySchemes {
  readonly used: Record<string, object> = {};

  /** Any one of the requirements admits a request. An empty one stands for no token. */
  requirementsOf({ finder, also, dpop, optional }: Policy): SecurityRequirement[] {
    const ways = also.reduce<Way[]>(
      (soFar, other) => soFar.flatMap((way) => waysOf(other).map((more) => ({ ...way, ...more }))),
      [...waysOf(finder, dpop), ...(optional ? [{}] : [])],
    );
    return ways.map((schemes) => {
      Object.assign(this.used, schemes);
      // OpenAPI 3.0 allows a list of scopes only for its OAuth schemes.
      return Object.fromEntries(Object.keys(schemes).map((name) => [name, []]));
    });
  }
}

function waysOf({ extractors }: TokenFinder, dpop?: DpopMode): Way[] {
  if (dpop === 'required') return [DPOP];
  const locations = extractors.flatMap(({ location }) => location ?? []);
  const ways = locations.flatMap(wayOf);
  const takesDpop = dpop && locations.includes('authorization');
  // A function's location is unknown, and the route must not look open.
  return [...(ways.length > 0 ? ways : [BEARER]), ...(takesDpop ? [DPOP] : [])];
}

function wayOf(location: TokenLocation): Way[] {
  if (location === 'authorization') return [BEARER];
  if (typeof location === 'function') return [];
  if ('cookie' in location) return [apiKeys('cookie', toList(location.cookie))];
  if ('query' in location) return [apiKeys('query', [location.query])];
  const { header, scheme } = location;
  return [
    apiKeys('header', [header.toLowerCase()], scheme && `"${scheme}", a space, and the token.`),
  ];
}

function apiKeys(place: string, names: readonly string[], description?: string): Way {
  return Object.fromEntries(
    names.map((name) => [
      `${place}.${name.replace(/[^\w.-]/g, '_')}`,
      { type: 'apiKey', in: place, name, ...(description && { description }) },
    ]),
  );
}
