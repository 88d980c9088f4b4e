import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import * as jose from 'nestjs-jose';
import { PostgresStore } from 'nestjs-jose/sql';
import { compile } from '../support/app.js';
import { runExample } from '../support/doc-examples.js';
import { codeOf, until } from '../support/helpers.js';
import { describeWithPostgres, TestPostgres } from '../support/postgres.js';
import { testWithProgram } from '../support/prerequisites.js';

const test = testWithProgram('bash', 'jq');

const PAGE = 'docs/production.md';
const blocks = [...readFileSync(PAGE, 'utf8').matchAll(/```sh\n(.*?)```/gs)].map(
  ([, text]) => text,
);
const [leaked, next] = ['l'.repeat(32), 'n'.repeat(32)];

describeWithPostgres('the production page', () => {
  let postgres: TestPostgres;
  const running: any[] = [];
  beforeAll(async () => void (postgres = await TestPostgres.start()));
  afterEach(() => Promise.all(running.splice(0).map((app) => app.close())));
  afterAll(() => postgres.close());

  async function deploy(storeSecret: string | string[], sessionsName = 'web') {
    const root = jose.JoseModule.forRoot({
      store: new PostgresStore(postgres.pool()),
      storeSecret,
      keySets: { own: { rotate: { algorithm: 'ES256', every: '30d', syncInterval: '1s' } } },
      jwt: {
        builders: {
          access: {
            keys: 'own',
            algorithm: 'ES256',
            issuer: 'https://api.example',
            audience: 'web',
          },
        },
        loaders: { access: { fromBuilder: 'access', revocation: true } },
      },
      sessions: { [sessionsName]: { builder: 'access' } },
      strict: true,
    });
    const app = await (await compile({ imports: [root] })).module.init();
    running.push(app);
    const registry = app.get(jose.JoseRegistry);
    const answerTo = (token: string) =>
      registry
        .jwtLoader('access')
        .load(token)
        .then(
          () => 'accepted',
          (error) => error.code,
        );
    const own = registry.keySet<jose.RotatingKeySource>('own');
    return { app, own, answerTo, sessions: registry.sessions(sessionsName) };
  }

  async function runBlock(index: number, variables: object) {
    const script = `set -e; npx() { shift; node dist/cli/main.js "$@"; }\n${blocks[index]}`;
    const env = { ...process.env, DATABASE_URL: postgres.url, ...variables };
    return (await promisify(execFile)('bash', ['-c', script], { env })).stdout;
  }

  test('has the three blocks of commands that run below', () => expect(blocks).toHaveLength(3));

  test('a leaked key is refused, and its sessions go on', async () => {
    const { sessions, answerTo } = await deploy(leaked);
    const { accessToken, refreshToken } = await sessions.start({ sub: 'user' });
    await runBlock(0, {
      JOSE_STORE_SECRET: leaked,
      KID: jose.decodeUnverified(accessToken).header.kid,
    });
    await until(async () => (await answerTo(accessToken)) === 'unknown_key');
    expect(await answerTo((await sessions.refresh(refreshToken)).accessToken)).toBe('accepted');
  });

  test('a leaked token is locked out, with its session', async () => {
    const { app, sessions, answerTo } = await deploy(leaked);
    const { accessToken, refreshToken } = await sessions.start({ sub: 'user' });
    expect(await runBlock(2, { TOKEN: accessToken })).toContain('"sub": "user"');
    await runExample(PAGE, 'lockOut', () => jose).lockOut(app.get(jose.Revocations), 'user');
    expect(await answerTo(accessToken)).toBe('revoked');
    expect(await codeOf(sessions.refresh(refreshToken))).toBe('invalid_refresh_token');
  });

  test('after a leaked storeSecret, no key or session of before is left', async () => {
    const before = await deploy([leaked, next]);
    const { accessToken, refreshToken } = await before.sessions.start({ sub: 'user' });
    const knownKids = (await before.own.listKeys()).map(({ kid }) => kid);
    await running.pop().close();
    await deploy([next, leaked]);
    await until(() => deploy(next).catch(() => false));
    await running.shift().close();

    await runBlock(1, { JOSE_STORE_SECRET: next });
    const after = await deploy(next, 'web-2');
    expect(
      (await after.own.getKeys()).toJSON().keys.filter(({ kid }) => knownKids.includes(kid!)),
    ).toEqual([]);
    expect(await after.answerTo(accessToken)).toBe('unknown_key');
    expect(await codeOf(after.sessions.refresh(refreshToken))).toBe('invalid_refresh_token');
    expect(await after.answerTo((await after.sessions.start({ sub: 'user' })).accessToken)).toBe(
      'accepted',
    );
  });
});
