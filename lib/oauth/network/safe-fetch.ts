import { lookup, type LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { Agent, type Dispatcher, fetch, type Response as StreamedResponse } from 'undici';
import { JoseError } from '../../common/errors.js';
import { describeUrl, quote } from '../../common/text.js';
import { proxyFor } from '../../keys/sources/remote/connection-options.js';
import { type AddressPolicy, checkAddresses, checkUrl } from './address-rules.js';
import type { NetworkSettings } from './network-options.js';
import { createProxyAgent } from './proxy-agent.js';

export interface SafeRequest {
  method?: string;
  headers?: Record<string, string>;
  body?: string | Uint8Array;
  /** Takes the place of the time-out. */
  signal?: AbortSignal | null;
  /** Default: enough for any document of the protocol. */
  maxSize?: number;
  /** For requests that carry nothing secret. Default: a redirect is the response. */
  followRedirects?: boolean;
}

const MAX_DOCUMENT_SIZE = 256 * 1024;
const MAX_REDIRECTS = 3;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** Fetches URLs that others chose. A response is read whole, so it can fail in one place only. */
export class SafeFetch {
  readonly #lookUp: LookupFunction;
  /** By the proxy's URL. The direct one is under `undefined`. */
  readonly #dispatchers = new Map<string | undefined, Dispatcher>();

  constructor(
    readonly settings: NetworkSettings,
    resolve: LookupFunction = lookup,
  ) {
    this.#lookUp = guardLookup(resolve, settings);
  }

  async fetch(input: string | URL, request: SafeRequest = {}): Promise<Response> {
    const { trace } = this.settings;
    if (!trace) return this.#fetch(input, request);
    let response: Response | undefined;
    // A 5xx is a response to the caller, and a failure to whoever watches the server.
    await trace(async () => {
      response = await this.#fetch(input, request);
      if (response.status >= 500) throw new JoseError('server_unavailable', 'The server failed.');
    }).catch((error) => {
      if (!response) throw error;
    });
    return response as Response;
  }

  async #fetch(input: string | URL, request: SafeRequest): Promise<Response> {
    let url = checkUrl(input, this.settings);
    const signal = request.signal ?? AbortSignal.timeout(this.settings.timeout);
    try {
      for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
        const response = await this.send(url, { ...request, signal });
        const location = REDIRECTS.has(response.status) && response.headers.get('location');
        if (!request.followRedirects || !location) {
          return await readWhole(response, url, request.maxSize ?? MAX_DOCUMENT_SIZE);
        }
        await response.body?.cancel();
        url = checkUrl(new URL(location, url), this.settings);
      }
    } catch (error) {
      request.signal?.throwIfAborted();
      throw explain(error, url, signal.aborted);
    }
    throw new JoseError('invalid_response', `${nameOf(url)} redirects too often.`);
  }

  /** One exchange on the wire. */
  send(url: URL, { method, headers, body, signal }: SafeRequest): Promise<StreamedResponse> {
    const dispatcher = this.#dispatcherFor(proxyFor(url, this.settings));
    return fetch(url, { method, headers, body, signal, dispatcher, redirect: 'manual' });
  }

  #dispatcherFor(proxy: string | undefined): Dispatcher {
    const { ca, timeout } = this.settings;
    // Otherwise any server could have us hold a socket for ten minutes.
    const pooling = { keepAliveMaxTimeout: Math.ceil(timeout) };
    const dispatcher =
      this.#dispatchers.get(proxy) ??
      (proxy
        ? createProxyAgent({ uri: proxy, ...pooling }, this.settings, this.#lookUp)
        : new Agent({ connect: { ca, lookup: this.#lookUp }, ...pooling }));
    this.#dispatchers.set(proxy, dispatcher);
    return dispatcher;
  }
}

/** A URL as messages show it. */
export function nameOf(url: string | URL): string {
  return quote(describeUrl(url));
}

/** The socket connects to the very addresses that were checked, so DNS cannot change in between. */
function guardLookup(resolve: LookupFunction, policy: AddressPolicy): LookupFunction {
  return (hostname, options, done) => {
    resolve(hostname, { ...options, all: true }, (error, found) => {
      if (error) return done(error, []);
      const entries = found as LookupAddress[];
      try {
        const addresses = entries.map(({ address }) => address);
        checkAddresses(hostname, addresses, policy);
      } catch (refusal) {
        return done(refusal as JoseError, []);
      }
      if (options.all) done(null, entries);
      else done(null, entries[0]?.address ?? '', entries[0]?.family);
    });
  };
}

async function readWhole(response: StreamedResponse, url: URL, max: number): Promise<Response> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.byteLength;
    if (size > max) {
      throw new JoseError('too_large', `The response of ${nameOf(url)} is over ${max} bytes.`);
    }
    chunks.push(chunk);
  }
  const init = { status: response.status, headers: [...response.headers] };
  const whole = new Response(size > 0 ? Buffer.concat(chunks) : null, init);
  return Object.defineProperty(whole, 'url', { value: url.href });
}

function explain(error: unknown, url: URL, timedOut: boolean): JoseError {
  const { cause } = error as { cause?: { code?: unknown } };
  if (error instanceof JoseError) return error;
  if (cause instanceof JoseError) return cause;
  // The original error is dropped: a complaint about a header quotes it, token and all.
  const code = timedOut ? 'ETIMEDOUT' : cause?.code;
  const reason = timedOut ? 'in time' : `(${quote(code ?? 'no usable response')})`;
  const message = `${nameOf(url)} did not answer ${reason}.`;
  return new JoseError('server_unavailable', message, { cause: { code } });
}
