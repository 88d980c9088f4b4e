import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Browser, Page } from 'playwright-core';
import { startProcess } from '../sessions/app-process.js';
import { temporaryDirectories } from '../store/directories.js';
import { CHROMIUM, launchBrowser } from '../support/browser.js';
import { until } from '../support/helpers.js';
import { describeWithPostgres, TestPostgres } from '../support/postgres.js';
import { testWithProgram } from '../support/prerequisites.js';
import { freePort } from '../support/redis.js';

const test = testWithProgram(CHROMIUM);

const EMAIL = 'ann@example.com';
const GRACE_MS = 2000;
const HOSTILE_NAME = '<img src=x onerror="document.title=1">';

const newDirectory = temporaryDirectories();
let browser: Browser;

beforeAll(async () => {
  execFileSync('npx', ['tsc', '-p', 'sample/login', '--noCheck']);
  browser = await launchBrowser();
});
afterAll(() => browser.close());

const click = (page: Page, name: string) => page.getByRole('button', { name, exact: true }).click();
const sees = (page: Page, text: string) => page.getByText(text).first().waitFor();

async function submit(page: Page, button: string, fields: Record<string, string>) {
  await page.getByRole('button', { name: button, exact: true }).waitFor();
  for (const [name, value] of Object.entries(fields)) await page.fill(`[name=${name}]`, value);
  await click(page, button);
}

async function signIn(page: Page, password: string) {
  await submit(page, 'Sign in', { email: EMAIL, password });
  await sees(page, 'This device');
}

/** Cookies know no ports, so tabs on the two processes share one. Their locks are apart, so they race. */
async function walkThrough(settings: object) {
  const ports = [await freePort(), await freePort()];
  const [one, two] = ports.map((port) => `http://localhost:${port}`) as [string, string];
  const shared = { DATA_DIR: newDirectory(), PUBLIC_URL: one, GRACE_PERIOD: `${GRACE_MS}ms` };
  const sites: Awaited<ReturnType<typeof startProcess>>[] = [];
  const printed = () => sites.map(({ output }) => output).join('');
  const laptop = await browser.newContext();
  const phoneBrowser = await browser.newContext({ userAgent: HOSTILE_NAME });
  try {
    for (const PORT of ports) {
      const env = { ...shared, ...settings, PORT };
      sites.push(await startProcess('sample/login/dist/main.js', 'Open http', env));
    }
    const [tab, otherTab] = [await laptop.newPage(), await laptop.newPage()];
    const phone = await phoneBrowser.newPage();
    const errors: Error[] = [];
    for (const page of [tab, otherTab, phone]) page.on('pageerror', (error) => errors.push(error));

    // Sign up; a second tab is signed in by the cookie, which no script can read.
    await tab.goto(`${one}/#sign-up`);
    await submit(tab, 'Sign up', { email: EMAIL, password: 'the first password' });
    await sees(tab, 'This device');
    await otherTab.goto(two);
    await sees(otherTab, EMAIL);
    expect(await tab.evaluate('document.cookie')).toBe('');

    // Racing refreshes: both requests are held until both tabs have sent the same token.
    for (let round = 0; round < 3; round++) {
      let waiting = 0;
      await laptop.route('**/auth/refresh', async (route) => {
        waiting++;
        await until(() => waiting === 2);
        await route.continue();
      });
      await Promise.all([tab, otherTab].map((page) => click(page, 'Refresh now')));
      await Promise.all([tab, otherTab].map((page) => sees(page, 'You have new tokens')));
      await laptop.unrouteAll();
    }
    await sleep(GRACE_MS + 200);

    // A second device, whose name stays text, is signed out from the first.
    await phone.goto(two);
    await signIn(phone, 'the first password');
    await tab.reload();
    await sees(tab, HOSTILE_NAME);
    expect(await tab.locator('main img').count()).toBe(0);
    await click(tab, 'Sign out everywhere else');
    await sees(tab, 'Every other device is signed out');
    await click(phone, 'Refresh now');
    await sees(phone, 'You have been signed out');

    // A copy of the laptop's cookie is used after its grace period, which ends that session alone.
    await signIn(phone, 'the first password');
    const [copy] = await laptop.cookies();
    await click(tab, 'Refresh now');
    await sees(tab, 'You have new tokens');
    await sleep(GRACE_MS + 200);
    const headers = { cookie: `${copy!.name}=${copy!.value}` };
    const reuse = await fetch(`http://127.0.0.1:${ports[1]}/auth/refresh`, {
      method: 'POST',
      headers,
    });
    expect(reuse.status).toBe(401);
    await click(tab, 'Refresh now');
    await sees(tab, 'You have been signed out');
    await phone.reload();
    await sees(phone, 'This device');
    expect(printed().match(/is over: reuse/g)).toHaveLength(1);

    // A reset link survives a look, works once on either process, and signs out every device.
    await tab.getByText('Forgot your password?').click();
    await submit(tab, 'Send the link', { email: EMAIL });
    await until(() => printed().includes('Reset link'));
    const link = /Reset link for \S+ (\S+)/.exec(printed())![1]!;
    await otherTab.goto(link.replace(one, two));
    await sees(otherTab, 'Choose a new password');
    await tab.goto(link);
    await submit(tab, 'Change password', { password: 'the second password' });
    await sees(tab, 'Your password is changed');
    await submit(otherTab, 'Change password', { password: 'a third password' });
    await sees(otherTab, 'That link has been used');
    await otherTab.reload();
    await sees(otherTab, 'Reset your password');
    await click(phone, 'Refresh now');
    await sees(phone, 'You have been signed out');
    await submit(tab, 'Sign in', { email: EMAIL, password: 'the first password' });
    await sees(tab, 'The address or the password is wrong');
    await signIn(tab, 'the second password');

    await click(tab, 'Sign out');
    await sees(tab, 'You are signed out');
    expect(await laptop.cookies()).toEqual([]);
    expect(errors).toEqual([]);
    expect(printed()).not.toContain('ERROR');
  } finally {
    await Promise.all([laptop.close(), phoneBrowser.close(), ...sites.map((site) => site.stop())]);
  }
}

test('two tabs, a second device and two processes, on SQLite', () => walkThrough({}));

describeWithPostgres('with DATABASE_URL', () => {
  test('the same, on PostgreSQL', async () => {
    const postgres = await TestPostgres.start();
    try {
      await walkThrough({ DATABASE_URL: postgres.url });
      const { rows } = await postgres.pool().query('SELECT email FROM users');
      expect(rows).toEqual([{ email: EMAIL }]);
    } finally {
      await postgres.close();
    }
  });
});
