import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { env, run } from './projects.js';

const SETTINGS = {
  PORT: '0',
  NODE_ENV: 'production',
  FIREBASE_PROJECT_ID: '',
  // Builds are counted by npm's banners, which a parent's `npm run --silent` would hide.
  npm_config_loglevel: 'notice',
};

const clone = mkdtempSync(join(tmpdir(), 'nestjs-jose-clone-'));
beforeAll(() => run('.', 'git', 'clone', '--depth', '1', `file://${resolve('.')}`, clone));
afterAll(() => rmSync(clone, { recursive: true, force: true }));

/** Runs the command until the sample listens, asks for a guarded route, and stops it. */
async function visitSample(command: string, ...words: string[]) {
  const child = spawn(command, words, {
    cwd: clone,
    env: { ...env, ...SETTINGS },
    // In a group of its own, so that one signal ends npm and the sample under it.
    detached: true,
  });
  const closed = once(child, 'close');
  let output = '';
  const url = await new Promise<string>((resolve, reject) => {
    function read(chunk: Buffer) {
      const address = /The sample API is at (\S+),/.exec((output += chunk));
      if (address) resolve(address[1]);
    }
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    closed.then(() => reject(new Error(output)), reject);
  });
  try {
    const { status } = await fetch(`${url}/me`);
    const builds = output.match(/^> node scripts\/build\.js/gm)?.length ?? 0;
    return { status, builds, didInstall: output.includes('Running npm ci') };
  } finally {
    process.kill(-child.pid!);
    await closed;
  }
}

test('in a shallow clone, npm start installs once, and nest start runs the sample too', async () => {
  expect(await visitSample('npm', 'start')).toEqual({ status: 401, builds: 1, didInstall: true });
  expect(await visitSample('npm', 'start')).toEqual({ status: 401, builds: 1, didInstall: false });
  rmSync(join(clone, 'sample/api/dist'), { recursive: true });
  expect((await visitSample('npx', '--no-install', 'nest', 'start')).status).toBe(401);
});
