import { lookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { JoseError } from '../../common/errors.js';
import { describeUrl, quote } from '../../common/text.js';
import { HttpClient, type HttpSettings, type Message, OverLimit } from '../http-client.js';
import { type AddressPolicy, checkUrl } from './address-rules.js';
import { socketRulesOf } from './socket-rules.js';

export interface NetworkSettings extends AddressPolicy, HttpSettings {
  /** Runs a request in a span, if telemetry is on. */
  readonly trace?: (request: () => Promise<void>) => Promise<void>;
  readonly maxResponseSize: number;
}

export interface SafeRequest extends Message {
  /** Default: enough for any document of the protocol. */
  maxSize?: number;
  /** For requests that carry nothing secret. Default: a redirect is the response. */
  followRedirects?: boolean;
}

const MAX_DOCUMENT_SIZE = 256 * 1024;

/** The client for URLs that others chose: it holds each of them to the address rules. */
export class SafeFetch extends HttpClient<NetworkSettings> {
  constructor(settings: NetworkSettings, resolve: LookupFunction = lookup) {
    super(settings, socketRulesOf(settings, resolve));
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
    const { maxSize = MAX_DOCUMENT_SIZE, followRedirects } = request;
    let url = checkUrl(input, this.settings);
    const redirect = ({ headers }: Response): URL | undefined => {
      const location = headers.get('location');
      if (!followRedirects || !location) return undefined;
      return (url = checkUrl(new URL(location, url), this.settings));
    };
    // Unlike a timer, this signal is not moved by an app's fake timers.
    const signal = request.signal ?? AbortSignal.timeout(this.settings.timeout);
    try {
      const { status, headers, body } = await this.request(url, {
        ...request,
        signal,
        maxSize,
        redirect,
      });
      const response = new Response(body.length > 0 ? body : null, {
        status,
        headers: [...headers],
      });
      return Object.defineProperty(response, 'url', { value: url.href });
    } catch (error) {
      request.signal?.throwIfAborted();
      throw explain(error, url, maxSize, signal.aborted);
    }
  }
}

/** A URL as messages show it. */
export function nameOf(url: string | URL): string {
  return quote(describeUrl(url));
}

function explain(error: unknown, url: URL, maxSize: number, isTimedOut: boolean): JoseError {
  const { cause } = error as { cause?: { code?: unknown } };
  if (error instanceof JoseError) return error;
  if (cause instanceof JoseError) return cause;
  const limit = error instanceof OverLimit ? error.limit : undefined;
  if (limit === 'size') {
    return new JoseError('too_large', `The response of ${nameOf(url)} is over ${maxSize} bytes.`);
  }
  if (limit === 'redirects') {
    return new JoseError('invalid_response', `${nameOf(url)} redirects too often.`);
  }
  // The original error is dropped: a complaint about a header quotes it, token and all.
  const code = isTimedOut ? 'ETIMEDOUT' : cause?.code;
  const reason = isTimedOut ? 'in time' : `(${quote(code ?? 'no usable response')})`;
  const message = `${nameOf(url)} did not answer ${reason}.`;
  return new JoseError('server_unavailable', message, { cause: { code } });
}
