// Holds dist/ to what each release promised. It needs no git history.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { brokenPromises } from './surface.js';

const TSC = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const RELEASES = readdirSync('test/releases', { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => name);

const reportsOf = (release: string) =>
  Object.fromEntries(
    readdirSync(`test/releases/${release}/api`).map((file) => [
      file.replace('.api.md', ''),
      readFileSync(`test/releases/${release}/api/${file}`, 'utf8'),
    ]),
  );

/** Gives what a Node process printed, and fails with that text if the process does. */
const node = (...words: string[]) =>
  new Promise<string>((resolve, reject) =>
    execFile(process.execPath, words, { timeout: 100_000 }, (error, stdout, stderr) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout || stderr),
    ),
  );

let listing: Promise<string> | undefined;
const todaysCommands = async () =>
  (await (listing ??= node('scripts/list-commands.js'))).split('\n');

describe.each(RELEASES)('release %s', (release) => {
  const folder = `test/releases/${release}`;
  const programs = readdirSync(folder).filter((name) => name.endsWith('.program.ts'));

  test('nothing in its API is removed, renamed or narrowed', () => {
    expect(brokenPromises(reportsOf(release))).toEqual([]);
  }, 120_000);

  test('its commands and flags are still there', async () => {
    const promised = readFileSync(`${folder}/commands.txt`, 'utf8').trim().split(/\r?\n/);
    const today = await todaysCommands();
    expect(promised).toContain('nestjs-jose key generate --alg');
    expect(promised.filter((line) => !today.includes(line))).toEqual([]);
  }, 120_000);

  describe('its programs', () => {
    // The compiler writes its output despite errors, so a broken type hides no broken behaviour.
    let complaints: string;
    beforeAll(async () => {
      rmSync(`${folder}/dist`, { recursive: true, force: true });
      complaints = await node(TSC, '-p', folder).catch(String);
    }, 120_000);

    test('compile under strict', () => expect(complaints).toBe(''));

    test.each(programs)(
      '%s passes',
      async (program) => {
        const file = `${folder}/dist/${program.replace(/ts$/, 'js')}`;
        const report = await node('--test-reporter=tap', file);
        expect(report).toMatch(/^# pass [1-9]\d*\n# fail 0\n# cancelled 0\n# skipped 0\n/m);
      },
      120_000,
    );
  });
});

describe('the comparison notices', () => {
  // Each row makes a report promise what today's package does not give.
  // prettier-ignore
  const cases = [
    ['a removed function', 'function okta(', 'function oldOkta(', 'oldOkta'],
    ['a renamed type', 'type DeclaredName', 'type OldName = 1;\nexport type DeclaredName', 'OldName'],
    ['a removed method', 'endAll(sub', 'endEvery(sub', 'Sessions.endEvery'],
    ['a removed option', 'maxPerSubject?', 'maxPerUser?', 'SessionsOptions.maxPerUser'],
    ['a removed inner option', 'keep?: number', 'keep?: number; drop?: 1', 'JwkSet.rotate(options).drop'],
    ['a lost base of options', 'interface MemoryStoreOptions {', 'interface MemoryStoreOptions extends ReadOptions {', 'MemoryStoreOptions.passphrase'],
    ['a removed parameter', 'forget(issuer: string', 'forget(issuer: string, all?: true', 'TenantJwtLoader.forget'],
    ['a narrowed parameter', 'end(sessionId: string', 'end(sessionId: string | number', 'Sessions.end'],
    ['a parameter that became required', 'opaqueLoader(name:', 'opaqueLoader(name?:', 'JoseRegistry.opaqueLoader'],
    ['a narrowed union', "type JwkType = 'oct'", "type JwkType = 'AKP' | 'oct'", 'JwkType'],
    ['an option that became required', 'tenantName:', 'tenantName?:', 'AzureB2cOptions'],
    ['another result', 'rotate(): Promise<string>', 'rotate(): Promise<number>', 'RotatingKeySource.rotate'],
    ['a result that may now lack a member', 'staleSince?:', 'staleSince:', 'KeySetHealth.staleSince'],
    ['a new abstract method', 'abstract remove(set: string, kid: string): Promise<void>;', '', 'KeyRepository'],
    ['another base class', 'class TokenCookie {', 'class TokenCookie extends Error {', 'TokenCookie'],
  ];
  let subjects: string[];
  beforeAll(() => {
    const { index } = reportsOf('70c8a90');
    const edited = cases.reduce((report, [, from, to]) => report.replace(from, to), index);
    subjects = brokenPromises({ index: edited }).map((line) => /^\S+ (\S+):/.exec(line)![1]);
  }, 120_000);

  test.each(cases)('%s', (_, _from, _to, subject) => expect(subjects).toContain(subject));
});
