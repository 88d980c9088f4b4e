import { HOUR } from '../../../common/duration.js';
import type { Environment } from '../../../context/environment.js';
import type { JwkSet } from '../../jwk-set.js';
import { DocumentFetcher } from './document-fetcher.js';
import { describeSkipped, readKeyDocument } from './key-document.js';
import type { RemoteSettings } from './remote-options.js';

const DISCOVERY_LIFETIME_MS = HOUR;

/** A provider's keys at one moment. Times are milliseconds. */
export interface Snapshot {
  keys: JwkSet;
  fetchedAt: number;
  freshUntil: number;
}

/** Asks the provider for its keys. */
export class KeyFetcher {
  /** The configured URL: of the keys, or of the issuer. */
  readonly url: string;
  readonly #documents: DocumentFetcher;
  #discovered: { url: string; until: number } | undefined;
  #last: { body: string; keys: JwkSet } | undefined;
  #lastSkipped = '';

  constructor(
    private readonly settings: RemoteSettings,
    private readonly environment: Environment,
    private readonly label: string,
  ) {
    this.url = 'url' in settings ? settings.url : settings.discover;
    this.#documents = new DocumentFetcher(settings, environment.clock);
  }

  /** Set while the provider has asked to be left alone. */
  get pausedUntil(): number | undefined {
    return this.#documents.pausedUntil;
  }

  async fetch(): Promise<Snapshot> {
    try {
      const url = await this.#keysUrl();
      const { body, lifetime } = await this.#documents.fetch(url, { home: this.url });
      // An unchanged reply keeps its set, and with it the cache of tokens verified against that set.
      if (this.#last?.body !== body) this.#last = { body, keys: this.#read(url, body) };
      const fetchedAt = this.environment.clock.now();
      const freshUntil = fetchedAt + Math.min(lifetime, this.settings.maxAge);
      return { keys: this.#last.keys, fetchedAt, freshUntil };
    } catch (error) {
      // The keys may have moved.
      if (this.#discovered) this.#discovered.until = -Infinity;
      throw error;
    }
  }

  close(): Promise<void> {
    return this.#documents.close();
  }

  #read(url: string, body: string): JwkSet {
    const keys = readKeyDocument(url, body);
    const skipped = describeSkipped(keys);
    if (skipped && skipped !== this.#lastSkipped) {
      this.environment.logger.warn(`Key set ${this.label}: ${skipped}`);
    }
    this.#lastSkipped = skipped;
    return keys;
  }

  async #keysUrl(): Promise<string> {
    if ('url' in this.settings) return this.url;
    const { clock } = this.environment;
    if (this.#discovered && clock.now() < this.#discovered.until) return this.#discovered.url;
    try {
      const url = await this.#documents.discoverUrl(this.url, 'jwks_uri', this.settings.allowHttp);
      this.#discovered = { url, until: clock.now() + DISCOVERY_LIFETIME_MS };
      return url;
    } catch (error) {
      if (this.#discovered) return this.#discovered.url;
      throw error;
    }
  }
}
