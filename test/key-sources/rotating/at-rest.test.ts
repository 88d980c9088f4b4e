import { cpSync, readFileSync } from 'node:fs';
import { FileStore, JweLoader, JwsLoader, RotatingKeySource } from 'nestjs-jose';
import { createEnvironment } from '../../../lib/context/environment.js';
import { openStoredSet } from '../../../lib/keys/sources/rotating/stored-set.js';
import { Sealer } from '../../../lib/store/sealer.js';
import { temporaryDirectories } from '../../store/directories.js';
import { codeOf, failure, TestClock, textOf } from '../../support/helpers.js';
import { captureWarnings, DAY, Fleet, SECRET } from './setup.js';

const NEXT_SECRET = 'the next secret, which is long enough';
const newDirectory = temporaryDirectories();
captureWarnings();

test.each([
  ['ES256', 'd'],
  ['HS256', 'k'],
])('no %s key reaches the repository unsealed', async (algorithm, member) => {
  const fleet = new Fleet({ algorithm });
  const keys = await fleet.instance().getKeys();
  const parts = (await fleet.records()).flatMap(({ data }) => data.split('.'));
  const visible = [...parts, ...parts.map((part) => Buffer.from(part, 'base64url'))].join();
  for (const key of keys) expect(visible).not.toContain(key.get(member));
});

test.each([
  [SECRET, NEXT_SECRET],
  [null, SECRET],
  [SECRET, null],
])('the secret changes from %j to %j through a list', async (old, next) => {
  const fleet = new Fleet();
  const before = fleet.instance({ storeSecret: old });
  await before.sign(9 * DAY);
  await before.revoke(await before.rotate());
  await fleet.instance({ storeSecret: [next, old] }).kids();
  expect(await fleet.instance({ storeSecret: next }).listKeys()).toEqual(
    await fleet.instance({ storeSecret: [next, old] }).listKeys(),
  );
  expect(await fleet.instance({ storeSecret: next }).states()).toEqual([
    'next',
    'active',
    'retired',
    'revoked',
  ]);
});

test.each([
  ['a wrong secret', { storeSecret: NEXT_SECRET }, (record) => record, /another storeSecret/],
  ['a missing secret', { storeSecret: null }, (record) => record, /another storeSecret/],
  ['a cut record', {}, (record) => ({ ...record, data: record.data.slice(0, -9) }), /is damaged/],
  ['a moved record', {}, (record) => ({ ...record, kid: 'slot-ES256-9' }), /is damaged/],
  ['an unsealed record', {}, (record) => ({ ...record, data: 'plain:{}' }), /is not sealed/],
  [
    'a record of no known shape',
    { storeSecret: [SECRET, null] },
    (record) => ({ ...record, data: 'plain:{}' }),
    /is damaged/,
  ],
  ['a newer format', {}, (record) => ({ ...record, version: 2 }), /format version 2\. Upgrade/],
])('%s stops the start, and causes no write', async (_name, options, change, message) => {
  const fleet = new Fleet();
  await fleet.instance().kids();
  await fleet.repository.set('own', change((await fleet.records())[0]));
  fleet.clock.advance(9 * DAY);
  const keys = fleet.instance(options);

  const error = await failure(keys.start());
  expect(error.code).toBe('unreadable_record');
  expect(error.message).toMatch(/^The record "slot-ES256-\d" of the key set "own"/);
  expect(error.message).toMatch(message);
  for (const call of [keys.sign, keys.kids, () => keys.rotate()])
    expect(await codeOf(call)).toBe('unreadable_record');
  expect(keys.link.writes).toEqual([]);
});

test('a running instance that meets a damaged record goes on, and writes nothing', async () => {
  const fleet = new Fleet();
  const keys = fleet.instance();
  const kid = await keys.sign();
  await fleet.repository.set('own', { kid: 'slot-ES256-1', version: 1, data: 'junk' });
  keys.link.calls = [];
  fleet.clock.advance(10);
  expect(await keys.sign(DAY)).toBe(kid);
  expect(keys.health()).toMatchObject({
    state: 'stale',
    message: expect.stringMatching(/damaged/),
  });
  expect(keys.link.writes).toEqual([]);
});

