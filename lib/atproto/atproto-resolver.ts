import { Resolver } from 'node:dns/promises';
import type { z } from 'zod';
import { type Clock, systemClock } from '../common/clock.js';
import { toList } from '../common/lists.js';
import {
  clockOption,
  joinPath,
  omittable,
  optionsOf,
  parseOptions,
  satisfying,
  type ShapeOf,
} from '../common/options.js';
import { quote } from '../common/text.js';
import {
  checkConfiguredUrl,
  type NetworkOptions,
  networkOptions,
  originOption,
} from '../oauth/network-options.js';
import { type NetworkSettings, SafeFetch } from '../net/safe/safe-fetch.js';
import { ServerDirectory, type ServerMetadata } from '../oauth/protocol/server-directory.js';
import { claimedHandleOf, fetchDidDocument, pdsOf } from './discovery/did-document.js';
import { DiscoveryError } from './discovery/discovery-error.js';
import { lookUpHandle } from './discovery/handle-lookup.js';
import { parseIdentifier } from './discovery/identifiers.js';
import { fetchIssuerOf, fetchServerMetadata } from './discovery/server-checks.js';

/** The options of an `AtprotoResolver`. */
export interface AtprotoResolverOptions extends NetworkOptions {
  /** Where `did:plc` documents are. Default: `'https://plc.directory'`. */
  plcDirectory?: string;
  /** A server that you trust to resolve handles, in place of DNS and the handle's own site. */
  handleResolver?: string;
  /** For TXT look-ups, as `dns.setServers` takes them. Default: the system's. */
  dnsServers?: readonly string[];
  /** Tells the time. Default: the system's. */
  clock?: Clock;
}

/** An account, and where its data is. */
export interface AtprotoIdentity {
  /** The account's lasting name. */
  did: string;
  /** Only a handle that the DID claims and that leads back to it. */
  handle: string | undefined;
  /** The origin of the account's personal data server. */
  pds: string;
}

/** An account, and the server that signs it in. */
export interface AtprotoDiscovery extends AtprotoIdentity {
  /** The origin of its authorization server. */
  issuer: string;
  /** That server's metadata. */
  server: ServerMetadata;
}

export const resolverOptions = {
  plcDirectory: omittable(originOption),
  handleResolver: originOption.optional(),
  dnsServers: satisfying<string[]>(areDnsServers, 'a list of IP addresses').optional(),
  clock: clockOption.optional(),
  ...networkOptions,
} satisfies ShapeOf<AtprotoResolverOptions>;

const DEFAULT_DIRECTORY = 'https://plc.directory';

const schema = optionsOf(resolverOptions);
type Settings = z.output<typeof schema> & Pick<NetworkSettings, 'trace'>;

/**
 * Finds an account and its servers, and checks every step. Handles and DIDs are never cached.
 *
 * @example
 * const { did, pds, issuer } = await new AtprotoResolver().discover('@alice.bsky.social');
 */
export class AtprotoResolver {
  /** @internal */
  readonly http: SafeFetch;
  /** @internal */
  readonly servers: ServerDirectory;
  readonly #settings: Settings;

  constructor(options?: AtprotoResolverOptions);
  /** @internal */
  constructor(options?: AtprotoResolverOptions, given?: { settings: Settings; path: string });
  constructor(options: AtprotoResolverOptions = {}, given?: { settings: Settings; path: string }) {
    const settings = (this.#settings = given?.settings ?? parseOptions(schema, options, ''));
    for (const name of ['plcDirectory', 'handleResolver'] as const) {
      const url = settings[name];
      if (url) checkConfiguredUrl(url, settings, joinPath(given?.path ?? '', name));
    }
    const { plcDirectory = DEFAULT_DIRECTORY, handleResolver, privateHosts } = settings;
    const configured = [plcDirectory, ...toList(handleResolver)].map(
      (url) => new URL(url).hostname,
    );
    const trusts = (host: string): boolean => [...configured, ...privateHosts].includes(host);
    const http = (this.http = new SafeFetch({ ...settings, trusts }));
    const clock = settings.clock ?? systemClock;
    this.servers = new ServerDirectory(clock, (issuer) => fetchServerMetadata(issuer, http));
  }

  /** The DID of a handle, confirmed in both directions. */
  async resolveHandle(handle: string): Promise<string> {
    return (await this.resolveIdentity(handle)).did;
  }

  /** Takes a handle as people type it, a profile URL or a DID. */
  async resolveIdentity(identifier: string): Promise<AtprotoIdentity> {
    const { allowLoopback, plcDirectory = DEFAULT_DIRECTORY } = this.#settings;
    const { kind, value } = parseIdentifier(identifier, allowLoopback);
    if (kind === 'server') {
      throw new DiscoveryError('identifier', `${quote(value)} is a server, not an account.`);
    }
    const did = kind === 'did' ? value : await lookUpHandle(value, this.http, this.#settings);
    const document = await fetchDidDocument(did, this.http, plcDirectory);
    const claimed = claimedHandleOf(document);
    if (kind === 'handle' && claimed !== value) {
      const problem = `The handle of ${did} is ${quote(claimed)}, not ${quote(value)}.`;
      throw new DiscoveryError('did', problem);
    }
    const pds = await pdsOf(document, this.http);
    const isConfirmed = kind === 'handle' || (await this.#leadsTo(claimed, did));
    return { did, handle: isConfirmed ? claimed : undefined, pds };
  }

  /** Goes on from the identity to its authorization server. */
  async discover(identifier: string): Promise<AtprotoDiscovery> {
    const identity = await this.resolveIdentity(identifier);
    const issuer = await fetchIssuerOf(identity.pds, this.http);
    return { ...identity, issuer, server: await this.servers.get(issuer) };
  }

  /** @internal Where the DID of a session points now. Its handle plays no part. */
  async findPds(did: string): Promise<string> {
    const { plcDirectory = DEFAULT_DIRECTORY } = this.#settings;
    return pdsOf(await fetchDidDocument(did, this.http, plcDirectory), this.http);
  }

  /** An account with a broken handle is still an account. */
  async #leadsTo(handle: string | undefined, did: string): Promise<boolean> {
    try {
      const { value } = parseIdentifier(handle, this.#settings.allowLoopback);
      return (await lookUpHandle(value, this.http, this.#settings)) === did;
    } catch (error) {
      if (error instanceof DiscoveryError) return false;
      throw error;
    }
  }
}

function areDnsServers(value: unknown): boolean {
  try {
    new Resolver().setServers(value as string[]);
    return (value as string[]).length > 0;
  } catch {
    return false;
  }
}
