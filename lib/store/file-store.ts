import { readdir, rename } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type Clock, machineUptime, systemClock } from '../common/clock.js';
import { MINUTE, SECOND } from '../common/duration.js';
import { JoseError, messageOf } from '../common/errors.js';
import { clockOption, optionsOf, parseOptions, type ShapeOf, text } from '../common/options.js';
import { quote } from '../common/text.js';
import { trustMethodsOf } from './checked-store.js';
import {
  ENTRY_FILE_NAME,
  exists,
  type FileEntry,
  fileNameOf,
  readEntry,
  syncDirectory,
  writeEntry,
} from './file-entry.js';
import { appOwnerOf, errorCodeOf, type Owner, removeOldClaims, withFileLock } from './file-lock.js';
import { Turns } from './turns.js';
import { type ListedEntry, Store } from './store.js';
import { SettledTime } from './settled-time.js';

/** The options of `FileStore`. */
export interface FileStoreOptions {
  /** Decides when entries expire. Default: the system's. */
  clock?: Clock;
}

const schema = optionsOf({
  clock: clockOption.default(() => systemClock),
} satisfies ShapeOf<FileStoreOptions>);

// Each writer lists the claims of all the others, and each reader holds a file open.
const WRITES_AT_ONCE = 8;
const READS_AT_ONCE = 64;
/** Some systems count their uptime in whole seconds. */
const UPTIME_PRECISION_MS = SECOND;
const SWEPT_PER_WRITE = 4;
const NO_ACCESS = new Set(['EACCES', 'EPERM', 'EROFS']);

/**
 * A store in a directory, one file an entry, that the processes of one machine can share. A write
 * is on the disk when it returns.
 *
 * @example
 * const store = new FileStore('/var/lib/my-app/jose');
 */
export class FileStore extends Store {
  static {
    trustMethodsOf(this.prototype);
  }

  /** @internal */
  override readonly isLocal = true;
  readonly #directory: string;
  readonly #locks: string;
  readonly #clock: Clock;
  /** The last write to each file, so that writers of this process take turns. */
  readonly #queues = new Map<string, Promise<unknown>>();
  readonly #writes = new Turns(WRITES_AT_ONCE);
  readonly #reads = new Turns(READS_AT_ONCE);
  readonly #settledTime = new SettledTime();
  #unswept: string[] = [];
  #listedAt = -Infinity;

  /** The directory is made at the first write. */
  constructor(directory: string, options: FileStoreOptions = {}) {
    super();
    this.#directory = resolve(parseOptions(text, directory, 'FileStore.directory'));
    this.#locks = join(this.#directory, 'locks');
    this.#clock = parseOptions(schema, options, 'FileStore').clock;
  }

