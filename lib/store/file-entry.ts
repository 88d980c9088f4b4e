import { createHash } from 'node:crypto';
import { open, readFile, stat } from 'node:fs/promises';
import { z } from 'zod';
import { quote } from '../common/text.js';
import { errorCodeOf, type Owner } from './file-lock.js';
import { RecordFormat, RESTORE } from './record-format.js';

const schema = z.object({
  key: z.string(),
  value: z.string(),
  expiresAt: z.number().nullable(),
  /** Absent from entries that never expire, and from those of older releases. */
  expiresAtUptime: z.number().optional(),
});

const FORMAT = new RecordFormat(1, schema, RESTORE);

export type FileEntry = z.output<typeof schema>;

export const ENTRY_FILE_NAME = /^[\da-f]{64}\.json$/;

/** A hash cannot leave the directory, and hex stays distinct where file names ignore case. */
export function fileNameOf(key: string): string {
  return `${createHash('sha256').update(key).digest('hex')}.json`;
}

export async function readEntry(path: string): Promise<FileEntry | undefined> {
  try {
    return FORMAT.read(await readFile(path, 'utf8'), `The file ${quote(path)}`);
  } catch (error) {
    if (errorCodeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

export async function exists(path: string): Promise<boolean> {
  try {
    return Boolean(await stat(path));
  } catch (error) {
    if (errorCodeOf(error) === 'ENOENT') return false;
    throw error;
  }
}

/** Writes a new file, all the way to the disk. */
export async function writeEntry(path: string, entry: FileEntry, owner?: Owner): Promise<void> {
  const file = await open(path, 'wx', 0o600);
  try {
    // Some mounts have one fixed owner, and refuse the call.
    if (owner) await file.chown(owner.uid, owner.gid).catch(() => undefined);
    await file.writeFile(FORMAT.write(entry));
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Makes a rename survive a power cut. Windows has no such call. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const directory = await open(path, 'r');
  await directory.sync().finally(() => directory.close());
}
