import { cpSync, existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { ENTRIES, packInScratch, run } from './projects.js';

const { scratch, tarball } = packInScratch();
const npx = (cwd: string, ...words: string[]) =>
  run(cwd, 'npx', '--yes', '--prefer-offline', ...words);

/** A project as `nest new` makes it, with our module in its AppModule and no config touched. */
async function nestNew(major: number, manager: 'npm' | 'pnpm') {
  const name = `nest${major}-${manager}`;
  const folder = join(scratch, name);
  await npx(
    scratch,
    `@nestjs/cli@${major}`,
    'new',
    name,
    '--skip-git',
    '--skip-install',
    '--strict',
    '-p',
    manager,
  );
  if (manager === 'npm') await run(folder, 'npm', 'install', '--prefer-offline', tarball);
  else await npx(folder, 'pnpm@10', 'add', '--store-dir', join(scratch, 'pnpm-store'), tarball);
  cpSync('test/package/app', folder, { recursive: true });
  const appModule = join(folder, 'src/app.module.ts');
  const source = readFileSync(appModule, 'utf8').replace('imports: []', 'imports: [AuthModule]');
  writeFileSync(appModule, `import { AuthModule } from './auth.module';\n${source}`);
  return folder;
}

/** Runs a bundle where no node_modules can be found, as in a deployed image. */
async function runAlone(bundleFolder: string) {
  const alone = mkdtempSync(join(scratch, 'image-'));
  cpSync(bundleFolder, alone, { recursive: true });
  return (await run(alone, 'node', 'main.js')).stdout.trim();
}

const CHECKED = '401 {"sub":"user"}';
/** What Nest itself loads only if it is installed, which every bundle of a Nest app must leave out. */
const NEST_OPTIONALS = [
  ...['class-validator', 'class-transformer', '@nestjs/microservices', '@nestjs/websockets'],
  ...['@grpc/grpc-js', '@grpc/proto-loader', 'kafkajs', 'mqtt', 'nats', 'ioredis'],
  ...['amqplib', 'amqp-connection-manager'],
];
const TRANSPORT_PACKAGES = [
  ...['microservices', 'websockets', 'platform-socket.io'].map((name) => `@nestjs/${name}@11`),
  'socket.io-client@4',
];

describe.each([
  [11, 'npm'],
  [11, 'pnpm'],
  [10, 'npm'],
] as const)('a new Nest %i project under %s', (major, manager) => {
  let folder: string;
  beforeAll(async () => {
    folder = await nestNew(major, manager);
    await run(folder, 'npm', 'run', 'build');
  });

  test('builds and runs', async () => {
    expect((await run(folder, 'node', 'dist/check.js')).stdout.trim()).toBe(CHECKED);
  });

  test.each(['test', 'test:e2e'])('passes `%s` with its stock config', async (script) => {
    expect((await run(folder, 'npm', 'run', script)).stderr).toMatch(/Tests: +4 passed, 4 total/);
  });

  if (major !== 11 || manager !== 'npm') return;

  test('require and import share one copy of each entry point', async () => {
    const compare = `for (const entry of ${JSON.stringify(ENTRIES)}) import(entry).then((imported) =>
      console.log(Object.keys(imported).every((name) => imported[name] === require(entry)[name])));`;
    const { stdout } = await run(folder, 'node', '-e', compare);
    expect(stdout.trim().split('\n')).toEqual(ENTRIES.map(() => 'true'));
  });

  test('the licences of what is inlined ship with it, and the rest stay dependencies', () => {
    const notices = readFileSync(
      join(folder, 'node_modules/nestjs-jose/dist/THIRD-PARTY-LICENSES.md'),
      'utf8',
    );
    for (const name of ['jose', 'zod', 'oauth4webapi']) expect(notices).toContain(`## ${name} `);
    for (const name of ['cookie', 'lru-cache']) expect(notices).not.toContain(`## ${name} `);
    expect(existsSync(join(folder, 'node_modules/jose'))).toBe(true);
  });

  describe.each([
    ['no optional peer', 'dist/check.js', [], CHECKED],
    [
      'sockets and microservices',
      'transports-check.js',
      TRANSPORT_PACKAGES,
      'missing_token missing_token',
    ],
  ])('a bundle with %s', (_, entry, packages, expected) => {
    let absent: string[];
    beforeAll(async () => {
      cpSync('test/package/transports-check.js', join(folder, 'transports-check.js'));
      if (packages.length > 0) await run(folder, 'npm', 'install', '--prefer-offline', ...packages);
      absent = NEST_OPTIONALS.filter((name) => !existsSync(join(folder, 'node_modules', name)));
    });

    test('runs when esbuild makes it', async () => {
      const outfile = join(folder, 'esbuild/main.js');
      const options = {
        bundle: true,
        platform: 'node',
        logLevel: 'silent',
        external: absent,
      } as const;
      const { warnings } = await build({ ...options, entryPoints: [join(folder, entry)], outfile });
      expect(warnings).toEqual([]);
      expect(await runAlone(join(folder, 'esbuild'))).toBe(expected);
    });

    test('runs when webpack makes it, which warns of nothing of ours', async () => {
      const config = `const webpack = require('webpack');
        const checkResource = (name, from) =>
          from.includes('@nestjs') && ${JSON.stringify(absent)}.some((each) => name.startsWith(each));
        webpack({
          mode: 'none', target: 'node', entry: './${entry}', output: { path: __dirname + '/webpack' },
          plugins: [new webpack.IgnorePlugin({ checkResource })],
        }, (error, stats) => {
          const { errors, warnings } = stats.toJson();
          const ours = warnings.filter((each) => each.moduleName?.includes('nestjs-jose/dist'));
          console.log(JSON.stringify({ errors, ours }));
        });`;
      writeFileSync(join(folder, 'bundle.js'), config);
      const { stdout } = await run(folder, 'node', 'bundle.js');
      expect(JSON.parse(stdout)).toEqual({ errors: [], ours: [] });
      expect(await runAlone(join(folder, 'webpack'))).toBe(expected);
    });
  });
});