  /** Gives the value, or undefined if it is absent or has expired. */
  get(key: string): Promise<string | undefined> {
    return this.#reads
      .run(kindOf(key), () => this.#read(fileNameOf(key)))
      .catch((error) => this.#fail('read', error));
  }

  /** Adds or replaces. */
  async set(key: string, value: string, ttlMs?: number): Promise<void> {
    await this.#writeIf(() => true, key, value, ttlMs);
  }

  /** Writes only if the key is absent, and tells whether it did. */
  add(key: string, value: string, ttlMs?: number): Promise<boolean> {
    return this.#writeIf((current) => current === undefined, key, value, ttlMs);
  }

  /** Writes only if the key holds `expected`, and tells whether it did. */
  compareAndSet(key: string, expected: string, value: string, ttlMs?: number): Promise<boolean> {
    return this.#writeIf((current) => current === expected, key, value, ttlMs);
  }

  /** Succeeds for an absent key too, and for a damaged file. */
  async delete(key: string): Promise<void> {
    await this.#removeIf(exists, fileNameOf(key), kindOf(key));
  }

  /** The time by its `clock`. */
  override async readClock(): Promise<number> {
    return this.#clock.now();
  }

  /** @internal */
  async *entries(): AsyncGenerator<ListedEntry> {
    const fail = (error: unknown): never => this.#fail('read', error);
    for (const name of await this.#fileNames().catch(fail)) {
      const entry = await readEntry(join(this.#directory, name)).catch(fail);
      if (!entry || this.#hasExpired(entry)) continue;
      const { key, value, expiresAt } = entry;
      yield { key, value, ttlMs: expiresAt === null ? undefined : expiresAt - this.#clock.now() };
    }
  }

  async #fileNames(): Promise<string[]> {
    return (await readdir(this.#directory)).filter((name) => ENTRY_FILE_NAME.test(name));
  }

  async #read(name: string): Promise<string | undefined> {
    const entry = await readEntry(join(this.#directory, name));
    return entry && !this.#hasExpired(entry) ? entry.value : undefined;
  }

  #hasExpired({ expiresAt }: FileEntry): boolean {
    return expiresAt !== null && expiresAt <= this.#clock.now();
  }

  /** The clock's word is not enough, since it may be ahead and come back. */
  async #isSurelyExpired(path: string): Promise<boolean> {
    const entry = await readEntry(path);
    if (!entry || !this.#hasExpired(entry)) return false;
    return (
      (entry.expiresAtUptime ?? Infinity) <= machineUptime() + UPTIME_PRECISION_MS ||
      (entry.expiresAt ?? Infinity) <= this.#settledTime.at(this.#clock.now())
    );
  }

  async #writeIf(
    accepts: (current: string | undefined) => boolean,
    key: string,
    value: string,
    ttlMs = Infinity,
  ): Promise<boolean> {
    const name = fileNameOf(key);
    const expiry =
      ttlMs === Infinity
        ? { expiresAt: null }
        : { expiresAt: this.#clock.now() + ttlMs, expiresAtUptime: machineUptime() + ttlMs };
    const written = await this.#change(name, kindOf(key), async (claim, owner) => {
      if (!accepts(await this.#read(name))) return false;
      await writeEntry(join(claim, 'new'), { key, value, ...expiry }, owner);
      await rename(join(claim, 'new'), join(this.#directory, name));
      return true;
    });
    if (written && ttlMs !== Infinity) await this.#sweep().catch(() => undefined);
    return written;
  }

  #removeIf(
    accepts: (path: string) => Promise<boolean>,
    name: string,
    kind: string,
  ): Promise<boolean> {
    const path = join(this.#directory, name);
    return this.#change(name, kind, async (claim) => {
      if (!(await accepts(path))) return false;
      await rename(path, join(claim, 'old'));
      return true;
    });
  }

  /** `work` tells whether it changed the file. */
  async #change(
    name: string,
    kind: string,
    work: (claim: string, owner: Owner | undefined) => Promise<boolean>,
  ): Promise<boolean> {
    const run = (): Promise<boolean> =>
      this.#writes.run(kind, async () => {
        const owner = await appOwnerOf(join(this.#directory, name), this.#directory, this.#locks);
        const changed = await withFileLock(this.#locks, name, (claim) => work(claim, owner), owner);
        if (changed) await syncDirectory(this.#directory);
        return changed;
      });
    const turn = (this.#queues.get(name) ?? Promise.resolve()).then(run, run);
    this.#queues.set(name, turn);
    try {
      return await turn;
    } catch (error) {
      return this.#fail('write to', error);
    } finally {
      if (this.#queues.get(name) === turn) this.#queues.delete(name);
    }
  }

  /** Each expiring write looks at a few other files, so expired ones go faster than they come. */
  async #sweep(): Promise<void> {
    const now = this.#clock.now();
    if (this.#unswept.length === 0 && Math.abs(now - this.#listedAt) >= MINUTE) {
      this.#listedAt = now;
      this.#unswept = await this.#fileNames();
      await removeOldClaims(this.#locks);
    }
    const isExpired = (path: string): Promise<boolean> => this.#isSurelyExpired(path);
    await Promise.allSettled(
      this.#unswept.splice(-SWEPT_PER_WRITE).map(async (name) => {
        if (await isExpired(join(this.#directory, name))) await this.#removeIf(isExpired, name, '');
      }),
    );
  }

  #fail(action: string, cause: unknown): never {
    if (cause instanceof JoseError) throw cause;
    const code = errorCodeOf(cause) ?? messageOf(cause);
    const advice = NO_ACCESS.has(code)
      ? ' Give this process a directory that it may write to.'
      : '';
    const message = `The FileStore cannot ${action} ${quote(this.#directory)} (${code}).${advice}`;
    throw new JoseError('store_unavailable', message, { cause });
  }
}

/** What comes before the colon, such as `keys` or `dpop`. */
function kindOf(key: string): string {
  return key.slice(0, key.indexOf(':') + 1);
}
