import { Test } from '@nestjs/testing';
import { JoseModule, JoseRegistry, MemoryStore, Revocations } from 'nestjs-jose';
import { testToken, withTestAuth } from 'nestjs-jose/testing';
import { TestClock } from '../support/helpers.js';
import { ISSUER, tokenKit } from '../support/tokens.js';

const { loaderOptions } = tokenKit();
const modules: { close(): unknown }[] = [];
const closeAll = () => Promise.all(modules.splice(0).map((module) => module.close()));
afterEach(closeAll);

async function start(clock?: TestClock, store = new MemoryStore({ clock }), own = {}) {
  const jose = JoseModule.forRoot({
    clock,
    store,
    jwt: { loaders: { access: { ...loaderOptions, revocation: true, ...own } } },
    opaque: { loaders: { keys: { resolve: () => undefined } } },
  });
  const module = await withTestAuth(Test.createTestingModule({ imports: [jose] })).compile();
  modules.push(module);
  const registry = module.get(JoseRegistry);
  const verdict = (token: string, loader: any = registry.jwtLoader('access')) =>
    loader.load(token).then(
      () => 'ok',
      ({ code }) => code,
    );
  return { registry, verdict, revocations: module.get(Revocations) };
}

const user = { iss: ISSUER, sub: 'test-user' };

describe.each([
  ['now', () => Date.now() - 1],
  ['years ahead', () => 4_000_000_000_500],
  ['years back', () => 1_000_000_000_500],
])('with a clock that starts %s', (_name, time) => {
  test('a test token lasts an hour from when it was made, used or not', async () => {
    const clock = new TestClock(time());
    const early = testToken();
    const { registry, verdict } = await start(clock);
    clock.advance(600);
    const [used, unused] = [testToken(), testToken()];
    clock.advance(3590);
    expect([await verdict(early), await verdict(used)]).toEqual(['expired', 'ok']);
    clock.advance(20);
    expect([await verdict(used), await verdict(unused)]).toEqual(['expired', 'expired']);
    expect(await verdict(unused, registry.opaqueLoader('keys'))).toBe('expired');
    expect(await verdict(testToken())).toBe('ok');
  });

  test("a revoked subject's tokens stay revoked, and a later one passes", async () => {
    const clock = new TestClock(time());
    const early = testToken();
    const { verdict, revocations } = await start(clock);
    const before = testToken();
    await revocations.revokeSubject(user);
    clock.advance(0.001);
    const after = testToken();
    for (const seconds of [0, 2, 600]) {
      clock.advance(seconds);
      const verdicts = await Promise.all([early, before, after].map((token) => verdict(token)));
      expect(verdicts).toEqual(['revoked', 'revoked', 'ok']);
    }
  });

  test('a token revoked by its text or its claims never comes back', async () => {
    const clock = new TestClock(time());
    const early = testToken();
    const { registry, verdict, revocations } = await start(clock);
    const tokens = [early, testToken(), testToken()];
    await revocations.revokeToken(tokens[0]);
    await revocations.revokeToken(tokens[1]);
    await revocations.revokeToken(await registry.jwtLoader('access').load(tokens[2]));
    for (const [seconds, code] of [
      [3000, 'revoked'],
      [3 * 86_400, 'expired'],
    ] as const) {
      clock.advance(seconds);
      for (const token of tokens) expect(await verdict(token)).toBe(code);
    }
  });
});

test('a token keeps its date when the app is restarted on the same clock', async () => {
  const clock = new TestClock();
  const store = new MemoryStore({ clock });
  const { revocations } = await start(clock, store);
  const token = testToken();
  await revocations.revokeSubject(user);
  await closeAll();
  clock.advance(60);
  expect(await (await start(clock, store)).verdict(token)).toBe('revoked');
});

test('each app, and a loader with a clock of its own, goes by its own time', async () => {
  const [ofModule, ofLoader] = [new TestClock(4e12), new TestClock(1e12)];
  const apps = [
    await start(),
    await start(undefined, undefined, { clock: ofLoader, revocation: false }),
    await start(ofModule),
  ];
  const token = testToken();
  const verdicts = () => Promise.all(apps.map(({ verdict }) => verdict(token)));
  expect(await verdicts()).toEqual(['ok', 'ok', 'ok']);
  ofLoader.advance(3700);
  expect(await verdicts()).toEqual(['ok', 'expired', 'ok']);
  ofModule.advance(3700);
  expect(await verdicts()).toEqual(['ok', 'expired', 'expired']);
});
