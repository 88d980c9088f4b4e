import { storeKey } from '../../../lib/store/store-key.js';
import type { Browser } from './browser.js';
import { ISSUER, type Script } from './server.js';
import { HOUR, MINUTE, SAME_USER, SECOND, type Site, STAYS_IN, STAYS_OUT } from './site.js';

const PAST_GRACE = 40 * SECOND;

/** Each gets a browser that is signed in, and leaves the site with no trouble under way. */
export const STEPS: Record<string, (site: Site, browser: Browser) => Promise<unknown>> = {
  async 'steady use'(site) {
    await site.pass(site.world.pick([MINUTE, 20 * MINUTE, 40 * MINUTE]));
  },

  async 'racing tabs'(site, browser) {
    await Promise.all([1, 2, 3].map(() => site.refresh(browser)));
  },

  async logout(site, browser) {
    await site.logOut(browser);
  },

  async 'a sign-in over a cookie'(site, browser) {
    do await signInAnyone(site, browser);
    while (site.world.chance(0.5));
  },

  async impersonation(site, browser) {
    await site.logOut(browser);
    await site.signIn(browser, { sub: 'ann', act: { sub: 'support' } });
    await site.refresh(browser);
  },

  async 'a lost reply'(site, browser) {
    await site.tryRefresh(browser, site.anyServer(), { losesReply: true });
    await site.world.sleep(site.world.below(20 * SECOND));
    await site.refresh(browser);
  },

  /** A page with no Web Lock. The late cookie may sign the browser out, but never back in. */
  async 'a late reply'(site, browser) {
    const { world } = site;
    const next = world.sleep(100).then(async () => {
      await (world.chance(0.5) ? site.logOut(browser) : signInAnyone(site, browser));
    });
    await Promise.all([next, site.tryRefresh(browser, site.anyServer(), { heldUntil: next })]);
    const { status, body } = await site.insist(browser, 'refresh');
    if (status === 200 && body.sessionId !== browser.login?.sessionId)
      site.fail(browser.login ? SAME_USER : STAYS_OUT, 'the earlier login is back');
    if (status === 200 || !browser.login) return;
    await endBy(site, browser, 'web');
  },

  async 'a paused instance'(site, browser) {
    const { world } = site;
    const server = site.anyServer();
    const pause = () => (server.frozenUntil = world.now + PAST_GRACE + world.below(MINUTE));
    const isBeforeRead = world.chance(0.6);
    if (isBeforeRead) pause();
    else atSomeCall(site, server, pause);
    const hidesHangUp = world.chance(0.5);
    await site.tryRefresh(browser, server, { hidesHangUp });
    // The token may have been spent before the pause, and a retry must then come within the grace period.
    if (!isBeforeRead || world.chance(0.5)) await site.refresh(browser);
    server.onCall = undefined;
    await world.sleep(Math.max(server.frozenUntil - world.now, 0) + PAST_GRACE);
    await site.refresh(browser);
  },

  async 'a crash'(site, browser) {
    const server = site.anyServer();
    atSomeCall(site, server, () => (server.isDead = true));
    await site.tryRefresh(browser, server);
    await site.launch(site.servers.indexOf(server));
    await site.refresh(browser);
  },

  async 'an outage'(site, browser) {
    const { world, store } = site;
    world.schedule(world.below(60), undefined, () => {
      store.outage = world.pick(['all calls fail', 'writes fail', undefined]);
      store.losesReplies = true;
    });
    const end = world.sleep(SECOND + world.below(MINUTE)).then(() => {
      [store.outage, store.losesReplies] = [undefined, false];
    });
    await Promise.all([end, world.chance(0.7) ? site.refresh(browser) : site.logOut(browser)]);
  },

  /** It loses refreshes alone: a lost sign-in or logout leaves no trace to go by. */
  async 'a rolled-back store'(site, browser) {
    const { world, store } = site;
    await site.refresh(browser);
    const backup = store.backUp();
    const spent = browser.login!.refreshTokens.at(-1)!;
    for (let lost = world.below(3); lost >= 0; lost--) {
      await site.refresh(browser);
      if (world.chance(0.3)) await site.pass(8 * MINUTE);
    }
    const failover = world.sleep(world.below(80)).then(() => store.restore(backup));
    await Promise.all([failover, world.chance(0.5) && site.refresh(browser)]);
    for (const each of site.signedIn) await site.refresh(each);
    if (world.chance(0.5)) await steal(site, browser, spent);
  },

  async theft(site, browser) {
    await site.refresh(browser);
    await steal(site, browser, site.world.pick(browser.login!.refreshTokens.slice(0, -1)));
  },

  async 'a revocation from outside'(site, browser) {
    await revoke(site, browser, site.newScript());
    await site.signIn(browser, browser.login!.claims);
  },

  async 'a revocation'(site, browser) {
    await revoke(site, browser, site.anyServer());
  },

  async 'a password change'(site, browser) {
    const by = site.world.chance(0.5) ? site.newScript() : site.anyServer();
    const { sub } = browser.login!.claims;
    const { value: link } = await by.run(() => by.links.builder.create({ sub }));
    await revoke(site, browser, by, browser.login!.sessionId);
    if (!(await by.run(() => by.links.loader.load(link))).error)
      site.fail(STAYS_OUT, 'an older reset link works');
    if ((await by.run(() => by.access?.loader.load(browser.accessToken))).error?.code === 'revoked')
      site.fail(STAYS_IN, "the kept session's access token is revoked");
    await site.refresh(browser);
  },

  async 'an end on another set'(site, browser) {
    await endBy(site, browser, 'kiosk');
    await site.pass(site.settings.idleTimeout > 5 * HOUR ? 5 * HOUR : MINUTE);
  },

  async 'a damaged record'(site, browser) {
    const key = storeKey('session', 'web', browser.login!.sessionId);
    const value = site.world.pick(['', 'plain:{', 'plain:{"version":2}']);
    site.store.entries.set(key, { ...site.store.entries.get(key)!, value });
    await site.logOut(browser);
  },

  async 'a new cookie domain'(site, browser) {
    const { domain } = site.settings.cookie;
    // Of two leftovers, the server cannot tell that the dead one is the older, and asks for a sign-in.
    for (const each of site.browsers)
      for (const old of each.jar.keys()) if (old !== domain) each.jar.delete(old);
    site.settings = { ...site.settings, cookie: { domain: `www.${domain}` } };
    for (const at of site.servers.keys()) await site.launch(at);
    if (site.world.chance(0.5)) await signInAnyone(site, browser);
    for (const each of site.signedIn) await site.refresh(each);
    await site.world.sleep(PAST_GRACE);
    for (const each of site.signedIn) await site.refresh(each);
  },
};

