import type { IncomingHttpHeaders } from 'node:http';
import { z } from 'zod';
import { isObject } from './json.js';
import { oneOrMany, optionsOf, text, UNDEFINED_VALUE } from './options.js';

/** The parts of an Express, Fastify or `node:http` request that this package reads. */
export interface HttpRequest {
  /** By lower-case name. */
  headers: IncomingHttpHeaders;
  /** In upper case. */
  method?: string;
  /** The path and query. */
  url?: string;
}

/** Gives the token of a request, or nothing. A method's type, so that it may ask for Express's `Request`. */
export type TokenExtractor = {
  extract(request: HttpRequest): string | null | undefined;
}['extract'];

/** Where a token may be. */
export type TokenLocation =
  | 'authorization'
  | {
      /** The header's name. */
      header: string;
      /** A word before the token, such as `JWT`. Default: the whole value is the token. */
      scheme?: string;
    }
  | {
      /** The cookie's name. A list is a token split over cookies, joined with dots. */
      cookie: string | readonly string[];
      /** Also reads a long cookie that came as `name.0`, `name.1` and so on. Default: `false`. */
      chunked?: boolean;
    }
  | {
      /** The query parameter's name. */
      query: string;
    }
  | TokenExtractor;

export const cookieNames = oneOrMany(
  text.regex(/^[\w!#$%&'*+.^`|~-]+$/, 'is not a valid cookie name.'),
);

const PLACES = {
  header: optionsOf({ header: text, scheme: text.optional() }),
  cookie: optionsOf({ cookie: cookieNames, chunked: z.boolean().optional() }),
  query: optionsOf({ query: text }),
};

function problemsOf(location: unknown): readonly { message: string; path: PropertyKey[] }[] {
  if (location === 'authorization' || typeof location === 'function') return [];
  const place = Object.entries(PLACES).find(([name]) => isObject(location) && name in location);
  const error = ({ input }: { input?: unknown }): string | undefined =>
    input === undefined ? UNDEFINED_VALUE : undefined;
  if (place) return place[1].safeParse(location, { error }).error?.issues ?? [];
  const message = "must be 'authorization', { header }, { cookie }, { query } or a function.";
  return [{ message, path: [] }];
}

/** One place or a list of them, read as a list. */
export const tokenFromOption: z.ZodType<TokenLocation[]> = z
  .unknown()
  .superRefine((value, context) => {
    const isList = Array.isArray(value);
    if (isList && value.length === 0) context.addIssue('is empty. List at least one place.');
    (isList ? value : [value]).forEach((location, at) => {
      for (const issue of problemsOf(location))
        context.addIssue({
          code: 'custom',
          ...issue,
          path: [...(isList ? [at] : []), ...issue.path],
        });
    });
  })
  .transform((value) => [value].flat() as TokenLocation[]);

/** One request, whatever transport brought it. */
export interface RequestView {
  /** The transport's own object, for the user's extractors and hook. */
  readonly native: object;
  /** Undefined off HTTP. */
  readonly method: string | undefined;
  /** The path and query. Undefined off HTTP. */
  readonly url: string | undefined;
  /** False only where another site can gain nothing by making a browser send it. */
  readonly needsOriginCheck: boolean;
  /** Every value of a header, by its lower-case name. */
  header(name: string): readonly string[];
  /** The scheme and host that the client used, as far as the adapter trusts them. */
  origin(): string | undefined;
  /** What a socket or a message carries in place of an `Authorization` header. */
  ownToken?(): unknown;
}

interface AdapterRequest extends HttpRequest {
  originalUrl?: string;
  protocol?: string;
  host?: string;
  hostname?: string;
  app?: { get?(setting: string): unknown };
  rawHeaders?: string[];
  raw?: { rawHeaders?: string[] };
  socket?: { encrypted?: boolean; remoteAddress?: string };
}

const SAFE_METHODS = new Set<unknown>(['GET', 'HEAD', 'OPTIONS']);
const NO_VALUES: readonly string[] = [];

export class HttpRequestView implements RequestView {
  readonly native: AdapterRequest;

  constructor(request: HttpRequest) {
    this.native = request;
  }

  get method(): string | undefined {
    return this.native.method;
  }

  get url(): string | undefined {
    return this.native.originalUrl ?? this.native.url;
  }

  get needsOriginCheck(): boolean {
    // A WebSocket handshake is a GET, and any site may read its replies.
    return !SAFE_METHODS.has(this.method) || this.native.headers.upgrade !== undefined;
  }

  header(name: string): readonly string[] {
    const value = this.native.headers[name];
    if (typeof value !== 'string') return Array.isArray(value) ? value : NO_VALUES;
    return name === 'authorization' ? this.#withRepeats(value) : [value];
  }

  origin(): string | undefined {
    const { protocol, headers, socket } = this.native;
    const scheme = protocol ?? (socket?.encrypted ? 'https' : 'http');
    const authority = hostOf(this.native) ?? headers.host ?? '';
    // A host with a slash or a question mark in it could pass one path off as another.
    const isPlain = /^https?$/.test(scheme) && /^[\w.:[\]-]+$/.test(authority);
    return isPlain ? `${scheme}://${authority}` : undefined;
  }

  /** Node keeps only the first `Authorization` header. */
  #withRepeats(first: string): string[] {
    const raw = this.native.rawHeaders ?? this.native.raw?.rawHeaders ?? NO_VALUES;
    const values: string[] = [];
    for (let at = 0; at < raw.length; at += 2) {
      const name = raw[at] ?? '';
      if (name.length === 13 && name.toLowerCase() === 'authorization')
        values.push(raw[at + 1] ?? '');
    }
    values[0] = first;
    return values;
  }
}

/**
 * The host with its port, as far as the adapter trusts a proxy. In Express 4 `host` is deprecated and
 * drops the port, so Express's own test of trust is applied to the headers. Fastify 4 has `hostname`.
 */
function hostOf(request: AdapterRequest): string | undefined {
  const trusts = request.app?.get?.('trust proxy fn') as
    ((address: string | undefined, hop: number) => boolean) | undefined;
  if (typeof trusts !== 'function') return request.host ?? request.hostname;
  const forwarded = request.headers['x-forwarded-host'];
  return typeof forwarded === 'string' && forwarded && trusts(request.socket?.remoteAddress, 0)
    ? forwarded.split(',', 1)[0]?.trim()
    : undefined;
}
