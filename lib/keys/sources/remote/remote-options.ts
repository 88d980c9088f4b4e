import { z } from 'zod';
import { DAY, type Duration, SECOND } from '../../../common/duration.js';
import {
  duration,
  optionsOf,
  satisfying,
  type ShapeOf,
  text,
  UNDEFINED_VALUE,
} from '../../../common/options.js';
import { type ConnectionOptions, connectionOptions } from './connection-options.js';

/** Request headers by name. */
export type RequestHeaders = Record<string, string | undefined>;

/** How each request to a provider is made. */
export interface RequestOptions extends ConnectionOptions {
  /**
   * Sent with each request, for a provider that wants credentials. A function is called before each
   * request, for credentials that change. Default: none.
   */
  headers?: RequestHeaders | (() => RequestHeaders | Promise<RequestHeaders>);
  /** For one request, body included. Default: 5 s. */
  timeout?: Duration;
}

/** How a provider's keys are fetched, and for how long they are kept. */
export interface FetchOptions extends RequestOptions {
  /** The least time between two refetches for an unknown `kid`, or for a bad signature. Default: 5 s. */
  cooldown?: Duration;
  /** The longest that keys count as fresh, whatever `Cache-Control` says. Default: 24 h. */
  maxAge?: Duration;
  /** How long expired keys keep serving while the provider is down. Default: 24 h. */
  maxStale?: Duration;
}

/**
 * Keys that a provider publishes: a JWKS or a map from `kid` to certificate at `url`, or the JWKS
 * that the metadata of the issuer `discover` points to.
 */
export type RemoteKeysOptions = FetchOptions & {
  /** Takes plain http beyond loopback. Whoever is on the path can then forge tokens. Default: false. */
  allowHttp?: boolean;
} & (
    | {
        /** Where the keys are. */
        url: string | undefined;
      }
    | {
        /** The issuer, exactly as its metadata names it. */
        discover: string | undefined;
      }
  );

export function isLoopback({ hostname }: URL): boolean {
  return hostname === 'localhost' || hostname === '[::1]' || /^127(\.\d+){3}$/.test(hostname);
}

export function isSecureUrl(value: unknown, allowHttp = false): value is string {
  if (typeof value !== 'string' || !URL.canParse(value)) return false;
  const url = new URL(value);
  const isSecure =
    url.protocol === 'https:' || (url.protocol === 'http:' && (allowHttp || isLoopback(url)));
  return isSecure && !url.username && !url.password;
}

export const secureUrl = satisfying<string>(
  (value) => isSecureUrl(value),
  'an https URL (or http on loopback) with no credentials in it',
);

const headerName = z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/);
const headerValue = text.regex(/^[\t\x20-\x7e]+$/, 'must be printable ASCII on one line.');

/** A token read from a file ends in a line break. */
export const headersSchema = z.record(
  headerName,
  z.preprocess((value) => (typeof value === 'string' ? value.trim() : value), headerValue),
);

const fixedHeaders = z.record(headerName, headerValue).default({});

type HeaderSettings = Record<string, string> | (() => unknown);

/** Not a union, whose error would not name the header at fault. */
const headers = z
  .unknown()
  .optional()
  .transform((value, context): HeaderSettings => {
    if (typeof value === 'function') return value as () => unknown;
    const { data, error } = fixedHeaders.safeParse(value, {
      error: ({ input }) => (input === undefined ? UNDEFINED_VALUE : undefined),
    });
    for (const { path, message } of error?.issues ?? []) {
      context.addIssue({ code: 'custom', path, message });
    }
    return data ?? z.NEVER;
  });

export const requestOptions = {
  headers,
  timeout: duration({ min: 1, max: DAY }).default(5 * SECOND),
  ...connectionOptions,
} satisfies ShapeOf<RequestOptions>;

export type RequestSettings = z.output<z.ZodObject<typeof requestOptions>>;

export const fetchOptions = {
  ...requestOptions,
  cooldown: duration().default(5 * SECOND),
  maxAge: duration({ min: 1 }).default(DAY),
  maxStale: duration().default(DAY),
} satisfies ShapeOf<FetchOptions>;

const shared = { allowHttp: z.boolean().default(false), ...fetchOptions };
const INSECURE =
  'must be an https URL (or http on loopback) with no credentials in it. For http inside a network that you trust, set allowHttp.';

type Variant<Name extends string> = Extract<RemoteKeysOptions, Record<Name, unknown>>;

export const urlSchema = optionsOf({ url: text, ...shared } satisfies ShapeOf<
  Variant<'url'>
>).refine(({ url, allowHttp }) => isSecureUrl(url, allowHttp), { path: ['url'], error: INSECURE });

export const discoverySchema = optionsOf({ discover: text, ...shared } satisfies ShapeOf<
  Variant<'discover'>
>).refine(({ discover, allowHttp }) => isSecureUrl(discover, allowHttp), {
  path: ['discover'],
  error: INSECURE,
});

export type RemoteSettings = z.output<typeof urlSchema> | z.output<typeof discoverySchema>;
