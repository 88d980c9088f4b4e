import { parse as parseCookies } from 'cookie';
import { JoseError } from '../common/errors.js';
import { toList } from '../common/lists.js';
import {
  HttpRequestView,
  type RequestView,
  type TokenExtractor,
  type TokenLocation,
} from '../common/request-view.js';
import type { TokenLoader } from '../tokens/jwt/token-loader.js';
import { abandon } from '../common/hook-answers.js';

export interface PresentedToken {
  token: string;
  /** `cookie` is a token that the browser attached by itself. */
  via: 'bearer' | 'dpop' | 'cookie';
}

/** Adds what it finds to `found`. */
export type TokenFinder = (request: RequestView, found: PresentedToken[]) => void;

/** Somewhere in a request that a token may be. */
export interface Place {
  /** Equal for two places that read the same thing. */
  id: unknown;
  /** Undefined for a place that no option can name. */
  location?: TokenLocation;
  find: TokenFinder;
}

export function placeOf(location: TokenLocation): Place {
  const place = (id: unknown, find: TokenFinder): Place => ({ id, location, find });
  if (location === 'authorization') return place(location, inAuthorization);
  if (typeof location === 'function') return place(location, byFunction(location));
  if ('query' in location) return place(`query ${location.query}`, inQuery(location.query));
  if ('cookie' in location) {
    const { cookie, chunked = false } = location;
    const names = toList(cookie);
    return place(`cookie ${chunked} ${names.join(' ')}`, inCookies(names, chunked));
  }
  const header = location.header.toLowerCase();
  const scheme = location.scheme?.toLowerCase();
  return place(`header ${header} ${scheme ?? ''}`, inHeader(header, scheme));
}

/** Where a loader says that its tokens are, if it does. */
export function ownLocationsOf({ routing }: TokenLoader): readonly TokenLocation[] | undefined {
  const { tokenHeader: header, tokenFrom } = routing;
  return header === undefined ? tokenFrom : [{ header }];
}

/** The credentials after a scheme, which is given in lower case. */
function afterScheme(value: string, scheme: string): string | undefined {
  const separator = value[scheme.length];
  if (separator !== ' ' && separator !== '\t') return undefined;
  return value.slice(0, scheme.length).toLowerCase() === scheme
    ? value.slice(scheme.length + 1).trim()
    : undefined;
}

const inAuthorization: TokenFinder = (request, found) => {
  for (const value of request.header('authorization')) {
    const credentials = value.trimStart();
    // The usual spelling needs no change of case.
    const bearer = credentials.startsWith('Bearer ')
      ? credentials.slice('Bearer '.length).trim()
      : afterScheme(credentials, 'bearer');
    const token = bearer ?? afterScheme(credentials, 'dpop');
    if (token) found.push({ token, via: bearer ? 'bearer' : 'dpop' });
  }
};

function inHeader(header: string, scheme: string | undefined): TokenFinder {
  return (request, found) => {
    for (const value of request.header(header)) {
      const token = scheme ? afterScheme(value.trimStart(), scheme) : value.trim();
      if (token) found.push({ token, via: 'bearer' });
    }
  };
}

function inCookies(names: readonly string[], isChunked: boolean): TokenFinder {
  return (request, found) => {
    const cookies = cookiesOf(request);
    const parts = names.map((name) =>
      isChunked && !cookies.has(name) ? chunksOf(name, cookies) : [cookies.get(name)],
    );
    if (parts.some(([first]) => !first)) return;
    const token = parts.map((chunks) => chunks.map(onlyValue).join('')).join('.');
    found.push({ token, via: 'cookie' });
  };
}

/** The values of each name. */
type Cookies = Map<string, Set<string>>;

export function cookiesOf(request: RequestView): Cookies {
  const cookies: Cookies = new Map();
  // One by one, since a parser keeps only the first of two cookies with one name.
  for (const pair of request.header('cookie').flatMap((header) => header.split(';'))) {
    for (const [name, value] of Object.entries(parseCookies(pair))) {
      if (value) cookies.set(name, (cookies.get(name) ?? new Set<string>()).add(value));
    }
  }
  return cookies;
}

function chunksOf(name: string, cookies: Cookies): Set<string>[] {
  const chunks: Set<string>[] = [];
  for (let chunk; (chunk = cookies.get(`${name}.${chunks.length}`));) chunks.push(chunk);
  return chunks;
}

function onlyValue(values: Set<string> | undefined): string {
  const [value = '', other] = values ?? [];
  if (other === undefined) return value;
  throw new JoseError(
    'multiple_tokens',
    'The request holds two different cookies of the same name.',
  );
}

function inQuery(name: string): TokenFinder {
  return ({ url = '' }, found) => {
    const query = url.includes('?') ? url.slice(url.indexOf('?')) : '';
    for (const token of new URLSearchParams(query).getAll(name)) {
      if (token) found.push({ token, via: 'bearer' });
    }
  };
}

function byFunction(extract: TokenExtractor): TokenFinder {
  return (request, found) => {
    // The function is written for the HTTP adapter's request.
    if (!(request instanceof HttpRequestView)) return;
    const token: unknown = extract(request.native);
    if (!token) return;
    abandon(token);
    if (typeof token !== 'string')
      throw new JoseError('malformed', 'The extracted token is not a string.');
    found.push({ token, via: 'bearer' });
  };
}
