import { z } from 'zod';
import type { OneOrMany } from '../../../common/lists.js';
import { oneOrMany, optionsOf, type ShapeOf, text } from '../../../common/options.js';
import { secureUrl } from '../../../keys/sources/remote/remote-options.js';
import { scopeName } from '../../../requests/authorization.js';

/** What OAuth clients are told of the routes under one path (RFC 9728). */
export interface ProtectedResourceOptions {
  /** The URL at which clients reach the path. Give its loader the same one as `audience`. */
  resource: string | undefined;
  /** The issuers at which a client can get a token. */
  authorizationServers: OneOrMany<string | undefined>;
  /** The scopes that a client should ask for. Default: none. */
  scopes?: OneOrMany<string>;
  /** A name to show to people. Default: none. */
  name?: string;
}

/** No adapter takes any of these characters for a pattern. */
export const PLAIN_PATH = /^[\w./~-]+$/;

function isPlainUrl(url: string): boolean {
  return !/[?#]/.test(url) && PLAIN_PATH.test(new URL(url).pathname);
}

const resourceSchema = optionsOf({
  resource: secureUrl.refine(isPlainUrl, 'must have a plain path, and no query or fragment.'),
  authorizationServers: oneOrMany(secureUrl),
  scopes: oneOrMany(scopeName).optional(),
  name: text.optional(),
} satisfies ShapeOf<ProtectedResourceOptions>);

export const protectedResourcesOption = z.record(z.string(), resourceSchema).default({});

export type ResourceSettings = z.output<typeof resourceSchema>;
