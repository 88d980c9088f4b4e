// Redis and PostgreSQL on loopback, started as the tests start them.
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const outfile = pathOf('../dist/bench-servers.js');

await build({
  stdin: {
    contents: ['redis', 'postgres', 'mariadb']
      .map((name) => `export * from './${name}.ts';`)
      .join(''),
    resolveDir: pathOf('../test/support'),
  },
  // Those files also offer Jest suites that skip themselves.
  banner: { js: 'const describe = { skip() {} }, test = describe;' },
  bundle: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  outfile,
});

export const { TestRedis, TestPostgres, TestMariadb } = await import(outfile).finally(() =>
  rmSync(outfile),
);
