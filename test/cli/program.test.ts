import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { keyCommand } from '../../lib/cli/key-command.js';
import { keysetCommand } from '../../lib/cli/keyset-command.js';
import { storeCommand } from '../../lib/cli/store-command.js';
import { tokenCommand } from '../../lib/cli/token-command.js';
import { testWithProgram } from '../support/prerequisites.js';
import { cliInFolder, MAIN, refusal } from './run-cli.js';

const { cli, output, path, run, write } = cliInFolder();

describe('the program', () => {
  test('is a script that knows its version', async () => {
    expect(readFileSync(MAIN, 'utf8')).toMatch(/^#!\/usr\/bin\/env node\n/);
    expect((await output('--version')).trim()).toBe(
      JSON.parse(readFileSync('package.json', 'utf8')).version,
    );
  });

  test('imports neither Nest nor an optional peer, for any command', async () => {
    const hooks = write(
      'hooks.mjs',
      `export function resolve(name, context, next) {
        if (/^(@nestjs\\/|rxjs|reflect-metadata|ioredis|sshpk|node-forge)/.test(name)) throw new Error('No ' + name);
        return next(name, context);
      }`,
    );
    const register = `import { register } from 'node:module'; register('${pathToFileURL(hooks)}');`;
    const nodeFlags = ['--import', write('register.mjs', register)];
    expect(await output('--help', { nodeFlags })).toMatch(
      /key .*keyset .*token .*store .*atproto .*Examples:/s,
    );
    // The same hooks do stop the package's root entry.
    const root = ['--import', pathToFileURL(MAIN.replace(/cli.main/, 'index')).href];
    const probe = write(
      'probe.mjs',
      `await import('${root[1]}').catch((error) => console.log(error.message));`,
    );
    expect(await output('--version', { nodeFlags: [...nodeFlags, '--import', probe] })).toMatch(
      /^No /,
    );
  });

  test('keeps its exit status when nobody reads its messages', async () => {
    const child = spawn(process.execPath, [MAIN, 'key', 'generate', '--bits', '8']);
    child.stderr.destroy();
    expect(await once(child, 'exit')).toEqual([2, null]);
  });

  testWithProgram('ssh-keygen', 'openssl')(
    'without a reader, names its package and a conversion that works',
    async () => {
      const hide = write(
        'hide.cjs',
        `const Module = require('node:module');
      const load = Module._load;
      Module._load = (name, ...rest) => load(/^(sshpk|node-forge)$/.test(name) ? './absent' : name, ...rest);`,
      );
      const nodeFlags = ['--require', hide];
      run('ssh-keygen', '-q', '-t', 'ecdsa', '-N', '', '-f', 'key');
      const thumbprint = await output('key thumbprint key');
      write('copy-of-key', readFileSync(path('key')));
      const advice = async (file: string, name: string) => {
        const { stderr } = await cli(`key thumbprint ${file}`, { nodeFlags });
        expect(stderr).toContain(`npm install ${name} `);
        return /"(.*?)"/.exec(stderr)![1]!;
      };
      run('sh', '-c', `${await advice('key.pub', 'sshpk')} > public.pem`);
      run('sh', '-c', `${await advice('key', 'sshpk')} -N ''`);
      run(
        'sh',
        '-c',
        'openssl pkcs12 -export -nocerts -inkey copy-of-key -passout pass: -out key.p12',
      );
      run('sh', '-c', `${await advice('key.p12', 'node-forge')} -passin pass: -nodes`);
      for (const file of ['public.pem', 'copy-of-key', 'key.pem']) {
        expect(await output(`key thumbprint ${file}`, { nodeFlags })).toBe(thumbprint);
      }
    },
  );

  test.each<[string, RegExp]>([
    ['key', /Usage:/],
    ['key generate --bits many', /whole number/],
    ['key generate --type RSA --bits 1024', /^error: --bits: must be/],
    ['key generate --new-passphrase env:PATH', /--format pem/],
    ['token verify a.b.c', /Give --key or --secret/],
    ['keyset merge - -', /Only one input/],
    ['key generate --public-out=', /^error: --public-out is empty/],
    ['key convert --kid=', /^error: --kid is empty/],
    ['token decrypt a -k b --alg=', /^error: --alg is empty/],
    ['key convert env:P12_PASSWORD', /variable P12_PASSWORD is unset/],
    ['key convert env:MY-KEY', /is unset/],
    ['key convert env:constructor', /is unset/],
    ['keyset fetch http://keys.invalid/jwks', /no credentials in it\.\n$/],
    ['atproto discover a.test --plc-directory x', /^error: --plc-directory: must be/],
    ['atproto discover a.test --handle-resolver x', /^error: --handle-resolver: must be/],
    ['atproto discover a.test --plc-directory http://127.0.0.1:1', /add --allow-loopback/],
    ['atproto login a.test --no-open --scope x', /^error: --scope: must include/],
  ])('"%s" is wrong usage', async (line, message) => {
    expect(await cli(line, { stdin: '{"keys":[]}' })).toEqual(refusal(2, message));
  });

  test.each([
    'key convert --secret hunter2',
    'key convert --password=hunter2',
    'key convert -phunter2',
    'key convert --secret env:hunter2',
    'key convert --secret file:hunter2',
    'key convert hunter2',
    'key convert a hunter2',
    'token eyJhbGciOiJub25lIn0.eyJzdWIiOiJhIn0.hunter2',
  ])('"%s" is refused without an echo', async (line) => {
    const { status, stderr } = await cli(line);
    expect(status).toBeGreaterThan(0);
    expect(stderr).toMatch(/^error/);
    expect(stderr).not.toContain('hunter2');
  });
});

describe.each(
  [keyCommand, keysetCommand, tokenCommand, storeCommand].flatMap((make) =>
    make().commands.map(
      (command) => [`${command.parent!.name()} ${command.name()}`, command] as const,
    ),
  ),
)('%s', (name, command) => {
  test('has examples that use its own flags', () => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const lines = help.split('\n').filter((line) => line.startsWith(`  $ nestjs-jose ${name}`));
    expect(lines.length).toBeGreaterThan(0);
    expect(command.options.map(({ long }) => long)).toEqual(
      expect.arrayContaining(lines.join(' ').match(/--[\w-]+/g) ?? []),
    );
  });

  test('is in the manual, with each of its flags', () => {
    const manual = readFileSync('docs/reference/cli.md', 'utf8');
    expect(manual).toContain(`\`${name}`);
    for (const { long } of command.options) expect(manual).toContain(`\`${long}`);
  });
});

test('the walk-through in the manual runs', async () => {
  const script = /## A first run[^]*?```sh\n([^]*?)```/.exec(
    readFileSync('docs/reference/cli.md', 'utf8'),
  )![1];
  const result = run(
    'sh',
    '-ec',
    script.replaceAll('npx nestjs-jose', `"${process.execPath}" "${MAIN}"`),
  );
  expect(result.toString()).toMatch(/"verified": false.*"verified": true/s);
});
