import { z } from 'zod';
import { type Duration, MINUTE } from '../common/duration.js';
import { configError, messageOf } from '../common/errors.js';
import { duration, positiveInteger, satisfying, type ShapeOf, text } from '../common/options.js';
import {
  type ConnectionOptions,
  connectionOptions,
} from '../keys/sources/remote/connection-options.js';
import { type AddressPolicy, checkUrl } from '../net/safe/address-rules.js';

/** Where requests may go, and how much they may cost. */
export interface NetworkOptions extends ConnectionOptions {
  /** Allows loopback addresses, and plain http to them. For development. Default: false. */
  allowLoopback?: boolean;
  /** Hosts of your own that may have a private address. They still need https. Default: none. */
  privateHosts?: readonly string[];
  /** For one request, its body included. Default: `'10s'`. */
  timeout?: Duration;
  /** Bytes in a response to `session.fetch()`. Default: 16 MiB. */
  maxResponseSize?: number;
}

export const networkOptions = {
  allowLoopback: z.boolean().default(false),
  privateHosts: z.array(text.toLowerCase()).default([]),
  timeout: duration({ min: 1, max: 5 * MINUTE }).prefault('10s'),
  maxResponseSize: positiveInteger.default(16 * 1024 * 1024),
  ...connectionOptions,
} satisfies ShapeOf<NetworkOptions>;

export const urlOption = satisfying<string>(
  (value) => typeof value === 'string' && URL.canParse(value) && !value.includes('#'),
  'an absolute URL with no fragment',
);

export const originOption = satisfying<string>(
  isOrigin,
  "an origin such as 'https://api.example', with no path",
).transform((value) => new URL(value).origin);

/** True for a URL that has nothing after its host and port but a slash. */
export function isOrigin(value: unknown): value is string {
  if (typeof value !== 'string' || !URL.canParse(value)) return false;
  const { href, origin } = new URL(value);
  return href === `${origin}/`;
}

/** Fails at start-up for a configured URL that every request would refuse. */
export function checkConfiguredUrl(url: string, policy: AddressPolicy, path: string): void {
  try {
    checkUrl(url, policy);
  } catch (error) {
    throw configError(path, messageOf(error));
  }
}
