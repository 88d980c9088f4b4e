import { LRUCache } from 'lru-cache';
import { type JoseError, messageOf } from '../../../common/errors.js';
import { describeUrl } from '../../../common/text.js';
import { JwkSet } from '../../jwk-set.js';
import type { Environment } from '../../../context/environment.js';
import { traced } from '../../../context/telemetry.js';
import { DocumentFetcher, FetchError, noKeys } from './document-fetcher.js';
import { readPublicKey } from './key-document.js';
import { type PerKeySettings, PLACEHOLDER } from './per-key-options.js';

const MAX_KEYS = 1000;

interface Entry {
  body: string;
  keys: JwkSet;
  freshUntil: number;
}

/** Fetches single keys, and keeps those that exist. A made-up `kid` takes no room here. */
export class PerKeyCache {
  readonly entries = new LRUCache<string, Entry>({ maxSize: MAX_KEYS, sizeCalculation: () => 1 });
  /** Set while the provider is failing. */
  outage: { error: JoseError; since: number } | undefined;
  readonly label: string;
  readonly #fetcher: DocumentFetcher;

  constructor(
    private readonly settings: PerKeySettings,
    private readonly environment: Environment,
    private readonly spanName: string | undefined,
  ) {
    this.#fetcher = new DocumentFetcher(settings, environment.clock);
    this.label = describeUrl(settings.urlTemplate).replace(encodeURI(PLACEHOLDER), PLACEHOLDER);
  }

  /** Gives the key, undefined if the provider has none of that name, or the error of an outage. */
  async fetch(kid: string): Promise<JwkSet | JoseError | undefined> {
    try {
      const entry = await traced(this.environment, 'fetch keys', this.spanName, () =>
        this.#download(kid),
      );
      this.entries.set(kid, entry);
      this.outage = undefined;
      this.environment.events.emit('keysFetched', { keySet: this.label, kids: [kid] });
      return entry.keys;
    } catch (error) {
      if (!isNotFound(error as FetchError)) return this.#recordFailure(noKeys(error));
      this.entries.delete(kid);
      this.outage = undefined;
      return undefined;
    }
  }

  close(): Promise<void> {
    return this.#fetcher.close();
  }

  async #download(kid: string): Promise<Entry> {
    const { urlTemplate, maxAge } = this.settings;
    const url = urlTemplate.replace(PLACEHOLDER, kid);
    const { body, lifetime } = await this.#fetcher.fetch(url);
    const last = this.entries.peek(kid);
    // An unchanged reply keeps its set, and with it the cache of tokens verified against that set.
    const keys = last?.body === body ? last.keys : readReply(url, body, kid);
    return { body, keys, freshUntil: this.environment.clock.now() + Math.min(lifetime, maxAge) };
  }

  #recordFailure(error: JoseError): JoseError {
    if (this.#fetcher.isClosed) return error;
    const { clock, events, logger } = this.environment;
    if (!this.outage) logger.warn(`Key set ${this.label}: ${error.message}`);
    this.outage = { error, since: this.outage?.since ?? clock.now() };
    events.emit('keysStale', { keySet: this.label, error });
    return error;
  }
}

function readReply(url: string, body: string, kid: string): JwkSet {
  try {
    return new JwkSet([readPublicKey(body, kid)]);
  } catch (error) {
    const cause = messageOf(error).replace(/\.$/, '');
    throw new FetchError(url, `the reply is not a public key. ${cause}`);
  }
}

/** S3, which serves such keys, says 403 for a missing object to those who may not list the bucket. */
function isNotFound({ status }: FetchError): boolean {
  return status === 403 || status === 404 || status === 410;
}
