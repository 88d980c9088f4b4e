import { setTimeout as sleep } from 'node:timers/promises';
import { FileStore, JwtBuilder, MemoryStore, Sessions } from 'nestjs-jose';
import { closers } from '../e2e/transports/kit.js';
import { startProcess } from '../sessions/app-process.js';
import { SECRET } from '../sessions/setup.js';
import { startSite } from '../sessions/site.js';
import { temporaryDirectories } from '../store/directories.js';
import { CHROMIUM, launchBrowser } from '../support/browser.js';
import { TestClock } from '../support/helpers.js';
import { testWithProgram } from '../support/prerequisites.js';

const afterTest = closers();
const newDirectory = temporaryDirectories();

test('a process that was stopped ends no session for the refreshes in its queue', async () => {
  const DIRECTORY = newDirectory();
  const other = await startProcess('test/slow/paused-instance.mjs', 'is at', { DIRECTORY, SECRET });
  const [pid, port] = other.output.match(/\d+/g)!.map(Number);
  afterTest(() => (process.kill(pid, 'SIGCONT'), other.stop()));
  const refreshThere = async (token: string) =>
    (await fetch(`http://127.0.0.1:${port}/${token}`)).text();
  const sessions = new Sessions({
    builder: new JwtBuilder({ keys: { secret: SECRET }, algorithm: 'HS256' }),
    store: new FileStore(DIRECTORY),
    storeSecret: SECRET,
    gracePeriod: '1s',
  });
  const { refreshToken } = await sessions.start({ sub: 'ann' });

  process.kill(pid, 'SIGSTOP');
  const queued = refreshThere(refreshToken);
  await sessions.refresh(refreshToken);
  await sleep(6000);
  process.kill(pid, 'SIGCONT');

  expect(await queued).toBe('store_unavailable');
  expect(await sessions.list('ann')).toHaveLength(1);
  await sleep(2500);
  expect(await refreshThere(refreshToken)).toBe('invalid_refresh_token');
  expect(await sessions.list('ann')).toEqual([]);
});

testWithProgram(CHROMIUM).each([
  ['/auth', '/'],
  ['/', '/auth'],
])(
  'Chromium stays signed in, and then out, when cookie.path moves from %s to %s',
  async (...paths: string[]) => {
    const [store, clock] = [new MemoryStore(), new TestClock()];
    const sites = [];
    for (const path of paths.slice(0, 2))
      sites.push(await startSite(store, { clock, cookie: { path, secure: false } }));
    const [before, after] = sites;
    const browser = await launchBrowser();
    for (const each of [...sites, browser]) afterTest(() => each.close());
    const page = await browser.newPage();
    /** Cookies know no ports, so the two sites stand for one that is deployed anew. */
    async function post(site: any, path: string, sub?: string) {
      await page.goto(`${site.url}/me`);
      const body = JSON.stringify({ claims: { sub } });
      const reply = await page.evaluate(
        ([path, body]) =>
          fetch(path, {
            method: 'POST',
            body,
            headers: { 'content-type': 'application/json' },
          }).then((reply) => reply.text()),
        [path, body],
      );
      clock.advance(60);
      return JSON.parse(reply || '{}');
    }

    const ann = await post(before, '/sign-in', 'ann');
    for (let again = 0; again < 2; again++)
      expect(await after.userOf(await post(after, '/auth/refresh'))).toBe('ann');
    expect(await page.context().cookies()).toHaveLength(2);

    await post(after, '/sign-in', 'bob');
    const bob = await post(after, '/auth/refresh');
    expect([await after.userOf(ann), await after.userOf(bob)]).toEqual(['revoked', 'bob']);

    await post(after, '/auth/logout');
    expect(await after.userOf(bob)).toBe('revoked');
    expect((await post(after, '/auth/refresh')).code).toBe('invalid_refresh_token');
  },
);
