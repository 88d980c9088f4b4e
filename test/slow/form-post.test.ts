import { text } from 'node:stream/consumers';
import { OAuthClient } from 'nestjs-jose/oauth';
import { CHROMIUM, launchBrowser } from '../support/browser.js';
import { serve } from '../support/helpers.js';
import { PUBLIC_CLIENT, startOidcProvider } from '../support/oidc-provider.js';
import { testWithProgram } from '../support/prerequisites.js';

const test = testWithProgram(CHROMIUM);

test('in Chromium, the cookie comes with a form_post from another site, where a Lax one does not', async () => {
  let editCookie = (cookie: string) => cookie;
  const app = await serve(async (request, response) => {
    if (request.url === '/login') {
      const { url, cookie } = await client.authorize();
      response.writeHead(302, { location: url, 'set-cookie': editCookie(cookie) }).end();
    } else if (request.method === 'POST') {
      const outcome = await client.callback(await text(request), request.headers.cookie).then(
        ({ session, cookie }) => (response.setHeader('set-cookie', cookie), session.claims!.sub),
        ({ code }) => code,
      );
      response.setHeader('content-type', 'text/plain');
      response.end(`${request.headers['sec-fetch-site']}: ${outcome}`);
    } else response.writeHead(404).end();
  });
  // The provider is on 127.0.0.1, which makes localhost another site.
  const site = app.url.replace('127.0.0.1', 'localhost');
  const redirectUri = `${site}/callback`;
  const provider = await startOidcProvider({
    clients: [{ ...PUBLIC_CLIENT, redirect_uris: [redirectUri] }],
  });
  const client = new OAuthClient({
    issuer: provider.issuer,
    clientId: 'app',
    redirectUri,
    responseMode: 'form_post',
    scope: 'openid read',
    allowLoopback: true,
  });
  const browser = await launchBrowser();
  try {
    const page = await browser.newPage();
    const signIn = async () => {
      await page.goto(`${site}/login`, { waitUntil: 'commit' });
      await page.waitForURL(redirectUri);
      return page.textContent('body');
    };
    expect(await signIn()).toBe('cross-site: alice');
    expect(await page.context().cookies(site)).toEqual([]);

    editCookie = (cookie) => cookie.replace('SameSite=None', 'SameSite=Lax');
    expect(await signIn()).toBe('cross-site: invalid_state');
  } finally {
    await Promise.all([browser.close(), provider.close(), app.close()]);
  }
}, 120_000);