describe('beside an unreadable record', () => {
  test('a key is revoked everywhere, after a wrong secret has filled an emptied store', async () => {
    const fleet = new Fleet();
    const [a, b] = [fleet.instance(), fleet.instance()];
    const kept = await a.sign(9 * DAY);
    const leaked = await a.rotate();
    await b.kids();
    fleet.wipe();
    await fleet.instance({ storeSecret: NEXT_SECRET }).kids();
    const foreign = await fleet.records();

    await a.revoke(leaked);
    await a.revoke(leaked);
    expect(await codeOf(a.revoke('typo'))).toBe('unreadable_record');
    expect(await a.knows(leaked)).toBe(false);
    fleet.clock.advance(10);
    expect([await b.knows(kept), await b.knows(leaked)]).toEqual([true, false]);
    expect(await b.sign()).not.toBe(leaked);
    expect((await fleet.records()).slice(0, -1)).toEqual(foreign);

    // The repair: the store is emptied again, and any running instance fills it.
    fleet.wipe();
    await b.listKeys();
    const fresh = fleet.instance();
    expect([await fresh.knows(kept), await fresh.knows(leaked)]).toEqual([true, false]);
  });

  test('a revocation holds on an instance that lacks the secret that sealed it', async () => {
    const fleet = new Fleet();
    const behind = fleet.instance();
    const leaked = await behind.sign();
    await fleet.instance({ storeSecret: [NEXT_SECRET, SECRET] }).revoke(leaked);
    fleet.clock.advance(10);
    expect(await behind.knows(leaked)).toBe(false);
    expect(await behind.sign()).not.toBe(leaked);
  });

  test('a forged revocation destroys nothing', async () => {
    const fleet = new Fleet();
    const keys = fleet.instance();
    const kid = await keys.sign();
    await fleet.repository.add('own', { kid: `revoked-${kid}-1`, version: 1, data: 'junk' });
    fleet.clock.advance(10);
    expect(await keys.knows(kid)).toBe(false);
    await fleet.repository.remove('own', `revoked-${kid}-1`);
    fleet.clock.advance(10);
    expect([await keys.knows(kid), await fleet.instance().knows(kid)]).toEqual([true, true]);
  });
});

test('a tool opens a set by its name, and keeps to its options', async () => {
  const fleet = new Fleet({ algorithm: 'A256KW', every: '7d' });
  const app = fleet.instance();
  const listing = await app.listKeys();
  const { link } = fleet.instance();
  const environment = createEnvironment({
    keyRepository: link,
    sealer: new Sealer(SECRET),
    clock: fleet.clock,
  });

  const { keys, source } = await openStoredSet('own', environment);
  expect(keys).toEqual(listing);
  expect(await codeOf(openStoredSet('typo', environment))).toBe('invalid_argument');
  expect(link.writes).toEqual([]);

  fleet.clock.advance(DAY);
  expect(await source.rotate()).toBe(listing[0].kid);
  expect((await app.listKeys())[0]).toMatchObject({
    algorithm: 'A256KW',
    activatesAt: '2030-01-09T00:00:00.000Z',
  });
});

describe('a FileStore in format 1', () => {
  const fixture = 'test/fixtures/format-1/keys';
  const expected = JSON.parse(readFileSync(`${fixture}/expected.json`, 'utf8'));
  const open = (name: string, algorithm: string, storeSecret: string | null) => {
    const directory = newDirectory();
    cpSync(`${fixture}/store`, directory, { recursive: true });
    const clock = new TestClock(Date.parse(expected.now));
    return new RotatingKeySource({
      name,
      algorithm,
      every: '30d',
      store: new FileStore(directory),
      storeSecret,
      clock,
    });
  };

  test('opens its sealed signing keys', async () => {
    const keys = open('signing', 'ES256', expected.storeSecret);
    const loader = new JwsLoader({ signatureAlgorithms: ['ES256'], keys });
    expect(textOf((await loader.load(expected.signed)).payload)).toBe('signed');
    expect(await codeOf(loader.load(expected.revoked))).toBe('unknown_key');
    expect(await keys.listKeys()).toEqual(expected.signingKeys);
  });

  test('opens its unsealed encryption keys', async () => {
    const keys = open('encryption', 'A256KW', null);
    const loader = new JweLoader({
      keyEncryptionAlgorithms: ['A256KW'],
      contentEncryptionAlgorithms: ['A256GCM'],
      keys,
    });
    expect(textOf((await loader.load(expected.encrypted)).payload)).toBe('encrypted');
    expect(await keys.listKeys()).toEqual(expected.encryptionKeys);
  });
});
