import { chromium, type Page } from 'playwright-core';
import type { Account } from './pds.js';
import { findProgram } from './prerequisites.js';

/** The browser's path, or its name if it is not installed. */
export const CHROMIUM =
  process.env.CHROMIUM ?? findProgram('chromium') ?? findProgram('chromium-browser') ?? 'chromium';

function findChromium() {
  const found = findProgram(CHROMIUM);
  if (!found) throw new Error('Install Chromium, or set CHROMIUM to its path.');
  return found;
}

/** Headless Chromium that can resolve loopback and nothing else. */
export const launchBrowser = () =>
  chromium.launch({
    executablePath: findChromium(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
    ],
  });

/**
 * On a page that is at (or on its way to) the PDS's authorization URL: signs in, answers the
 * consent screen, and waits until the browser has left the PDS.
 */
export async function consentInBrowser(
  page: Page,
  account: Account,
  answer: 'Authorize' | 'Deny access' = 'Authorize',
) {
  const password = page.locator('input[type=password]');
  const button = page.getByRole('button', { name: answer, exact: true });
  await page.waitForURL(/\/oauth\/authorize/);
  const { origin } = new URL(page.url());
  // Without a login hint the PDS starts on a welcome screen; with a remembered account, on consent.
  const welcome = page.getByRole('button', { name: 'Sign in', exact: true });
  await password.or(welcome).or(button).first().waitFor();
  if (!(await button.isVisible())) {
    if (!(await password.isVisible())) await welcome.click();
    const username = page.locator('input[name=username]');
    if (!(await username.inputValue())) await username.fill(account.handle);
    await password.fill(account.password);
    await password.press('Enter');
  }
  await button.click();
  await page.waitForURL((url) => url.origin !== origin);
}
