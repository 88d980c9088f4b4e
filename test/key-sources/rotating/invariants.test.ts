import { MemoryStore, RotatingKeySource, StoreKeyRepository } from 'nestjs-jose';
import { within } from '../../../lib/common/waiting.js';
import { Sealer } from '../../../lib/store/sealer.js';
import { TestClock } from '../../support/helpers.js';
import { testWithHistory } from '../../support/prerequisites.js';
import { released } from '../../support/released.js';
import {
  captureWarnings,
  DAY,
  Fleet,
  HOUR,
  MINUTE,
  outwaitWrongClocks,
  SECRET,
  skipRealTime,
} from './setup.js';

const NEXT_SECRET = 'the next secret, which is long enough';
const YEAR = 365 * DAY;
const warnings = captureWarnings();
const realNow = Date.now;
afterEach(() => (Date.now = realNow));

/** An instance whose clock is off by `offset` seconds, which a test may change. */
function skewed(fleet: Fleet, offset: number, options = {}) {
  const clock = { offset, now: () => fleet.clock.now() + clock.offset * 1000 };
  return Object.assign(fleet.instance({ clock, ...options }), { clock });
}

const names = async (fleet: Fleet) => (await fleet.records()).map(({ kid }) => kid).sort();

describe('a wrong clock', () => {
  test.each([2 * HOUR, -2 * HOUR, YEAR, -YEAR, 100 * YEAR, -50 * YEAR])(
    'that is off by %d s for an hour, on the only instance, destroys nothing',
    async (offset) => {
      const fleet = new Fleet({ every: '1h' });
      const before = fleet.instance();
      const retired = await before.sign(90 * MINUTE);
      await before.rotate();
      const active = await before.sign(90 * MINUTE);

      const wrong = skewed(fleet, offset);
      for (let round = 0; round < 4; round++) {
        await wrong.sign();
        fleet.clock.advance(15 * MINUTE);
        skipRealTime(15 * MINUTE);
      }
      await wrong.listKeys();

      const after = fleet.instance();
      const kid = await after.sign();
      expect([await after.knows(retired), await after.knows(active)]).toEqual([true, true]);
      fleet.clock.advance(HOUR);
      expect(await after.sign()).not.toBe(kid);
    },
  );

  test('that races through a hundred periods, and comes back, destroys nothing', async () => {
    const fleet = new Fleet({ algorithm: 'HS256', storeSecret: null });
    const keys = skewed(fleet, 0);
    const kid = await keys.sign();
    for (; keys.clock.offset < 100 * DAY; keys.clock.offset += DAY) await keys.sign();
    expect(await keys.knows(kid)).toBe(false);
    expect(await fleet.instance().knows(kid)).toBe(true);
    keys.clock.offset = 0;
    expect(await keys.knows(kid)).toBe(true);
  });

  test.each([YEAR, -YEAR])('that is off by %d s starts no race of rotations', async (offset) => {
    const fleet = new Fleet();
    const instances = [fleet.instance(), skewed(fleet, offset)];
    const used = new Set<string>();
    for (let round = 0; round < 20; round++) {
      for (const each of instances) used.add(await each.sign());
      fleet.clock.advance(10);
    }
    expect(used.size).toBe(offset > 0 ? 2 : 1);
  });

  test.each([
    [-2 * HOUR, 'runs'],
    [-2 * HOUR, 'has closed'],
    [-YEAR, 'has crashed'],
  ])('that is off by %d s cannot backdate rotate() while the app %s', async (offset, state) => {
    const fleet = new Fleet({ every: '30d' });
    const app = fleet.instance();
    await app.sign();
    fleet.clock.advance(6 * HOUR);
    const kid = await app.sign();
    if (state === 'has closed') await app.close();
    await skewed(fleet, offset).rotate();
    if (state === 'runs') await app.listKeys();
    fleet.clock.advance(14 * MINUTE);
    expect(await fleet.instance().knows(kid)).toBe(true);
  });

  test.each([
    [2 * HOUR, "2 hours ahead of the store's clock"],
    [-3 * DAY, "3 days behind the store's clock"],
  ])('that is off by %d s shows in health and, once, in the log', async (offset, text) => {
    const fleet = new Fleet();
    const keyRepository = new StoreKeyRepository(new MemoryStore({ clock: fleet.clock }));
    const keys = skewed(fleet, offset, { keyRepository });
    for (let round = 0; round < 2; round++) await keys.listKeys();
    const message = expect.stringContaining(text);
    expect(keys.health()).toMatchObject({ status: 'up', clockSkew: offset * 1000, message });
    expect(warnings).toEqual([message]);

    keys.clock.offset = 0;
    await keys.listKeys();
    expect(Object.keys(keys.health())).toEqual(['status', 'state', 'nextRotation']);
  });

  test('that was behind when it made the keys loses nothing once it is set right', async () => {
    const fleet = new Fleet({ algorithm: 'A256KW', retainFor: '7d' });
    const keyRepository = new StoreKeyRepository(new MemoryStore({ clock: fleet.clock }));
    const keys = skewed(fleet, -50 * YEAR, { keyRepository });
    const { kid } = (await keys.getActiveKeys()).get(0)!;
    keys.clock.offset = 0;
    await keys.listKeys();
    fleet.clock.advance(7 * DAY);
    expect(await fleet.instance({ keyRepository }).knows(kid!)).toBe(true);
  });

  test('shows by the dates of the keys, where the store has no clock', async () => {
    const fleet = new Fleet({ every: '1h' });
    const [right, behind, ahead] = [0, -2 * HOUR, DAY].map((offset) => skewed(fleet, offset));
    await right.sign();
    await behind.listKeys();
    expect(behind.health().clockSkew).toBe(-2 * HOUR * 1000);
    await ahead.listKeys();
    await right.rotate();
    await ahead.listKeys();
    expect(ahead.health().clockSkew).toBe(DAY * 1000);
    expect(right.health().clockSkew).toBeUndefined();
    expect(warnings).toHaveLength(2);
  });

  test('that stays ahead of the store deletes nothing, however long', async () => {
    const fleet = new Fleet();
    const keyRepository = new StoreKeyRepository(new MemoryStore({ clock: fleet.clock }));
    const kid = await fleet.instance({ keyRepository }).sign(DAY);
    const ahead = skewed(fleet, YEAR, { keyRepository });
    await ahead.sign();
    await outwaitWrongClocks(ahead);
    expect(await fleet.instance({ keyRepository }).knows(kid)).toBe(true);
  });

  test('is no reason to keep keys for ever where no process lives long', async () => {
    const [clock, store] = [new TestClock(), new MemoryStore()];
    Date.now = clock.now;
    for (let day = 0; day < 60; day++, clock.advance(DAY)) {
      const keys = new RotatingKeySource({ name: 'own', algorithm: 'HS256', every: '1d', store });
      await keys.getActiveKeys(clock.now());
      await keys.close();
    }
    const records = await new StoreKeyRepository(store).list('own');
    expect(records.filter(({ kid }) => kid.startsWith('slot-')).length).toBeLessThan(36);
  });
});

