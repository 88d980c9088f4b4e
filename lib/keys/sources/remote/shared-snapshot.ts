import { z } from 'zod';
import { MINUTE } from '../../../common/duration.js';
import { messageOf } from '../../../common/errors.js';
import { tryParseJson } from '../../../common/json.js';
import { RecordFormat } from '../../../store/record-format.js';
import { storeKey } from '../../../store/store-key.js';
import type { Environment } from '../../../context/environment.js';
import type { KeyRecord } from '../../../store/key-repository.js';
import { readEntries } from './key-document.js';
import type { Snapshot } from './key-fetcher.js';
import type { RemoteSettings } from './remote-options.js';

/** Each key is one write, so larger sets are fetched by every instance for itself. */
const MAX_SHARED_KEYS = 100;
const MAX_CLOCK_SKEW_MS = 10 * MINUTE;

const entrySchema = z.object({
  keys: z.array(z.looseObject({})),
  fetchedAt: z.number(),
  freshUntil: z.number(),
  /** How many records the same fetch wrote. */
  count: z.number(),
});

/** Its version is on the row, outside the seal. */
const FORMAT = new RecordFormat(1, entrySchema);

/** Passes a provider's keys between instances. It is a cache: no failure here fails a request. */
export class SharedSnapshot {
  readonly #set: string;
  /** Nothing tells whether the headers function of another instance asks for the same keys. */
  readonly #isShared: boolean;
  #saving = Promise.resolve();

  constructor(
    private readonly settings: RemoteSettings,
    private readonly environment: Environment,
    private readonly label: string,
  ) {
    const [kind, url] = 'url' in settings ? ['url', settings.url] : ['discover', settings.discover];
    const { headers, proxy, ca = [] } = settings;
    // One URL can give other keys for other credentials, or in another network.
    const route = [...(proxy ? [proxy.httpProxy, proxy.httpsProxy] : []), ...ca];
    const fixed = typeof headers === 'function' ? {} : headers;
    this.#set = storeKey('remote', kind, url, ...Object.entries(fixed).flat(), ...route);
    this.#isShared = typeof headers !== 'function';
  }

  async load(): Promise<Snapshot | undefined> {
    if (!this.#isShared) return undefined;
    try {
      const records = await this.environment.keyRepository.list(this.#set);
      const opened = await Promise.all(records.map((record) => this.#open(record)));
      const latestAllowed = this.environment.clock.now() + MAX_CLOCK_SKEW_MS;
      const entries = opened
        .filter((entry) => !!entry)
        .filter((entry) => entry.fetchedAt <= latestAllowed);
      // Records of an earlier fetch are keys that the provider has since withdrawn.
      const fetchedAt = Math.max(...entries.map((entry) => entry.fetchedAt));
      const latest = entries.filter((entry) => entry.fetchedAt === fetchedAt);
      const keys = readEntries(latest.flatMap((entry) => entry.keys));
      if (!latest[0] || keys.size === 0) return undefined;
      const freshUntil = Math.min(latest[0].freshUntil, fetchedAt + this.settings.maxAge);
      return {
        keys,
        fetchedAt,
        freshUntil: latest.length === latest[0].count ? freshUntil : fetchedAt,
      };
    } catch (error) {
      this.#warn('read', error);
      return undefined;
    }
  }

  /** Writes in the background, one snapshot after another. */
  save(snapshot: Snapshot): void {
    if (!this.#isShared) return;
    this.#saving = this.#saving
      .then(() => this.#write(snapshot))
      .catch((error) => this.#warn('write', error));
  }

  /** Settles when the writes so far have. */
  get saved(): Promise<void> {
    return this.#saving;
  }

  async #write({ keys, fetchedAt, freshUntil }: Snapshot): Promise<void> {
    const { keyRepository, sealer } = this.environment;
    const kids = new Set(keys.size > MAX_SHARED_KEYS ? [] : keys.all.map((key) => key.id));
    for (const { kid } of await keyRepository.list(this.#set)) {
      if (!kids.has(kid)) await keyRepository.remove(this.#set, kid);
    }
    for (const kid of kids) {
      const entry = JSON.stringify({
        keys: keys.withId(kid),
        fetchedAt,
        freshUntil,
        count: kids.size,
      });
      const data = await sealer.seal(entry, `${this.#set}/${kid}`);
      await keyRepository.set(this.#set, { kid, version: FORMAT.version, data });
    }
  }

  async #open({
    kid,
    version,
    data,
  }: KeyRecord): Promise<z.output<typeof entrySchema> | undefined> {
    if (version !== FORMAT.version) return undefined;
    const text = await this.environment.sealer.open(data, `${this.#set}/${kid}`).catch((error) => {
      this.#warn('open', error);
      return '';
    });
    return FORMAT.schema.safeParse(tryParseJson(text)).data;
  }

  #warn(action: string, error: unknown): void {
    this.environment.logger.warn(
      `Could not ${action} the shared keys of ${this.label}: ${messageOf(error)}`,
    );
  }
}
