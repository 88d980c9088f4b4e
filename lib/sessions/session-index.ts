import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { MINUTE, SECOND } from '../common/duration.js';
import { JoseError } from '../common/errors.js';
import { asStoreOutage } from '../common/store-outage.js';
import { within } from '../common/waiting.js';
import type { Environment } from '../context/environment.js';
import { RecordFormat } from '../store/record-format.js';
import { storeKey } from '../store/store-key.js';

const MAX_ATTEMPTS = 100;

interface Index {
  ids: readonly string[];
  /** The longest that any of them needs the index, under the options that it was started with. */
  ttlMs: number;
  /** The latest login, from which `ttlMs` counts for a clock that is behind. */
  time: number;
}

const FORMAT = new RecordFormat<Index>(
  1,
  z.object({ ids: z.custom<string[]>(Array.isArray), ttlMs: z.number(), time: z.number() }),
);

const EMPTY: Index = { ids: [], ttlMs: MINUTE, time: 0 };

/**
 * Each subject's session ids, oldest first. They are random and no secret, so the index is not
 * sealed: signing in and `endAll` work whichever `storeSecret` the sessions were written with.
 */
export class SessionIndex {
  /** The end of each subject's queue of logins. */
  readonly #queues = new Map<string, Promise<unknown>>();

  constructor(
    private readonly environment: Environment,
    private readonly name: string,
    private readonly ttlMs: number,
  ) {}

  async idsOf(sub: string): Promise<readonly string[]> {
    return parseIndex(await this.environment.store.get(this.#keyOf(sub)).catch(asStoreOutage)).ids;
  }

  /** `makeRoom` gives the ids that stay. It runs again whenever another writer got there first. */
  add(
    sub: string,
    id: string,
    makeRoom: (ids: readonly string[]) => Promise<readonly string[]>,
  ): Promise<void> {
    const append = async ({ ids, ttlMs, time }: Index): Promise<Index | undefined> => {
      if (ids.includes(id)) return undefined;
      return {
        ids: [...(await makeRoom(ids)), id],
        ttlMs: Math.max(ttlMs, this.ttlMs),
        time: Math.max(time, this.environment.clock.now()),
      };
    };
    return this.#inTurn(sub, () => this.#update(sub, append));
  }

  remove(sub: string, ended: readonly string[]): Promise<void> {
    return this.#update(sub, async (index) => {
      const ids = index.ids.filter((id) => !ended.includes(id));
      // Written even if none was found: a store whose clock is far ahead may be hiding one.
      if (ids.length === 0) return EMPTY;
      return ids.length < index.ids.length ? { ...index, ids } : undefined;
    });
  }

  /** Racing logins would each redo their work for every other one. A stuck one loses its turn. */
  #inTurn(sub: string, work: () => Promise<void>): Promise<void> {
    const previous = this.#queues.get(sub) ?? Promise.resolve();
    const result = previous.then(work);
    const turn: Promise<unknown> = previous
      .then(() => within(SECOND, Promise.allSettled([result])))
      .then(() => this.#queues.get(sub) === turn && this.#queues.delete(sub));
    this.#queues.set(sub, turn);
    return result;
  }

  /** Not `updateEntry`, since the expiry depends on what is read. */
  async #update(sub: string, change: (index: Index) => Promise<Index | undefined>): Promise<void> {
    const { store, clock } = this.environment;
    const key = this.#keyOf(sub);
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const current = await store.get(key).catch(asStoreOutage);
      const next = await change(parseIndex(current));
      if (!next) return;
      const text = FORMAT.write(next);
      const ttlMs = next.ttlMs + Math.max(Math.ceil(next.time - clock.now()), 0);
      const write =
        current === undefined
          ? store.add(key, text, ttlMs)
          : store.compareAndSet(key, current, text, ttlMs);
      if (await write.catch(asStoreOutage)) return;
      await sleep(Math.random() * attempt * 10);
    }
    throw new JoseError('store_unavailable', "Too many writers are changing a subject's sessions.");
  }

  #keyOf(sub: string): string {
    return storeKey('session-index', this.name, sub);
  }
}

function parseIndex(text: string | undefined): Index {
  return text === undefined ? EMPTY : FORMAT.read(text, 'A stored list of sessions');
}