describe('while writes fail', () => {
  test('no instance drops a key, though it cannot know of the token that needs it', async () => {
    const fleet = new Fleet({ every: '30d' });
    const [signer, verifier, newcomer] = [fleet.instance(), fleet.instance(), fleet.instance()];
    await signer.kids();
    fleet.clock.advance(30 * DAY - 5 * MINUTE);
    await signer.sign();
    await verifier.kids();
    const links = [signer.link, verifier.link, newcomer.link];
    for (const link of links)
      link.before = (call) => call === 'list' || Promise.reject(new Error());
    const kid = await signer.sign(7 * DAY);

    fleet.clock.advance(HOUR);
    await newcomer.start().finally(() => newcomer.close());
    for (const each of [verifier, newcomer, signer]) {
      expect([await each.knows(kid), each.health().state]).toEqual([true, 'stale']);
    }
    for (const link of links) link.before = () => {};
    for (const each of [verifier, signer, verifier]) {
      await each.listKeys();
      expect(await each.knows(kid)).toBe(true);
    }
  });

  test('a key stays for a token that was signed before its forced rotation was known', async () => {
    const fleet = new Fleet();
    const [lagging, admin] = [fleet.instance(), fleet.instance()];
    await lagging.sign();
    await admin.rotate();
    for (const { link } of [lagging, admin]) {
      link.before = (call) => call === 'list' || Promise.reject(new Error());
    }
    const kid = await lagging.sign(7 * DAY);
    fleet.clock.advance(HOUR);
    expect(await admin.knows(kid)).toBe(true);
  });

  test('requests do not wait for a write that hangs, and a revocation still arrives', async () => {
    const fleet = new Fleet();
    const [keys, admin] = [fleet.instance(), fleet.instance()];
    const kid = await keys.sign();
    const write = keys.link.stall('add');
    fleet.clock.advance(DAY + MINUTE);
    expect(await keys.knows(kid)).toBe(true);
    await write.reached;
    expect(await keys.sign()).not.toBe(kid);

    await admin.revoke(kid);
    fleet.clock.advance(10);
    expect(await keys.knows(kid)).toBe(false);
    expect(keys.health().state).toBe('fresh');
    write.release();
    await keys.close();
  });
});

