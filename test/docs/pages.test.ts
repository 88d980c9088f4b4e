import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { examplesOf } from '../support/doc-examples.js';

const read = (file: string) => readFileSync(file, 'utf8');
const docs = readdirSync('docs', { recursive: true, encoding: 'utf8' })
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);
const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('sample').map((name) => `sample/${name}/README.md`),
  ...docs,
];

const prose = (page: string) => read(page).replace(/^```.*?^```/gms, '');

function anchorsOf(page: string) {
  return [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test('every link leads somewhere', () => {
  const broken = pages.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(target) || (anchor !== '' && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test("the README's table has every page", () => {
  expect(docs.filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
});

test('a guide stays under 1,500 words', () => {
  // The upgrade notes are a list to look things up in, like the reference.
  const guides = docs.filter((page) => !/^docs\/(reference\/|upgrading)/.test(page));
  expect(guides.filter((page) => read(page).trim().split(/\s+/).length >= 1500)).toEqual([]);
});

test('the README gives the Node range of `engines`', () => {
  const versions = JSON.parse(read('package.json')).engines.node.match(/\d+\.\d+/g);
  expect(versions.filter((version) => !read('README.md').includes(`Node ${version}`))).toEqual([]);
});

test('the errors page has every code, and no other', () => {
  const codesIn = (text: string, pattern: RegExp) =>
    [...text.matchAll(pattern)].map(([, code]) => code).sort();
  expect(codesIn(read('docs/reference/errors.md'), /^\| `(\w+)`/gm)).toEqual(
    codesIn(read('lib/common/errors.ts'), /^ {2}\| '(\w+)'/gm),
  );
});

test('every npm script that a page names exists', () => {
  const { scripts } = JSON.parse(read('package.json'));
  const named = pages.flatMap((page) =>
    [...read(page).matchAll(/npm run ([\w:]+)/g)].map(([, name]) => name),
  );
  expect(named.length).toBeGreaterThan(0);
  expect(named.filter((name) => !(name in scripts))).toEqual([]);
});

test('the example of testing an app runs', async () => {
  const ts = createRequire(import.meta.url)('typescript');
  // The page leaves AppModule to its reader.
  const readersApp = `
    import { Controller, Get } from '@nestjs/common';
    import { Authenticate, JoseModule, oidc } from 'nestjs-jose';
    @Controller() class Admin { @Get('admin') @Authenticate({ roles: 'admin' }) get() {} }
    const loaders = { access: oidc({ issuer: 'http://127.0.0.1:1', audience: 'api' }) };
    const AppModule = { module: class {}, imports: [JoseModule.forRoot({ jwt: { loaders } })], controllers: [Admin] };
  `;
  const source = readersApp + examplesOf('docs/testing.md')[0].source.replace(/^declare .*$/m, '');
  const compilerOptions = { module: 'esnext', target: 'es2023', experimentalDecorators: true };
  const program = `${ts.transpileModule(source, { compilerOptions }).outputText}console.log(response.status);`;
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--input-type=module',
    '-e',
    program,
  ]);
  expect(stdout).toMatch(/200/);
});
