import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ENTRIES, firstBlock, manifest, packInScratch, run } from './projects.js';

const { scratch, tarball } = packInScratch();

/** Runs the README's app as it stands. Its requests to Google go to a stand-in on loopback. */
const CHECK = `
import { NestFactory } from '@nestjs/core';
import { TestIssuer } from 'nestjs-jose/testing';
import { AppModule } from './app.module.js';
${ENTRIES.map((entry, at) => `import * as entry${at} from '${entry}';`).join('\n')}

export async function check(): Promise<string> {
  const issuer = await TestIssuer.start({ firebaseProjectId: 'my-project' });
  const realFetch = fetch;
  globalThis.fetch = (url, init) => realFetch(String(url).startsWith('http://127.0.0.1:') ? url : issuer.keysUrl, init);
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  await app.listen(0, '127.0.0.1');
  const get = async (headers = {}) => fetch(\`\${await app.getUrl()}/me\`, { headers });
  const signedIn = async () => (await get({ authorization: \`Bearer \${await issuer.mint()}\` })).text();
  const results = [(await get()).status, await signedIn(), await issuer.rotate().then(signedIn)];
  await Promise.all([app.close(), issuer.close()]);
  const entries = [${ENTRIES.map((_, at) => `entry${at}`)}];
  return [...results, entries.every((entry) => Object.keys(entry).length > 0)].join(' ');
}
`;
const EXPECTED = '401 {"uid":"test-user"} {"uid":"test-user"} true';

/** What the first release asked of Jest. Projects still have it. */
const OLDER_JEST_CONFIG = {
  transform: {
    '\\.ts$': 'ts-jest',
    '\\.js$': [
      'ts-jest',
      { tsconfig: { allowJs: true, module: 'commonjs', target: 'es2022', isolatedModules: true } },
    ],
  },
  transformIgnorePatterns: [
    '/node_modules/(?!(nestjs-jose|jose|oauth4webapi|asn1js|@peculiar|@noble)/)',
  ],
};

async function createProject(name: string, type: string, module: string, packages: string[]) {
  const folder = join(scratch, name);
  const compilerOptions = {
    module,
    target: 'es2023',
    types: ['node'],
    strict: true,
    esModuleInterop: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    rootDir: '.',
    outDir: 'dist',
  };
  const files = {
    'package.json': JSON.stringify({ name, private: true, type }),
    'tsconfig.json': JSON.stringify({ compilerOptions, files: ['main.ts'] }),
    'app.module.ts': firstBlock('README.md', 'ts'),
    'check.ts': CHECK,
    'main.ts': "import { check } from './check.js';\nvoid check().then(console.log);",
  };
  mkdirSync(folder);
  for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text);
  await run(folder, 'npm', 'install', '--prefer-offline', '@types/node@20', ...packages);
  return folder;
}

const nest = (major: number) =>
  ['common', 'core', 'platform-express'].map((name) => `@nestjs/${name}@${major}`);

async function compileAndRun(folder: string, ...flags: string[]) {
  await run(folder, 'node', 'node_modules/typescript/bin/tsc', ...flags);
  return (await run(folder, 'node', 'dist/main.js')).stdout.trim();
}

test('from the tarball: Nest 12 as ESM, with no optional peer', async () => {
  const folder = await createProject('esm', 'module', 'nodenext', [
    tarball,
    ...nest(12),
    'typescript@6',
  ]);
  const optionalPeers = Object.keys(manifest.peerDependenciesMeta);
  expect(optionalPeers.filter((name) => existsSync(join(folder, 'node_modules', name)))).toEqual(
    [],
  );
  expect(await compileAndRun(folder)).toBe(EXPECTED);
});

test('from the tarball: Nest 11 as CommonJS, by tsc, and under a Jest that compiles the package', async () => {
  const tools = ['typescript@5', 'jest@30', 'ts-jest@29', '@types/jest@30'];
  const folder = await createProject('commonjs', 'commonjs', 'commonjs', [
    tarball,
    ...nest(11),
    ...tools,
  ]);
  expect(await compileAndRun(folder)).toBe(EXPECTED);
  expect(await compileAndRun(folder, '--module', 'nodenext')).toBe(EXPECTED);

  rmSync(join(folder, 'dist'), { recursive: true });
  writeFileSync(join(folder, 'check.ts'), CHECK.replace('./app.module.js', './app.module'));
  writeFileSync(join(folder, 'jest.config.json'), JSON.stringify(OLDER_JEST_CONFIG));
  const spec = `import { check } from './check';\ntest('app', async () => expect(await check()).toBe('${EXPECTED}'), 60_000);`;
  writeFileSync(join(folder, 'app.spec.ts'), spec.replace(/^/, '/// <reference types="jest" />\n'));
  expect((await run(folder, 'node', 'node_modules/jest/bin/jest.js')).stderr).toMatch(
    /Tests: +1 passed, 1 total/,
  );
});

test.each([
  [10, []],
  [10, ['@nestjs/passport@10.0.0', 'passport@0.4']],
  [11, ['@nestjs/passport@11', 'passport@0.7']],
  [12, ['@nestjs/passport@12', 'passport@0.7']],
])('its peers fit Nest %i with %j', async (major, packages) => {
  const folder = await createProject(`peers-${major}-${packages.length}`, 'module', 'nodenext', [
    '--strict-peer-deps',
    tarball,
    ...nest(major),
    ...packages,
  ]);
  expect(existsSync(join(folder, 'node_modules/passport'))).toBe(packages.length > 0);
});

test('from the git URL', async () => {
  const folder = await createProject('git', 'module', 'nodenext', [
    `git+file://${resolve('.')}`,
    ...nest(12),
    'typescript@6',
  ]);
  expect(await compileAndRun(folder)).toBe(EXPECTED);
});

test('the command runs with no Nest, and names a missing optional package', async () => {
  const folder = await createProject('cli', 'module', 'nodenext', ['--omit=peer', tarball]);
  const command = (...words: string[]) => run(folder, 'node_modules/.bin/nestjs-jose', ...words);
  expect(existsSync(join(folder, 'node_modules/@nestjs/common'))).toBe(false);
  expect(JSON.parse((await command('key', 'generate', '--alg', 'ES256')).stdout)).toMatchObject({
    crv: 'P-256',
  });
  await run(folder, 'ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', 'id');
  await expect(command('key', 'public', 'id')).rejects.toThrow(/npm install sshpk/);
});