test('after a damaged set is deleted, an instance is fresh only once it has written back', async () => {
  const fleet = new Fleet();
  const store = new MemoryStore();
  fleet.repository = new StoreKeyRepository(store);
  const keys = fleet.instance();
  const kid = await keys.sign();
  await store.set('keys:own', 'junk');
  await expect(keys.listKeys()).rejects.toMatchObject({ code: 'unreadable_record' });

  await store.delete('keys:own');
  const write = keys.link.stall('add');
  const syncing = keys.listKeys();
  await write.reached;
  expect(keys.health().state).toBe('stale');
  write.release();
  await syncing;
  expect([keys.health().state, await fleet.instance().knows(kid)]).toEqual(['fresh', true]);
});

test('a key that an emptied store lacks signs only once it is written back', async () => {
  const fleet = new Fleet();
  const keys = fleet.instance();
  await keys.sign();
  fleet.wipe();
  fleet.clock.advance(DAY);
  const write = keys.link.stall('add');
  const signing = keys.sign();
  await write.reached;
  skipRealTime(1);
  expect(await within(200, signing)).toBeUndefined();
  write.release();
  const kid = await signing;
  expect(await fleet.instance().knows(kid)).toBe(true);
});

describe('a revoked key is refused', () => {
  test('after syncInterval of real time, though the clock stands still', async () => {
    const fleet = new Fleet();
    const keys = fleet.instance();
    const kid = await keys.sign();
    await fleet.instance().revoke(kid);
    skipRealTime(10);
    expect(await keys.knows(kid)).toBe(false);
  });

  test('by a process whose read timed out while it was frozen', async () => {
    const fleet = new Fleet();
    const keys = fleet.instance();
    const kid = await keys.sign();
    const { list } = keys.link;
    keys.link.list = async () => {
      keys.link.list = list;
      await fleet.instance().revoke(kid);
      skipRealTime(12);
      throw new Error('timed out');
    };
    await keys.listKeys();
    expect(await keys.knows(kid)).toBe(false);
  });
});

describe('an instance that only verifies', () => {
  test.each([
    [0, { every: '1m' }],
    [0, { algorithm: 'EdDSA' }],
    [DAY + MINUTE, {}],
    [YEAR, { every: '1y' }],
    [-YEAR, {}],
  ])('changes nothing with a clock off by %d s and the options %j', async (offset, options) => {
    const fleet = new Fleet();
    await fleet.instance().sign();
    const before = await names(fleet);
    await skewed(fleet, offset, options).listKeys();
    expect(await names(fleet)).toEqual(before);
  });

  test('supplies the next key on the signers’ schedule, if none of them does', async () => {
    const fleet = new Fleet();
    await fleet.instance().sign();
    const verifier = fleet.instance({ every: '1m' });
    fleet.clock.advance(DAY);
    await verifier.listKeys();
    expect(verifier.health().nextRotation).toBeUndefined();
    skipRealTime(2 * HOUR);
    await verifier.listKeys();
    expect(verifier.health().nextRotation).toBe('2030-01-03T00:00:00.000Z');
  });
});

