import { isObject, type JsonObject } from '../../common/json.js';
import { quote } from '../../common/text.js';
import { checkUrl } from '../../net/safe/address-rules.js';
import { isOrigin } from '../../oauth/network-options.js';
import { readDocument } from '../../oauth/protocol/responses.js';
import type { SafeFetch } from '../../net/safe/safe-fetch.js';
import { DiscoveryError, inStep } from './discovery-error.js';
import { hasHandleSyntax } from './identifiers.js';

/** `did` must have passed `isDid`, which leaves nothing in it that could bend the URL. */
export function fetchDidDocument(
  did: string,
  http: SafeFetch,
  plcDirectory: string,
): Promise<JsonObject> {
  return inStep('did', async () => {
    const document = await readDocument(await http.fetch(documentUrlOf(did, plcDirectory)));
    if (document.id === did) return document;
    throw new DiscoveryError('did', `The document of ${did} is about ${quote(document.id)}.`);
  });
}

function documentUrlOf(did: string, plcDirectory: string): string {
  if (did.startsWith('did:plc:')) return `${plcDirectory}/${did}`;
  const host = decodeURIComponent(did.slice('did:web:'.length));
  return `${/^localhost(:|$)/.test(host) ? 'http' : 'https'}://${host}/.well-known/did.json`;
}

/** The handle that a document claims. The handle has yet to confirm it. */
export function claimedHandleOf({ alsoKnownAs }: JsonObject): string | undefined {
  return entriesOf(alsoKnownAs)
    .flatMap((entry) => (typeof entry === 'string' && /^at:\/\/(.*)$/.exec(entry)?.[1]) || [])
    .find(hasHandleSyntax)
    ?.toLowerCase();
}

export function pdsOf(document: JsonObject, http: SafeFetch): Promise<string> {
  return inStep('pds', () => {
    const service = entriesOf(document.service)
      .filter(isObject)
      .find(
        ({ id, type }) =>
          typeof id === 'string' &&
          id.endsWith('#atproto_pds') &&
          type === 'AtprotoPersonalDataServer',
      );
    if (!service) throw new DiscoveryError('pds', 'The DID document names no PDS.');
    const { serviceEndpoint } = service;
    if (isOrigin(serviceEndpoint)) return checkUrl(serviceEndpoint, http.settings).origin;
    throw new DiscoveryError('pds', 'The address of the PDS is not a bare origin.');
  });
}

function entriesOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}
