import { LRUCache } from 'lru-cache';
import type { Clock } from '../../common/clock.js';
import { MINUTE } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import { discover } from '../../net/discovery.js';
import { readDocument } from './responses.js';
import type { SafeFetch } from '../../net/safe/safe-fetch.js';

/** An authorization server's metadata (RFC 8414), with the members spelt as on the wire. */
export interface ServerMetadata {
  /** The server's name. */
  readonly issuer: string;
  /** Where the browser goes to log in. */
  readonly authorization_endpoint?: string;
  /** Where tokens come from. */
  readonly token_endpoint?: string;
  /** Where authorization requests are pushed (RFC 9126). */
  readonly pushed_authorization_request_endpoint?: string;
  /** Where tokens are revoked (RFC 7009). */
  readonly revocation_endpoint?: string;
  /** Whatever else the server publishes. */
  readonly [name: string]: unknown;
}

const MAX_AGE = 5 * MINUTE;

/** Remembers metadata for a few minutes. Callers share a fetch, and a failure is not kept. */
export class ServerDirectory {
  /** As text: parsed, a hostile document can take twenty times its size. */
  readonly #entries = new LRUCache<string, { at: number; json: Promise<string> }>({ max: 200 });

  constructor(
    private readonly clock: Clock,
    private readonly load: (issuer: string) => Promise<ServerMetadata>,
  ) {}

  async get(issuer: string): Promise<ServerMetadata> {
    return JSON.parse(await this.#jsonOf(issuer)) as ServerMetadata;
  }

  #jsonOf(issuer: string): Promise<string> {
    const known = this.#entries.get(issuer);
    if (known && this.clock.now() - known.at < MAX_AGE) return known.json;
    const json = this.load(issuer).then((server) => JSON.stringify(server));
    this.#entries.set(issuer, { at: this.clock.now(), json });
    json.catch(() => this.#entries.delete(issuer));
    return json;
  }
}

/** `isAlias` is for a server whose metadata names it otherwise than `issuer` does. */
export function discoverServer(
  http: SafeFetch,
  issuer: string,
  isAlias: (named: unknown) => boolean,
): Promise<ServerMetadata> {
  return discover(issuer, {
    fetch: async (url) => JSON.stringify(await readDocument(await http.fetch(url))),
    isIssuer: (named) => named === issuer || isAlias(named),
    read: (metadata) => metadata as ServerMetadata,
  });
}

export async function readServerMetadata(
  response: Response,
  issuer: string,
): Promise<ServerMetadata> {
  const document = await readDocument(response);
  if (document.issuer === issuer) return { ...document, issuer };
  throw new JoseError(
    'wrong_issuer',
    `The metadata is of another issuer: expected ${quote(issuer)}, got ${quote(document.issuer)}.`,
  );
}
