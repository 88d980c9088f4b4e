import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import type { KeyRecord, KeyRepository } from '../store/key-repository.js';
import { registerContract, type TestRunner, together } from './contract.js';

const WRITERS = 12;

const newSet = (): string => `contract-${randomUUID()}`;
const record = (kid: string, data = 'data', version = 1): KeyRecord => ({ kid, version, data });

/** A repository may give rows with more fields, and in any order. */
function assertRecords(actual: readonly (KeyRecord | undefined)[], expected: KeyRecord[]): void {
  const describe = (each: KeyRecord | undefined): string =>
    JSON.stringify([each?.kid, each?.version, each?.data]);
  assert.deepEqual([...actual].map(describe).sort(), [...expected].map(describe).sort());
}

const RULES: Record<string, (repository: KeyRepository) => Promise<void>> = {
  async 'has nothing in an unknown set'(repository) {
    const set = newSet();
    await repository.remove(set, 'a');
    assertRecords(await repository.list(set), []);
    assert.equal(await repository.get(set, 'a'), undefined);
  },

  async 'keeps the three fields as they are'(repository) {
    const set = newSet();
    const records = [
      record('k'.repeat(100), 'x'.repeat(100_000)),
      record('a', ' {"é":"🔑\\\'"}\n', 2),
      record('A'),
    ];
    for (const each of records) assert.equal(await repository.add(set, each), true);
    assertRecords(await repository.list(set), records);
    for (const each of records) assertRecords([await repository.get(set, each.kid)], [each]);
  },

  async 'adds only what is absent'(repository) {
    const set = newSet();
    await repository.add(set, record('a', 'first'));
    assert.equal(await repository.add(set, record('a', 'second')), false);
    assertRecords(await repository.list(set), [record('a', 'first')]);
  },

  async 'lets exactly one of many concurrent adds win'(repository) {
    const set = newSet();
    const won = await together(WRITERS, (index) => repository.add(set, record('a', `${index}`)));
    assert.equal(won.filter(Boolean).length, 1);
    assertRecords(await repository.list(set), [record('a', `${won.indexOf(true)}`)]);
  },

  async 'loses none of many concurrent writes to different records'(repository) {
    const set = newSet();
    await together(WRITERS, (index) => repository.add(set, record(`old-${index}`)));
    const written = await together(WRITERS, async (index) => {
      const each = record(`new-${index}`);
      await Promise.all([repository.set(set, each), repository.remove(set, `old-${index}`)]);
      return each;
    });
    assertRecords(await repository.list(set), written);
  },

  async 'adds or replaces with set'(repository) {
    const set = newSet();
    await repository.set(set, record('a', 'first'));
    await repository.set(set, record('b'));
    await repository.set(set, record('a', 'second', 2));
    assertRecords(await repository.list(set), [record('a', 'second', 2), record('b')]);
  },

  async 'removes one record, whose kid is then free'(repository) {
    const set = newSet();
    for (const kid of ['a', 'ab']) await repository.add(set, record(kid));
    await repository.remove(set, 'a');
    assertRecords(await repository.list(set), [record('ab')]);
    assert.equal(await repository.get(set, 'a'), undefined);
    assert.equal(await repository.add(set, record('a')), true);
  },

  async 'keeps sets apart'(repository) {
    const base = newSet();
    const sets = [base, `${base}:a`, `${base}/a`, `${base}%`, base.toUpperCase()];
    for (const set of sets) assert.equal(await repository.add(set, record('a', set)), true);
    await repository.remove(base, 'a');
    for (const set of sets) {
      assertRecords(await repository.list(set), set === base ? [] : [record('a', set)]);
    }
  },
};

/**
 * Registers the tests that every `KeyRepository` must pass. They leave sets with random names behind.
 *
 * @example
 * testKeyRepository('PostgresKeys', () => new PostgresKeys(pool));
 */
export function testKeyRepository(
  name: string,
  create: () => KeyRepository | Promise<KeyRepository>,
  runner?: TestRunner,
): void {
  registerContract(`${name}, as a KeyRepository`, RULES, create, runner);
}
