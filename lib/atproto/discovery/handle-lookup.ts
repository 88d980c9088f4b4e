import { Resolver } from 'node:dns/promises';
import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import { readDocument, unexpectedStatus } from '../../oauth/protocol/responses.js';
import type { SafeFetch } from '../../net/safe/safe-fetch.js';
import { DiscoveryError, inStep } from './discovery-error.js';
import { isDid } from './identifiers.js';

export interface HandleSources {
  readonly handleResolver?: string;
  readonly dnsServers?: readonly string[];
}

const NO_SUCH_NAME = new Set<unknown>(['ENOTFOUND', 'ENODATA', 'EBADNAME']);
const DNS_TRIES = 2;

/** The DID that a handle claims. The DID has yet to confirm it. */
export function lookUpHandle(
  handle: string,
  http: SafeFetch,
  { handleResolver, dnsServers }: HandleSources,
): Promise<string> {
  return inStep('handle', async () => {
    const did = handleResolver
      ? await askService(handle, http, handleResolver)
      : await askDomain(handle, http, dnsServers);
    if (isDid(did, http.settings.allowLoopback)) return did;
    const problem = did === undefined ? 'has no account' : 'leads to no DID of a supported kind';
    throw new DiscoveryError('handle', `${quote(handle)} ${problem}.`);
  });
}

async function askService(handle: string, http: SafeFetch, origin: string): Promise<unknown> {
  const path = `/xrpc/com.atproto.identity.resolveHandle?handle=${handle}`;
  const response = await http.fetch(origin + path);
  return response.status === 400 ? undefined : (await readDocument(response)).did;
}

async function askDomain(
  handle: string,
  http: SafeFetch,
  dnsServers: readonly string[] | undefined,
): Promise<string | undefined> {
  let outage: JoseError | undefined;
  const dids = await askDns(handle, http.settings.timeout, dnsServers).catch((error) => {
    const { code } = error as { code?: unknown };
    if (!NO_SUCH_NAME.has(code)) {
      outage = new JoseError('server_unavailable', `DNS did not answer (${quote(code)}).`);
    }
    return [];
  });
  if (dids.length > 1) {
    throw new DiscoveryError('handle', `The TXT records of ${quote(handle)} name different DIDs.`);
  }
  const did = dids[0] ?? (await askWebServer(handle, http));
  if (did === undefined && outage) throw outage;
  return did;
}

async function askDns(
  handle: string,
  timeout: number,
  servers: readonly string[] | undefined,
): Promise<string[]> {
  // The second try waits twice as long as the first.
  const resolver = new Resolver({ timeout: Math.ceil(timeout / 3), tries: DNS_TRIES });
  if (servers) resolver.setServers(servers);
  const records = (await resolver.resolveTxt(`_atproto.${handle}`)).map((parts) => parts.join(''));
  return [...new Set(records.flatMap((record) => /^did=(.*)$/.exec(record)?.[1] ?? []))];
}

async function askWebServer(handle: string, http: SafeFetch): Promise<string | undefined> {
  try {
    const url = `https://${handle}/.well-known/atproto-did`;
    const response = await http.fetch(url, { followRedirects: true });
    if (response.status === 404 || response.status === 410) return undefined;
    if (!response.ok) throw unexpectedStatus(response);
    return (await response.text()).trim();
  } catch (error) {
    if (NO_SUCH_NAME.has((error as { cause?: { code?: unknown } }).cause?.code)) return undefined;
    throw error;
  }
}
