import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

export const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

export const ENTRIES = Object.keys(manifest.exports)
  .filter((entry) => entry !== './package.json')
  .map((entry) => join('nestjs-jose', entry));

export const firstBlock = (page: string, language: string) =>
  new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'ms').exec(readFileSync(page, 'utf8'))![1];

/** For child processes. What `npm run` sets would point them at this checkout. */
export const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name),
  ),
);

export async function run(cwd: string, command: string, ...words: string[]) {
  try {
    const { stdout, stderr } = await promisify(execFile)(command, words, {
      cwd,
      env,
      maxBuffer: 1e8,
    });
    return { stdout, stderr };
  } catch (error: any) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

/** A folder outside the checkout, which holds the packed package while the file's tests run. */
export function packInScratch() {
  const scratch = mkdtempSync(join(tmpdir(), 'nestjs-jose-package-'));
  beforeAll(() => run('.', 'npm', 'pack', '--pack-destination', scratch));
  afterAll(() => rmSync(scratch, { recursive: true, force: true }));
  return { scratch, tarball: join(scratch, `${manifest.name}-${manifest.version}.tgz`) };
}
