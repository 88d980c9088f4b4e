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
type Extract = (request: RequestView, found: PresentedToken[]) => void;

/** Reads the tokens in one location of a request. */
export interface Extractor {
  /** Equal for two extractors that read the same thing. */
  id: unknown;
  /** Undefined for a location that no option can name. */
  location?: TokenLocation;
  extract: Extract;
}

export function extractorOf(location: TokenLocation): Extractor {
  const extractor = (id: unknown, extract: Extract): Extractor => ({ id, location, extract });
  if (location === 'authorization') return extractor(location, inAuthorization);
  if (typeof location === 'function') return extractor(location, byFunction(location));
  if ('query' in location) return extractor(`query ${location.query}`, inQuery(location.query));
  if ('cookie' in location) {
    const { cookie, chunked = false } = location;
    const names = toList(cookie);
    return extractor(`cookie ${chunked} ${names.join(' ')}`, inCookies(names, chunked));
  }
  const header = location.header.toLowerCase();
  const scheme = location.scheme?.toLowerCase();
  return extractor(`header ${header} ${scheme ?? ''}`, inHeader(header, scheme));
}

/** Reads a socket's or a message's own token, with or without its scheme. */
export const MESSAGE_EXTRACTOR: Extractor = {
  id: 'message',
  extract(request, found) {
    const value = request.ownToken?.();
    if (value === undefined || value === null) return;
    if (typeof value !== 'string') {
      abandon(value);
      throw new JoseError('malformed', 'The token is not a string.');
    }
    const text = value.trim();
    const [prefix = '', scheme] = /^(bearer|dpop)(?:[ \t]+|$)/i.exec(text) ?? [];
    const via = scheme?.toLowerCase() === 'dpop' ? 'dpop' : 'bearer';
    // A scheme alone is no token, as in a header.
    if (text !== prefix) found.push({ token: text.slice(prefix.length), via });
  },
};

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

const inAuthorization: Extract = (request, found) => {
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

function inHeader(header: string, scheme: string | undefined): Extract {
  return (request, found) => {
    for (const value of request.header(header)) {
      const token = scheme ? afterScheme(value.trimStart(), scheme) : value.trim();
      if (token) found.push({ token, via: 'bearer' });
    }
  };
}

function inCookies(names: readonly string[], isChunked: boolean): Extract {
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

function inQuery(name: string): Extract {
  return ({ url = '' }, found) => {
    const query = url.includes('?') ? url.slice(url.indexOf('?')) : '';
    for (const token of new URLSearchParams(query).getAll(name)) {
      if (token) found.push({ token, via: 'bearer' });
    }
  };
}

function byFunction(extract: TokenExtractor): Extract {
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
