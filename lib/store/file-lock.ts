import { randomUUID } from 'node:crypto';
import { lchown, mkdir, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { processUptime } from '../common/clock.js';
import { JoseError } from '../common/errors.js';

const EVICT_AFTER_MS = 1000;
const GIVE_UP_AFTER_MS = 15_000;

export function errorCodeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export interface Owner {
  uid: number;
  gid: number;
}

/**
 * For root only: the first owner of these paths who is not root. What root makes is given to that
 * user, or else one command run with sudo would lock the app out of its own store.
 */
export async function appOwnerOf(...paths: string[]): Promise<Owner | undefined> {
  if (process.geteuid?.() !== 0) return undefined;
  for (const path of paths) {
    const found = await stat(path).catch(() => undefined);
    if (found && found.uid !== 0) return found;
  }
  return undefined;
}

/**
 * Runs `work` while no other process works on `name`. A writer claims the name with a directory of
 * its own under `locks`, and holds the lock if it then sees no other claim.
 *
 * `work` must make its change with one rename out of, or into, the claim. A claim that lingers is
 * removed by the next writer, and that is safe even if its owner is only slow: the owner's rename
 * fails, and it starts again. So a killed process blocks nobody for long, and no clock is trusted.
 */
export async function withFileLock<T>(
  locks: string,
  name: string,
  work: (claim: string) => Promise<T>,
  owner?: Owner,
): Promise<T> {
  const firstSeen = new Map<string, number>();
  let patience = EVICT_AFTER_MS;
  const startedAt = processUptime();
  for (let attempt = 1; processUptime() - startedAt < GIVE_UP_AFTER_MS; attempt++) {
    const own = `${name}.${randomUUID()}`;
    const claim = join(locks, own);
    let rivals: string[] = [];
    await mkdir(claim, { recursive: true, mode: 0o700 });
    // The app must be able to evict the claim of a command that was killed.
    if (owner) for (const path of [locks, claim]) await giveTo(owner, path);
    try {
      rivals = (await readdir(locks)).filter((each) => each.startsWith(`${name}.`) && each !== own);
      if (rivals.length === 0) return await work(claim);
    } catch (error) {
      if (errorCodeOf(error) !== 'ENOENT') throw error;
    } finally {
      await removeClaim(claim);
    }
    const now = processUptime();
    for (const rival of rivals) if (!firstSeen.has(rival)) firstSeen.set(rival, now);
    const lingering = rivals.filter((rival) => now - (firstSeen.get(rival) ?? now) > patience);
    for (const rival of lingering) await removeClaim(join(locks, rival));
    // On a slow disk, two live writers must not evict each other for ever.
    if (lingering.length > 0) patience *= 2;
    await sleep(Math.random() * Math.min(2 ** attempt, 50));
  }
  throw new JoseError('store_unavailable', 'Too many writers are changing one FileStore entry.');
}

async function giveTo({ uid, gid }: Owner, path: string): Promise<void> {
  if ((await appOwnerOf(path)) === undefined) await lchown(path, uid, gid).catch(() => undefined);
}

/** Clears what killed processes left of entries that nobody has written since. */
export async function removeOldClaims(locks: string): Promise<void> {
  // Both times are the file system's own.
  const { mtimeMs: latestWrite } = await stat(locks);
  for (const name of await readdir(locks)) {
    const claim = await stat(join(locks, name)).catch(() => undefined);
    if (claim && latestWrite - claim.mtimeMs > GIVE_UP_AFTER_MS)
      await removeClaim(join(locks, name));
  }
}

/** A claim that cannot be removed now is evicted later. */
async function removeClaim(claim: string): Promise<void> {
  await rm(claim, { recursive: true, force: true }).catch(() => undefined);
}
