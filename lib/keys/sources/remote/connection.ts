import type { Dispatcher } from 'undici';
import { type ConnectionSettings, proxyFor } from './connection-options.js';

/** `fetch`, through the configured proxy and with the configured certificate authorities. */
export class Connection {
  /** By the proxy's URL. The direct one is under `undefined`. */
  readonly #dispatchers = new Map<string | undefined, Promise<Dispatcher>>();

  constructor(private readonly settings: ConnectionSettings) {}

  async fetch(url: string | URL, init: RequestInit = {}): Promise<Response> {
    const proxy = proxyFor(new URL(url), this.settings);
    // Node's own costs no import, and honours a dispatcher that the app has set for the process.
    if (!proxy && !this.settings.ca) return fetch(url, init);
    const pending = this.#dispatchers.get(proxy) ?? createDispatcher(proxy, this.settings.ca);
    this.#dispatchers.set(proxy, pending);
    const [undici, dispatcher] = await Promise.all([import('undici'), pending]);
    // undici's types and those that Node ships describe the same classes twice.
    return undici.fetch(url, { ...(init as object), dispatcher }) as unknown as Promise<Response>;
  }

  /** Ends the open sockets. A later request opens new ones. */
  async close(): Promise<void> {
    const pending = [...this.#dispatchers.values()];
    this.#dispatchers.clear();
    await Promise.allSettled(pending.map(async (dispatcher) => (await dispatcher).destroy()));
  }
}

async function createDispatcher(proxy: string | undefined, ca?: string[]): Promise<Dispatcher> {
  const { Agent, ProxyAgent } = await import('undici');
  if (!proxy) return new Agent({ connect: { ca } });
  // An https proxy may have a public certificate, or one from the same private authority.
  const proxyTls = ca && { ca: [...ca, ...(await import('node:tls')).rootCertificates] };
  return new ProxyAgent({ uri: proxy, requestTls: { ca }, proxyTls });
}
