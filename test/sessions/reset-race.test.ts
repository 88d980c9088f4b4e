import { scryptSync } from 'node:crypto';
import { createRequire } from 'node:module';
import * as nest from '@nestjs/common';
import * as jose from 'nestjs-jose';
import { closers } from '../e2e/transports/kit.js';
import { temporaryDirectories } from '../store/directories.js';
import { startApp } from '../support/app.js';
import { runExample } from '../support/doc-examples.js';
import { ISSUER, keys, Line } from './setup.js';

const afterTest = closers();
const newDirectory = temporaryDirectories();
const [EMAIL, OLD, NEW] = ['ann@example.com', 'the old password', 'the new password'];

/** Runs a call to the users' database, with any delay before it or after it. */
type Delayed = <T>(call: () => T) => Promise<T>;

const APPS = {
  async guide(delayed: Delayed) {
    const hash = async (password: string, id: string) =>
      scryptSync(password, id, 32, { N: 2 }).toString('hex');
    let user = { id: 'ann', hash: await hash(OLD, 'ann') };
    const query = (sql: string, value: string) =>
      delayed(() => (sql.startsWith('UPDATE') ? (user = { ...user, hash: value }) : user));
    const modules = { '@nestjs/common': nest, 'nestjs-jose': jose, './users.js': { hash, query } };
    const load = (name: string) => modules[name] ?? createRequire(import.meta.url)(name);
    const { LoginController } = runExample('docs/login.md', 'class LoginController', load);
    // The example is compiled without the types' metadata.
    nest.Inject(jose.Revocations)(LoginController.prototype, 'revocations');
    const restore = async () => void (user = { ...user, hash: await hash(OLD, 'ann') });
    return { controllers: [LoginController], providers: [], signInPath: '/sign-in', restore };
  },

  async sample(delayed: Delayed) {
    process.env.DATA_DIR = newDirectory();
    const { AccountController } = await import('../../sample/login/src/account.controller.js');
    const { ResetController } = await import('../../sample/login/src/reset.controller.js');
    const { hashPassword } = await import('../../sample/login/src/passwords.js');
    const { Users } = await import('../../sample/login/src/users.js');
    const first = { id: 'ann', hash: await hashPassword(OLD) };
    let user = first;
    const useValue = {
      findBy: () => delayed(() => user),
      setPassword: (_id: string, hash: string) => delayed(() => (user = { ...user, hash })),
    };
    return {
      controllers: [AccountController, ResetController],
      providers: [{ provide: Users, useValue }],
      signInPath: '/account/sign-in',
      restore: async () => void (user = first),
    };
  },
};

describe.each(['guide', 'sample'] as const)(
  'in the %s, a sign-in with the old password',
  (name) => {
    /** `at` is called before and after each call to the database or the store. */
    async function start() {
      const hooks = { at: (async () => {}) as (place: string) => Promise<void> };
      const around = async (place: string, call: () => any) => {
        await hooks.at(place);
        const result = await call();
        await hooks.at(place);
        return result;
      };
      const store = new Line(new jose.MemoryStore());
      store.intercept = (_call, send) => around('store', send);
      const { signInPath, restore, ...metadata } = await APPS[name]((call) =>
        around('database', call),
      );
      const own = { keys, algorithm: 'HS256', issuer: ISSUER } as const;
      const module = jose.JoseModule.forRoot({
        store,
        storeSecret: null,
        jwt: {
          builders: { access: { ...own, audience: 'web' }, reset: { ...own, audience: 'reset' } },
          loaders: {
            access: { fromBuilder: 'access', revocation: true },
            reset: { fromBuilder: 'reset', revocation: true },
          },
        },
        sessions: { web: { builder: 'access' } },
        guard: { global: true, loaders: 'access' },
      });
      const imports = [module, jose.SessionRoutesModule.register({ sessions: 'web' })];
      const { app, url, close } = await startApp({ imports, ...metadata });
      afterTest(close);
      const registry = app.get(jose.JoseRegistry);
      const post = (path: string, form: object) =>
        fetch(url + path, { method: 'POST', body: new URLSearchParams(form as any) });
      return {
        hooks,
        restore,
        sessions: () => registry.sessions('web').list('ann'),
        signIn: () => post(signInPath, { email: EMAIL, password: OLD }),
        async reset() {
          const token = await registry.jwtBuilder('reset').create({ sub: 'ann' });
          expect((await post('/reset', { token, password: NEW })).ok).toBe(true);
        },
      };
    }

    test.each([
      ['signIn', 'reset'],
      ['reset', 'signIn'],
    ] as const)(
      'leaves no session, wherever a %s is delayed for a whole %s',
      async (slow, fast) => {
        const site = await start();
        for (let nth = 1; ; nth++) {
          await site.restore();
          let count = 0;
          site.hooks.at = async () => void (++count === nth && (await site[fast]()));
          await site[slow]();
          if (count < nth) return expect(nth).toBeGreaterThan(10);
          site.hooks.at = async () => {};
          expect([nth, await site.sessions()]).toEqual([nth, []]);
        }
      },
      120_000,
    );

    test('gets no cookie and no session if the second read fails', async () => {
      const site = await start();
      let calls = 0;
      site.hooks.at = async (place) => {
        if (place === 'database' && ++calls === 3) throw new Error('The database is down.');
      };
      const reply = await site.signIn();
      expect([reply.status, reply.headers.get('set-cookie')]).toEqual([500, null]);
      expect(await site.sessions()).toEqual([]);
    });
  },
);
