import { once } from 'node:events';
import { connect } from 'node:net';
import { MemoryStore } from 'nestjs-jose';
import { storeKey } from '../../lib/store/store-key.js';
import { closers } from '../e2e/transports/kit.js';
import { ADAPTERS } from '../support/app.js';
import { TestClock, until } from '../support/helpers.js';
import { HOUR, Line, NEXT_SECRET } from './setup.js';
import { startSite } from './site.js';

const afterTest = closers();
const KEY = { jkt: 'k'.repeat(43) };

describe.each(ADAPTERS)('on %s', (adapter) => {
  let clock: TestClock;
  let store: Line;
  beforeEach(() => {
    clock = new TestClock();
    store = new Line(new MemoryStore({ clock }));
  });

  async function start(options: object = {}) {
    const site = await startSite(store, { adapter, clock, ...options });
    afterTest(site.close);
    return site;
  }

  async function boundLogin({ sessions }: any, sub: string) {
    const tokens = await sessions.start({ sub }, { bindTo: KEY });
    return { ...tokens, cookie: `__Host-refresh-web=${tokens.refreshToken}` };
  }

  describe('a sign-in over a cookie', () => {
    test.each(['ann', 'bob'])("as %s ends that cookie's session, and no other", async (sub) => {
      const site = await start({ sessions: { maxPerSubject: 2 } });
      const phone = await site.signIn('ann');
      const first = await site.signIn('ann');

      const second = await site.signIn(sub, first);

      expect(await Promise.all([phone, first, second].map(site.userOf))).toEqual([
        'ann',
        'revoked',
        sub,
      ]);
      expect((await site.refresh(first)).status).toBe(401);
    });

    test('ends it by a spent token too, and whatever the state of its record', async () => {
      const site = await start();
      const [spent, sealed] = [await site.signIn('ann'), await site.signIn('ann')];
      await site.refresh(spent);
      clock.advance(60);

      await site.signIn('ann', spent);
      const later = await (await start({ storeSecret: NEXT_SECRET })).signIn('ann', sealed);

      expect([await site.userOf(spent), await site.userOf(sealed)]).toEqual(['revoked', 'revoked']);
      expect(await site.userOf(later)).toBe('ann');
    });

    test('ends nothing if it fails, leaves the cookie alone, or holds a forged one', async () => {
      const site = await start();
      const first = await site.signIn('ann');
      const claims = { sub: 'bob' };

      const replies = [
        await site.post('/sign-in', [first], { claims: { ...claims, exp: 1 } }),
        await site.post('/sign-in', [first], { claims }, { origin: 'https://other.example' }),
        await site.post('/sign-in', [first], { claims, options: { refreshTokenIn: 'body' } }),
        await site.signIn('bob', { cookie: `${first.cookie.slice(0, -30)}${'A'.repeat(30)}` }),
      ];

      expect(replies.map(({ status }) => status)).toEqual([500, 403, 201, 201]);
      expect((await site.refresh(first)).status).toBe(200);
    });

    test('ends a bound session only for its own user', async () => {
      const site = await start();
      const bound = await boundLogin(site, 'ann');
      await site.signIn('bob', bound);
      expect(await site.sessions.list('ann')).toHaveLength(1);
      const { sessionId } = await site.signIn('ann', bound);
      expect(await site.sessions.list('ann')).toMatchObject([{ sessionId }]);
    });

    test.each([
      ['/sign', 1],
      ['/sign-in', 0],
    ])('with the cookie path %s causes %i warnings', async (path, count) => {
      const site = await start({ cookie: { path } });
      for (let again = 0; again < 2; again++) await site.signIn('ann');
      expect(site.logs).toEqual(Array(count).fill(expect.stringContaining('cookie.path')));
    });
  });

  describe('two cookies of one name', () => {
    async function move() {
      const sites = [
        await start({ cookie: { path: '/auth' } }),
        await start({ cookie: { domain: 'shop.example' } }),
      ];
      return sites as [(typeof sites)[0], (typeof sites)[0]];
    }

    test('of one session are no theft, in either order, and logout ends it', async () => {
      const [before, after] = await move();
      const stale = await before.signIn('ann');
      let fresh = await after.refresh(stale);
      for (const order of [(all) => all, (all) => all.reverse()]) {
        clock.advance(HOUR);
        fresh = await after.refresh(...order([stale, fresh]));
        expect(await after.userOf(fresh)).toBe('ann');
      }
      expect(await after.logOut(stale, fresh)).toMatchObject({ status: 204, isCleared: true });
      expect((await after.refresh(stale)).status).toBe(401);
    });

    test.each(['ann', 'bob'])(
      'give the later login of %s, and end one that it never saw',
      async (sub) => {
        const [before, after] = await move();
        const stale = await before.signIn('ann');
        clock.advance(1);
        const fresh = await after.signIn(sub);

        const refreshed = await after.refresh(stale, fresh);

        expect(refreshed.sessionId).toBe(fresh.sessionId);
        expect(await after.userOf(stale)).toBe('revoked');
      },
    );

    test('never give the earlier user when the later login has ended, or cannot be read', async () => {
      const [before, after] = await move();
      const stale = await before.signIn('ann');
      const [ended, unreadable] = [await after.signIn('bob'), await after.signIn('bob')];
      await after.sessions.end(ended.sessionId);
      await store.set(storeKey('session', 'web', unreadable.sessionId), 'damaged');

      expect((await after.refresh(stale, ended)).status).toBe(401);
      expect((await after.refresh(stale, unreadable)).status).toBe(503);
    });

    test('of two users end both if the scope of the older is unknown, so a sign-in helps', async () => {
      const [, site] = await move();
      const { refreshToken } = await site.sessions.start({ sub: 'ann' });
      const unknown = { cookie: `__Secure-refresh-web=${refreshToken}` };
      clock.advance(1);

      expect((await site.refresh(unknown, await site.signIn('eve'))).status).toBe(401);

      expect(await site.userOf(await site.refresh(unknown, await site.signIn('bob')))).toBe('bob');
    });

    test('by the dozen are refused, and hide no session from a logout', async () => {
      const [, site] = await move();
      const own = await site.signIn('ann');
      const junk = Array.from({ length: 20 }, (_, at) => ({
        cookie: `__Secure-refresh-web=${at}`,
      }));
      expect((await site.refresh(own, ...junk)).status).toBe(400);
      await site.logOut(...junk.slice(10), own, ...junk);
      expect(await site.userOf(own)).toBe('revoked');
    });

    test('are no obstacle if one is dead, damaged or unreadable', async () => {
      const [before, after] = await move();
      const [dead, unreadable] = [await before.signIn('bob'), await before.signIn('bob')];
      await before.logOut(dead);
      await store.set(storeKey('session', 'web', unreadable.sessionId), 'damaged');
      let fresh = await after.signIn('ann');
      for (const other of [dead, unreadable, { cookie: '__Secure-refresh-web=other' }]) {
        fresh = await after.refresh(other, fresh);
        expect(await after.userOf(fresh)).toBe('ann');
      }
      expect((await after.refresh(dead, { cookie: '__Secure-refresh-web=other' })).status).toBe(
        401,
      );
    });

    test.each(['cookie', 'body'])(
      "never give a neighbour's planted login (from a %s)",
      async (refreshTokenIn) => {
        const [, site] = await move();
        const own = await site.signIn('ann');
        clock.advance(1);
        const other = await site.post('/sign-in', [], {
          claims: { sub: 'eve' },
          options: { refreshTokenIn },
        });
        const planted = { cookie: other.cookie ?? `__Secure-refresh-web=${other.refreshToken}` };

        for (const held of [
          [own, planted],
          [planted, own],
        ]) {
          expect(await site.refresh(...held)).toMatchObject({
            status: 400,
            code: 'multiple_tokens',
          });
        }

        const again = await site.signIn('ann', planted, own);
        expect(await site.userOf(await site.refresh(planted, again))).toBe('ann');
      },
    );
  });

  describe('logout', () => {
    test.each([
      ['session', 'damaged'],
      ['session', 'plain:{"version":2}'],
      ['session', 'plain:{"version":1}'],
      ['session-index', '{'],
      ['session-start', '{'],
      ['revoked-session', '{'],
    ])('succeeds though the entry %s holds %s', async (kind, value) => {
      const site = await start({ storeSecret: null });
      const login = await site.signIn('ann');
      const parts = { session: ['web', login.sessionId], 'session-index': ['web', 'ann'] }[kind];
      await store.set(storeKey(kind, ...(parts ?? [login.sessionId])), value);

      expect(await site.logOut(login)).toMatchObject({ status: 204, isCleared: true });

      expect(await site.userOf(login)).toBe('revoked');
      expect((await site.refresh(login)).status).toBe(401);
    });

    test('revokes the access token of a session whose record is lost', async () => {
      const site = await start();
      const login = await site.signIn('ann');
      await store.delete(storeKey('session', 'web', login.sessionId));
      await site.logOut(login);
      expect(await site.userOf(login)).toBe('revoked');
    });

    test('ends a session that was sealed with a lost secret, but not for a forged token', async () => {
      const [before, after] = [await start(), await start({ storeSecret: NEXT_SECRET })];
      const login = await before.signIn('ann');
      const forged = { cookie: `${login.cookie.slice(0, -40)}${'A'.repeat(40)}` };

      expect(await after.logOut(forged)).toMatchObject({ status: 204, isCleared: true });
      expect(await before.userOf(login)).toBe('ann');
      expect(await after.logOut(login)).toMatchObject({ status: 204, isCleared: true });
      expect(await before.userOf(login)).toBe('revoked');
    });

    test('clears the cookie beside a bad body, a bad proof or a lost key', async () => {
      const site = await start();
      const [one, two] = [await site.signIn('ann'), await site.signIn('ann')];
      const bound = await boundLogin(site, 'bob');

      expect([
        await site.post('/auth/logout', [one], { refreshToken: {} }),
        await site.post('/auth/logout', [two], undefined, { dpop: 'damaged' }),
        await site.logOut(bound),
        await site.logOut({ cookie: '__Host-refresh-web=%' }),
      ]).toMatchObject([400, 204, 401, 204].map((status) => ({ status, isCleared: true })));

      expect(await site.sessions.list('ann')).toEqual([]);
      expect(await site.sessions.list('bob')).toHaveLength(1);
    });
  });

  describe('a request whose client has hung up', () => {
    /** Sends it, hangs up while the store is at work, and waits until it is done. */
    async function abandon(site: any, { cookie }: any, method = 'refresh') {
      const server = site.app.getHttpServer();
      const accepted = once(server, 'connection');
      const socket = connect(server.address().port, '127.0.0.1');
      const [ownEnd] = await accepted;
      let isOver = false;
      const real = site.sessions[method];
      site.sessions[method] = (...input) => {
        site.sessions[method] = real;
        return real.apply(site.sessions, input).finally(() => (isOver = true));
      };
      store.pauseAt(1, async () => {
        socket.destroy();
        await once(ownEnd, 'close');
      });
      const body = JSON.stringify({ claims: { sub: 'ann' } });
      const head = [
        `POST ${method === 'start' ? '/sign-in' : '/auth/refresh'} HTTP/1.1`,
        ...['Host: a', `Cookie: ${cookie}`, 'Content-Type: application/json'],
        `Content-Length: ${body.length}`,
      ];
      socket.write(`${head.join('\r\n')}\r\n\r\n${body}`);
      await until(() => isOver);
    }

    test('ends no session, though its token has long been spent', async () => {
      const site = await start();
      const first = await site.signIn('ann');
      const second = await site.refresh(first);
      clock.advance(60);
      await abandon(site, first);
      expect((await site.refresh(second)).status).toBe(200);
    });

    test('replaces no session, if it is a sign-in', async () => {
      const site = await start();
      const first = await site.signIn('ann');
      await abandon(site, first, 'start');
      expect(await site.sessions.list('ann')).toMatchObject([{ sessionId: first.sessionId }]);
    });

    test('spends no token', async () => {
      const site = await start();
      const first = await site.signIn('ann');
      await abandon(site, first);
      clock.advance(HOUR);
      expect((await site.refresh(first)).status).toBe(200);
    });
  });
});