export function signInAnyone(site: Site, browser: Browser) {
  return site.signIn(browser, { sub: site.world.pick(['ann', 'ann', 'bob']) });
}

/** Runs `trouble` as one of the server's next calls leaves for the store. */
function atSomeCall(site: Site, server: Script, trouble: () => void) {
  let calls = site.world.below(9);
  server.onCall = () => calls-- === 0 && trouble();
}

async function steal(site: Site, owner: Browser, spent: string) {
  await site.world.sleep(PAST_GRACE);
  if (await site.isTaken(spent)) site.fail(SAME_USER, 'a spent token works');
  owner.login!.endedBy = 'the reuse of a spent token';
}

async function endBy(site: Site, { login }: Browser, set: 'web' | 'kiosk') {
  const server = site.anyServer();
  await server.run(() => server[set].end(login!.sessionId));
  login!.endedBy = `end() on the ${set} sessions`;
}

/** A refresh may overlap it. */
async function revoke(site: Site, browser: Browser, by: Script, except?: string) {
  const { world } = site;
  const { sub } = browser.login!.claims;
  site.log(`${by.name}, off by ${by.skew} ms, revokes ${sub}`);
  const refresh = world.chance(0.7) && site.tryRefresh(browser, site.anyServer());
  const revocation = () => by.revocations.revokeSubject({ iss: ISSUER, sub }, { except });
  // The write may be slow to reach the store.
  by.onCall = () => (by.frozenUntil = world.now + world.below(15));
  const [{ error }] = await Promise.all([by.run(revocation, world.below(30)), refresh]);
  if (error) throw error;
  [by.onCall, by.frozenUntil] = [undefined, 0];
  for (const login of site.loginsOf(sub)) {
    if (login.sessionId !== except) login.endedBy ??= site.during;
  }
  await site.checkEnded();
}
