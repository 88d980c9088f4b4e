import type { LookupFunction } from 'node:net';
import type { Dispatcher } from 'undici';
import { entryOf } from '../common/maps.js';
import { within } from '../common/waiting.js';
import { proxyFor, type ProxySettings } from './proxy.js';

const MAX_REDIRECTS = 3;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface HttpSettings {
  readonly proxy?: ProxySettings;
  readonly ca?: string[];
  /** For one request, with its redirects and its body. */
  readonly timeout: number;
}

/** How sockets are opened and kept, in undici's words. */
export interface SocketRules {
  /** Resolves the names of direct connections. */
  lookup: LookupFunction;
  /** Opens the tunnels through a proxy. */
  clientFactory: (proxy: URL, options: object) => Dispatcher;
  keepAliveMaxTimeout: number;
}

/** What goes on the wire. */
export interface Message {
  method?: string;
  headers?: Record<string, string>;
  body?: string | Uint8Array | URLSearchParams;
  /** Takes the place of the time-out. */
  signal?: AbortSignal | null;
}

export interface HttpRequest extends Omit<Message, 'headers'> {
  /** The time that a function takes counts as the request's. */
  headers?: Message['headers'] | (() => Promise<Message['headers']>);
  /** Bytes in the body, once it is inflated. */
  maxSize: number;
  /** Gives the URL to go on to, or throws. If it gives none, the redirect is the reply. */
  redirect?: (response: Response) => string | URL | undefined;
  /** Throws to refuse a reply before its body is read. */
  check?: (response: Response) => void;
}

export interface Reply {
  status: number;
  headers: Headers;
  body: Buffer<ArrayBuffer>;
}

/** A request has run into a limit. Each caller words that for its own users. */
export class OverLimit extends Error {
  constructor(readonly limit: 'time' | 'size' | 'redirects') {
    super(`A request is over its limit of ${limit}.`);
  }
}

/** Makes every request of this package. A reply is read whole, so it can fail in one place only. */
export class HttpClient<Settings extends HttpSettings = HttpSettings> {
  /** By the proxy's URL. The direct one is under `undefined`. */
  readonly #dispatchers = new Map<string | undefined, Promise<Dispatcher>>();
  readonly #requests = new Set<AbortController>();

  constructor(
    readonly settings: Settings,
    private readonly socketRules?: SocketRules,
  ) {}

  /** Rejects with `OverLimit`, or with whatever `fetch` or a function of the request has thrown. */
  async request(url: string | URL, request: HttpRequest): Promise<Reply> {
    if (request.signal) return this.#download(url, request, request.signal);
    const controller = new AbortController();
    this.#requests.add(controller);
    try {
      const reply = this.#download(url, request, controller.signal);
      return await within(this.settings.timeout, reply, () => {
        throw new OverLimit('time');
      });
    } finally {
      this.#requests.delete(controller);
      // Also frees the connection of a body that was not read to its end.
      controller.abort();
    }
  }

  /** One exchange on the wire. */
  async send(url: string | URL, message: Message): Promise<Response> {
    const init = { ...message, redirect: 'manual' } as RequestInit;
    const proxy = proxyFor(new URL(url), this.settings);
    // Node's own costs no import, and honours a dispatcher that the app has set for the process.
    if (!proxy && !this.settings.ca && !this.socketRules) return fetch(url, init);
    const pending = entryOf(this.#dispatchers, proxy, () => this.#createDispatcher(proxy));
    const [undici, dispatcher] = await Promise.all([importUndici(), pending]);
    // undici's types and those that Node ships describe the same classes twice.
    return undici.fetch(url, { ...(init as object), dispatcher }) as unknown as Promise<Response>;
  }

  /** Ends the open requests and sockets. A later request opens new ones. */
  async close(): Promise<void> {
    for (const request of this.#requests) request.abort();
    const pending = [...this.#dispatchers.values()];
    this.#dispatchers.clear();
    await Promise.allSettled(pending.map(async (dispatcher) => (await dispatcher).destroy()));
  }

  async #download(url: string | URL, request: HttpRequest, signal: AbortSignal): Promise<Reply> {
    const { method, body, maxSize, redirect, check } = request;
    const headers =
      typeof request.headers === 'function' ? await request.headers() : request.headers;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const response = await this.send(url, { method, headers, body, signal });
      const target = REDIRECTS.includes(response.status) ? redirect?.(response) : undefined;
      if (!target) {
        check?.(response);
        return readReply(response, maxSize);
      }
      await response.body?.cancel();
      url = target;
    }
    throw new OverLimit('redirects');
  }

  async #createDispatcher(proxy: string | undefined): Promise<Dispatcher> {
    const { Agent, ProxyAgent } = await importUndici();
    const { ca } = this.settings;
    const { lookup, clientFactory, keepAliveMaxTimeout } = this.socketRules ?? {};
    if (!proxy) return new Agent({ connect: { ca, lookup }, keepAliveMaxTimeout });
    const { rootCertificates } = await import('node:tls');
    // An https proxy may have a public certificate, or one from the same private authority.
    const tls = ca && { requestTls: { ca }, proxyTls: { ca: [...ca, ...rootCertificates] } };
    return new ProxyAgent({ uri: proxy, ...tls, clientFactory, keepAliveMaxTimeout });
  }
}

/** A bundler that splits chunks leaves a CommonJS package only its default export. */
async function importUndici(): Promise<typeof import('undici')> {
  const loaded = await import('undici');
  return 'fetch' in loaded ? loaded : (loaded as { default: typeof import('undici') }).default;
}

async function readReply({ status, headers, body }: Response, maxSize: number): Promise<Reply> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.byteLength;
    if (size > maxSize) throw new OverLimit('size');
    chunks.push(chunk);
  }
  return { status, headers, body: Buffer.concat(chunks) };
}
