// The simulation replaces timers and chance, so it runs in a process of its own and not in Jest.
import { mkdirSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

mkdirSync('node_modules/.cache', { recursive: true });
const outfile = resolve(`node_modules/.cache/nestjs-jose-simulation-${process.pid}.mjs`);
await build({
  entryPoints: [`test/simulation/${process.argv[2] === 'sessions' ? 'sessions/' : ''}main.ts`],
  outfile,
  bundle: true,
  packages: 'external',
  alias: {
    // A lazy import takes real time, which a story cannot wait for, unless it is in the bundle.
    jose: fileURLToPath(import.meta.resolve('jose')),
    'other-checkout': resolve(process.env.OTHER_CHECKOUT ?? '.', 'lib/index.ts'),
  },
  tsconfig: 'tsconfig.json',
  platform: 'node',
  format: 'esm',
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
});
try {
  await import(pathToFileURL(outfile).href);
} finally {
  rmSync(outfile);
}
