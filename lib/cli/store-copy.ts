import { JoseError } from '../common/errors.js';
import { quote } from '../common/text.js';
import { StoreKeyRepository } from '../store/store-key-repository.js';
import type { ListedEntry, Store } from '../store/store.js';
import { MemoryStore } from '../store/memory-store.js';
import { updateEntry } from '../store/update-entry.js';
import type { ListableStore } from './store-connection.js';

/** How many entries were written, were there already, or are there with another value. */
export type CopyReport = Record<'copied' | 'same' | 'different', number>;

export const KEY_SET_PREFIX = 'keys:';
/** These describe the old store or a provider, and instances make them anew. */
const NOT_COPIED = /^(revocation-feed$|keys:remote:)/;
const COPIES_AT_ONCE = 8;

/** Copies every live entry, with the life that it has left. Sealed records stay sealed. */
export async function copyEverything(
  source: ListableStore,
  target: Store,
  overwrite: boolean,
): Promise<CopyReport> {
  const report = { copied: 0, same: 0, different: 0 };
  const entries = source.entries();
  const copySome = async (): Promise<void> => {
    for await (const entry of entries) {
      if (NOT_COPIED.test(entry.key)) continue;
      const outcome = entry.key.startsWith(KEY_SET_PREFIX)
        ? await copyKeySet(source, target, entry.key.slice(KEY_SET_PREFIX.length))
        : await copyEntry(entry, target, overwrite);
      report[outcome]++;
    }
  };
  // A failure ends the listing for all, and the others finish their entry first.
  const results = await Promise.allSettled(Array.from({ length: COPIES_AT_ONCE }, copySome));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
  return report;
}

async function copyEntry(
  { key, value, ttlMs }: ListedEntry,
  target: Store,
  overwrite: boolean,
): Promise<keyof CopyReport> {
  if (await target.add(key, value, ttlMs)) return 'copied';
  if ((await target.get(key)) === value) return 'same';
  if (!overwrite) return 'different';
  await target.set(key, value, ttlMs);
  return 'copied';
}

/** Adds the records that the target lacks, in one write, so that no instance sees half a set. */
export async function copyKeySet(
  source: Store,
  target: Store,
  name: string,
): Promise<keyof CopyReport> {
  const key = KEY_SET_PREFIX + name;
  const records = await new StoreKeyRepository(source).list(name);
  const wrote = await updateEntry(target, key, async (current) => {
    // Merging in a scratch store leaves the entry's format to the repository.
    const scratch = new MemoryStore();
    if (current !== undefined) await scratch.set(key, current);
    const merged = new StoreKeyRepository(scratch);
    const present = new Map((await merged.list(name)).map(({ kid, data }) => [kid, data]));
    // Other records say all in their names, and differ only in how they were sealed.
    const rival = records.find(
      ({ kid, data }) => kid.startsWith('slot-') && (present.get(kid) ?? data) !== data,
    );
    if (rival) throw hasOwnKeys(name);
    const missing = records.filter(({ kid }) => !present.has(kid));
    await Promise.all(missing.map((record) => merged.add(name, record)));
    return missing.length > 0 ? scratch.get(key) : undefined;
  });
  return wrote ? 'copied' : 'same';
}

function hasOwnKeys(name: string): JoseError {
  return new JoseError(
    'invalid_argument',
    `The target has other keys in the set ${quote(name)}, so that set was not copied. ` +
      'If no token needs them, remove them with "store delete" and copy again.',
  );
}
