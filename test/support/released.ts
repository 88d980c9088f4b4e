import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const FIRST_RELEASE = '3b65960';
/** False in a shallow clone or an archive, where no release can be built. */
export const hasHistory = spawnSync('git', ['cat-file', '-e', FIRST_RELEASE]).status === 0;
const CACHE = resolve('node_modules/.cache');
const ENTRIES = {
  index: 'index',
  atproto: 'atproto/index',
  experimental: 'experimental/index',
  oauth: 'oauth/index',
  passport: 'passport/index',
  redis: 'store/redis/index',
  testing: 'testing/index',
  cli: 'cli/main',
};
type Entry = keyof typeof ENTRIES;

/** The file of one entry point of the released package, for a child process. Built on first use. */
export async function releasedPath(
  entry: Entry = 'index',
  commit = FIRST_RELEASE,
): Promise<string> {
  const directory = join(CACHE, `nestjs-jose-${commit}`);
  if (!existsSync(directory)) await buildInto(directory, commit);
  return join(directory, 'dist', `${ENTRIES[entry]}.js`);
}

/** The exports of the released package. Its classes, `JoseError` among them, are its own. */
export async function released(
  entry: Exclude<Entry, 'cli'> = 'index',
  commit?: string,
): Promise<any> {
  return import(pathToFileURL(await releasedPath(entry, commit)).href);
}

async function buildInto(directory: string, commit: string) {
  const { build } = await import('esbuild');
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${directory}-`);
  try {
    const input = execFileSync('git', ['archive', commit, 'lib', 'package.json', 'tsconfig.json'], {
      maxBuffer: 2 ** 26,
    });
    execFileSync('tar', ['-x', '-C', draft], { input });
    await build({
      entryPoints: Object.values(ENTRIES).map((entry) => join(draft, 'lib', `${entry}.ts`)),
      outbase: join(draft, 'lib'),
      outdir: join(draft, 'dist'),
      tsconfig: join(draft, 'tsconfig.json'),
      bundle: true,
      splitting: true,
      keepNames: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
      banner: {
        js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
      },
      logLevel: 'error',
    });
    rmSync(join(draft, 'lib'), { recursive: true });
    // A build appears whole or not at all. Of two workers, the second finds the name taken.
    renameSync(draft, directory);
  } catch (error) {
    if (!existsSync(directory)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