describe('with many keys', () => {
  /** A set of 1,000 retained keys in format 1, and a store that counts the bytes that it moves. */
  async function largeSet() {
    const fleet = new Fleet({ algorithm: 'A256KW', storeSecret: null });
    await fleet.instance().getActiveKeys();
    const small = (await fleet.records()).map(({ data }) => JSON.parse(data.slice(6)));
    const [key, hold] = ['key', 'hold'].map((type) => small.find((each) => each.type === type));
    const records = Array.from({ length: 1000 }, (_, index) => {
      const kid = index.toString(16).padStart(24, '0');
      const old = { ...key, kid, generation: index + 1, jwk: { ...key.jwk, kid } };
      return [
        [`slot-A256KW-${old.generation}`, old],
        [`hold-${kid}-${hold.lifetime}-${hold.until}`, { ...hold, kid }],
        [`retired-${kid}-${key.createdAt}`, { type: 'retired', kid, at: key.createdAt }],
      ];
    })
      .flat()
      .map(([kid, record]) => ({ kid, version: 1, data: `plain:${JSON.stringify(record)}` }));
    const store = new (class extends MemoryStore {
      moved = 0;
      get = async (name) => this.count(await super.get(name));
      add = (name, value) => super.add(name, this.count(value));
      compareAndSet = (name, old, value) =>
        super.compareAndSet(name, this.count(old), this.count(value));
      count = (text) => ((this.moved += text?.length ?? 0), text);
    })();
    await store.set('keys:own', JSON.stringify({ version: 1, records }));
    fleet.repository = new StoreKeyRepository(store);
    const movedSets = async () => store.moved / (await store.get('keys:own')).length;
    return { fleet, store, movedSets };
  }

  test.each(['directly', 'through a wrapper'])('write-back is linear, %s', async (way) => {
    const { fleet, store, movedSets } = await largeSet();
    const keys = fleet.instance(way === 'directly' ? { keyRepository: fleet.repository } : {});
    await keys.listKeys();
    await store.delete('keys:own');
    store.moved = 0;
    await keys.listKeys();
    expect(await movedSets()).toBeLessThan(way === 'directly' ? 10 : 50);
    expect(await fleet.instance().kids()).toHaveLength(1002);
  });

  test('a change of the secret is linear', async () => {
    const { fleet, store, movedSets } = await largeSet();
    await fleet.instance().listKeys();
    store.moved = 0;
    const storeSecret = [SECRET, null];
    await fleet.instance({ keyRepository: fleet.repository, storeSecret }).listKeys();
    expect(await movedSets()).toBeLessThan(10);
    expect((await fleet.records()).filter(({ data }) => data.startsWith('plain:'))).toEqual([]);
  });
});

describe('while the secret is being changed', () => {
  const sealer = new Sealer(NEXT_SECRET);
  const [STEP_1, STEP_2] = [
    [SECRET, NEXT_SECRET],
    [NEXT_SECRET, SECRET],
  ].map((storeSecret) => ({ storeSecret }));

  test('no instance undoes the sealing of another, running or newly started', async () => {
    const fleet = new Fleet({ every: '1m' });
    const first = fleet.instance(STEP_1);
    const kid = await first.sign(DAY);
    const second = fleet.instance(STEP_2);
    await second.listKeys();
    const late = fleet.instance(STEP_1);
    for (let round = 0; round < 30; round++) {
      for (const each of [first, late, second]) await each.sign().then(() => each.listKeys());
      fleet.clock.advance(5);
    }
    expect([...first.link.writes, ...late.link.writes]).not.toContain('set');
    expect(await fleet.instance({ storeSecret: NEXT_SECRET }).knows(kid)).toBe(true);
  });

  test('the change can be called off', async () => {
    const fleet = new Fleet();
    const kid = await fleet.instance(STEP_1).sign();
    await fleet.instance(STEP_2).listKeys();
    const back = fleet.instance(STEP_1);
    await back.listKeys();
    fleet.clock.advance(10);
    await back.listKeys();
    expect((await fleet.records()).filter(({ data }) => sealer.isCurrent(data))).toEqual([]);
    expect(await fleet.instance().knows(kid)).toBe(true);
  });
});

testWithHistory(
  'an instance of the first release shares a set through rotations and a new secret',
  async () => {
    const fleet = new Fleet();
    const old = new (await released()).RotatingKeySource({
      ...{ name: 'own', algorithm: 'ES256', every: '1d', clock: fleet.clock },
      ...{ keyRepository: fleet.instance().link, storeSecret: [NEXT_SECRET, SECRET] },
    });
    await fleet.instance().sign();
    const keys = fleet.instance({ storeSecret: [NEXT_SECRET, SECRET] });
    const oldSigns = async () =>
      (await old.getActiveKeys(fleet.clock.now() + DAY * 1000)).get(0).kid;
    for (let day = 0; day < 4; day++, fleet.clock.advance(DAY)) {
      const [one, other] = day % 2 ? [oldSigns, keys.sign] : [keys.sign, oldSigns];
      expect(await one()).toBe(await other());
      expect(await keys.listKeys()).toEqual(await old.listKeys());
    }
    const [first, second] = await keys.kids();
    await old.revoke(first);
    await keys.revoke(second);
    expect(await old.listKeys()).toEqual(await keys.listKeys());

    keys.link.calls = [];
    for (const each of [old, keys, old, keys]) await each.listKeys();
    expect(keys.link.writes).toEqual([]);
  },
);
