import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { CHROMIUM, launchBrowser } from '../support/browser.js';
import { until } from '../support/helpers.js';
import { describeWithProgram } from '../support/prerequisites.js';

describeWithProgram(CHROMIUM)("the sample's Swagger page", () => {
  test('lets a person sign in, authorize and call a guarded route', async () => {
    const env = { ...process.env, PORT: '0', FIREBASE_PROJECT_ID: '' };
    const browser = await launchBrowser();
    const sample = spawn(process.execPath, ['sample/api/dist/main.js'], { env });
    const exited = once(sample, 'exit');
    try {
      let output = '';
      sample.stdout.on('data', (chunk) => (output += chunk));
      await until(() => output.includes('/docs'), 60_000);
      const page = await browser.newPage();
      await page.goto(/http:\S+\/docs/.exec(output)![0]);

      const route = (path: string) =>
        page.locator('.opblock', { has: page.locator(`[data-path="${path}"]`) });
      async function execute(path: string, status: string) {
        const block = route(path);
        if (!(await block.locator('.opblock-body').isVisible())) {
          await block.locator('.opblock-summary-path').click();
          await block.getByRole('button', { name: 'Try it out' }).click();
        }
        await block.getByRole('button', { name: 'Execute' }).click();
        const response = block.locator('.live-responses-table');
        await response
          .getByText(new RegExp(`^${status}`))
          .first()
          .waitFor();
        return response.locator('.highlight-code pre').innerText();
      }

      expect(await execute('/me', '401')).toContain('missing_token');
      expect(await route('/me').locator('.authorization__btn').count()).toBe(1);
      expect(await route('/health').locator('.authorization__btn').count()).toBe(0);

      const token = await execute('/stand-in/sign-in', '201');
      await page.locator('.btn.authorize').click();
      const dialog = page.locator('.modal-ux');
      await dialog.getByRole('textbox').fill(token);
      await dialog.locator('.btn.authorize').click();
      await dialog.locator('.btn-done').click();

      expect(JSON.parse(await execute('/me', '200')).sub).toBe('demo-user');
      if (process.env.SCREENSHOT)
        await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true });
    } finally {
      sample.kill();
      await Promise.all([browser.close(), exited]);
    }
  }, 120_000);
});
