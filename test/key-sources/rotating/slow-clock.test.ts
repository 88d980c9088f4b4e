import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  FileStore,
  JwtLoader,
  MemoryStore,
  RotatingKeySource,
  StoreKeyRepository,
} from 'nestjs-jose';
import { captureWarnings, DAY, Fleet, HOUR, MINUTE, skipRealTime } from './setup.js';

captureWarnings();

const behind = (fleet: Fleet, seconds: number) => ({
  now: () => fleet.clock.now() - seconds * 1000,
});

function pass(fleet: Fleet, seconds: number) {
  fleet.clock.advance(seconds);
  skipRealTime(seconds);
}

/** An app signs for six hours, and crashes. Its last token has left no trace in the store. */
async function signAndCrash(fleet: Fleet, options = {}) {
  const app = fleet.instance(options);
  await app.sign();
  pass(fleet, 6 * HOUR);
  return app.sign();
}

describe('after a crash, a token keeps its key', () => {
  test.each([20 * MINUTE, 2 * HOUR, 6 * HOUR, 6 * HOUR + 5 * MINUTE])(
    'through rotate() by a clock that is %d s behind',
    async (seconds) => {
      const fleet = new Fleet({ every: '30d' });
      const kid = await signAndCrash(fleet);
      await fleet.instance({ clock: behind(fleet, seconds) }).rotate();
      pass(fleet, 14 * MINUTE);
      expect(await fleet.instance().knows(kid)).toBe(true);
      pass(fleet, DAY);
      expect(await fleet.instance().knows(kid)).toBe(false);
    },
  );

  test.each(['as it was', 'revoked'])(
    'when a slow clock shortens the period, with the next key %s',
    async (next) => {
      const fleet = new Fleet({ every: '30d' });
      const kid = await signAndCrash(fleet);
      const slow = fleet.instance({ clock: behind(fleet, 2 * HOUR), every: '10m' });
      if (next === 'revoked') {
        const [, nextKid] = await fleet.instance().kids();
        const crashing = fleet.instance();
        crashing.link.before = (call, name) =>
          call === 'add' && name!.startsWith('slot-') && Promise.reject(new Error());
        await expect(crashing.revoke(nextKid)).rejects.toThrow();
      }
      await slow.sign();
      await slow.listKeys();
      pass(fleet, 14 * MINUTE);
      expect(await fleet.instance().knows(kid)).toBe(true);
    },
  );

  test('when the slow clock has made the key too, a moment ago', async () => {
    const fleet = new Fleet({ every: '30d' });
    const slow = fleet.instance({ clock: behind(fleet, 2 * HOUR) });
    await slow.sign();
    const kid = await fleet.instance().sign();
    await slow.rotate();
    pass(fleet, 14 * MINUTE);
    expect(await fleet.instance().knows(kid)).toBe(true);
  });

  test("on a store whose clock is only the machine's", async () => {
    const fleet = new Fleet({ every: '30d' });
    const folder = mkdtempSync(join(tmpdir(), 'slow-clock-'));
    const on = (clock) => ({
      clock,
      keyRepository: new StoreKeyRepository(new FileStore(folder, { clock })),
    });
    try {
      const kid = await signAndCrash(fleet, on(fleet.clock));
      await fleet.instance(on(behind(fleet, 2 * HOUR))).rotate();
      pass(fleet, 14 * MINUTE);
      expect(await fleet.instance(on(fleet.clock)).knows(kid)).toBe(true);
    } finally {
      rmSync(folder, { recursive: true });
    }
  });

  test('when only a part of what rotate() writes arrives', async () => {
    const fleet = new Fleet({ every: '30d' });
    const kid = await signAndCrash(fleet);
    const slow = fleet.instance({ clock: behind(fleet, 2 * HOUR) });
    slow.link.before = (_call, name) => name?.startsWith('hold-') && Promise.reject(new Error());
    await expect(slow.rotate()).rejects.toMatchObject({ code: 'store_unavailable' });
    pass(fleet, 14 * MINUTE);
    expect(await fleet.instance().knows(kid)).toBe(true);
  });
});

test.each(['the store confirms the time', 'the clock has been steady for hours'])(
  'after rotate() a key goes with its tokens if %s',
  async (reason) => {
    const fleet = new Fleet({ every: '30d' });
    const keyRepository = new StoreKeyRepository(new MemoryStore({ clock: fleet.clock }));
    const options = reason.includes('store') ? { keyRepository } : {};
    const admin = fleet.instance(options);
    if (reason.includes('steady')) await admin.listKeys();
    const kid = await signAndCrash(fleet, options);
    await admin.rotate();
    pass(fleet, 26 * MINUTE);
    expect(await admin.knows(kid)).toBe(false);
  },
);

test('that an old key is in use costs the fleet one write', async () => {
  const fleet = new Fleet({ every: '30d' });
  await fleet.instance().sign();
  pass(fleet, HOUR);
  const instances = [fleet.instance(), fleet.instance()];
  for (let round = 0; round < 3; round++, pass(fleet, HOUR)) {
    for (const each of instances) await each.sign();
  }
  expect(instances.flatMap(({ link }) => link.writes)).toEqual(['add']);
});

test('a token from a rolled-back store keeps its key, though its signer had a shorter period', async () => {
  const fleet = new Fleet({ every: '30d' });
  const survivor = fleet.instance();
  await survivor.sign();
  const backUp = await fleet.records();
  await survivor.rotate();
  pass(fleet, 2 * HOUR);
  fleet.wipe();
  for (const record of backUp) await fleet.repository.add('own', record);
  const newcomer = fleet.instance({ every: '12h' });
  await newcomer.sign();
  await newcomer.listKeys();
  const kid = await newcomer.sign(3 * DAY);
  await survivor.listKeys();
  pass(fleet, 3 * DAY - MINUTE);
  expect(await survivor.knows(kid)).toBe(true);
});

// What users have stored must open in every release, so this file is never regenerated.
test('a stored notice of use keeps a key through rotate() by a clock to which it looks new', async () => {
  const fixture = JSON.parse(readFileSync('test/fixtures/use-notice-1/store.json', 'utf8'));
  const memory = new MemoryStore();
  for (const [key, value] of Object.entries<string>(fixture.entries)) await memory.set(key, value);
  const store = Object.assign(memory, { readClock: undefined });
  const keysAt = (seconds: number) => {
    const clock = { now: () => fixture.time + seconds * 1000 };
    return { clock, keys: new RotatingKeySource({ ...fixture.options, store, clock }) };
  };

  await keysAt(-6 * HOUR).keys.rotate();

  const checks = { signatureAlgorithms: ['HS256'], issuer: null, audience: null } as const;
  const loader = new JwtLoader({ ...keysAt(14 * MINUTE), ...checks });
  expect((await loader.load(fixture.token)).claims.sub).toBe('ann');
});
