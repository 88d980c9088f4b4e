// Builds dist/. Node loads the ESM bundle, for `require` too; the CommonJS one is for Jest.
// Usage: node scripts/build.js [--no-types]
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, resolve } from 'node:path';
import { build } from 'rolldown';
import { transform } from 'rolldown/utils';
import { ENTRIES, manifest } from './entries.js';

/** Inlined, because finding and reading its many files is most of the cost of importing it. */
const INLINED = ['zod'];
/** Inlined in the CommonJS bundle too, because Jest cannot `require` them. */
const ESM_ONLY = ['jose', 'oauth4webapi', 'asn1js', '@noble/hashes'];

/** What only the OAuth entries share, and the root must not load. */
const OF_OAUTH = /[\\/]lib[\\/](oauth|atproto|net[\\/]safe)[\\/]/;

const DEPENDENCIES = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies });

// Every bundle holds a few of the bundler's own helpers.
const inlinedFolders = new Set([resolve('node_modules/rolldown')]);
const isCommonJsFile = (id) => id.startsWith('.') && id.endsWith('.cjs');
const packageOf = (id) => /^(@[^/]+\/)?[^/]*/.exec(id)[0];

async function bundle(input, inlined, output) {
  const { output: chunks } = await build({
    input,
    platform: 'node',
    tsconfig: 'tsconfig.build.json',
    external: (id) =>
      isCommonJsFile(id) ||
      (DEPENDENCIES.includes(packageOf(id)) && !inlined.includes(packageOf(id))),
    onwarn: (warning) => {
      throw new Error(warning.message);
    },
    output: { dir: 'dist', comments: false, ...output },
  });
  for (const id of chunks.flatMap((chunk) => chunk.moduleIds ?? [])) {
    const folder = /^.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(id)?.[0];
    if (folder) inlinedFolders.add(folder);
  }
}

/** These stay files of their own: inlined in ESM, `require` would need `import.meta`. */
async function transpileCommonJsFiles() {
  const files = readdirSync('lib', { recursive: true }).filter((file) => file.endsWith('.cts'));
  for (const file of files) {
    const source = readFileSync(join('lib', file), 'utf8');
    const target = join('dist', file.replace(/\.cts$/, '.cjs'));
    const { code, errors } = await transform(file, source, { tsconfig: false });
    if (errors.length > 0) throw errors[0];
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, code);
  }
}

function writeLicences() {
  const notices = [...inlinedFolders].sort().map((folder) => {
    const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    if (!file) throw new Error(`${name} is inlined, and has no licence file.`);
    return `## ${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8').trim()}\n`;
  });
  writeFileSync(
    'dist/THIRD-PARTY-LICENSES.md',
    ['# Licences of the packages that are inlined here\n', ...notices].join('\n'),
  );
}

function writeTypes() {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], { stdio: 'inherit' });
  // One copy of the types serves both formats, so that a class is one type whoever imports it.
  for (const { stem } of ENTRIES) {
    writeFileSync(`dist/${stem}.d.cts`, `export * from './${basename(stem)}.js';\n`);
  }
}

rmSync('dist', { recursive: true, force: true });
const input = Object.fromEntries(ENTRIES.map(({ stem }) => [stem, `lib/${stem}.ts`]));
await bundle(input, INLINED, {
  format: 'esm',
  chunkFileNames: 'chunks/[name]-[hash].js',
  // Each file adds to the import time, so all that the root shares with other entries is one chunk.
  codeSplitting: { groups: [{ name: 'core', minShareCount: 2, test: (id) => !OF_OAUTH.test(id) }] },
});
await bundle(input, [...INLINED, ...ESM_ONLY], {
  format: 'cjs',
  strict: true,
  // Jest in CommonJS mode has no `import()`.
  dynamicImportInCjs: false,
  entryFileNames: '[name].cjs',
  chunkFileNames: 'chunks/[name]-[hash].cjs',
});
const command = manifest.bin['nestjs-jose'];
// A bundle of its own, so that the entry points are not cut into more chunks for its sake.
await bundle('lib/cli/main.ts', INLINED, { format: 'esm', dir: dirname(command) });
await transpileCommonJsFiles();
chmodSync(command, 0o755);
writeLicences();
if (!process.argv.includes('--no-types')) writeTypes();
