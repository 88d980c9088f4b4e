// A store and a key repository of the user's own, under the contract suites and in a module.
import { equal, ok, rejects } from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Test } from '@nestjs/testing';
import {
  JoseModule,
  JoseRegistry,
  type KeyRecord,
  KeyRepository,
  Revocations,
  Store,
} from 'nestjs-jose';
import { testKeyRepository, testStore } from 'nestjs-jose/testing';
import { SECRET } from './helpers.js';

class MapStore extends Store {
  readonly entries = new Map<string, { value: string; until: number }>();

  async get(key: string) {
    return this.#read(key);
  }

  async set(key: string, value: string, ttlMs?: number) {
    this.#write(key, value, ttlMs);
  }

  async add(key: string, value: string, ttlMs?: number) {
    return this.#read(key) === undefined && this.#write(key, value, ttlMs);
  }

  async compareAndSet(key: string, expected: string, value: string, ttlMs?: number) {
    return this.#read(key) === expected && this.#write(key, value, ttlMs);
  }

  async delete(key: string) {
    this.entries.delete(key);
  }

  #read(key: string) {
    const entry = this.entries.get(key);
    return entry && entry.until > Date.now() ? entry.value : undefined;
  }

  #write(key: string, value: string, ttlMs = Infinity) {
    this.entries.set(key, { value, until: Date.now() + ttlMs });
    return true;
  }
}

class MapRepository extends KeyRepository {
  readonly #sets = new Map<string, Map<string, KeyRecord>>();

  async list(set: string) {
    return [...this.#records(set).values()].map((record) => ({ ...record }));
  }

  async get(set: string, kid: string) {
    const record = this.#records(set).get(kid);
    return record && { ...record };
  }

  async add(set: string, record: KeyRecord) {
    if (this.#records(set).has(record.kid)) return false;
    await this.set(set, record);
    return true;
  }

  async set(set: string, record: KeyRecord) {
    this.#records(set).set(record.kid, { ...record });
  }

  async remove(set: string, kid: string) {
    this.#records(set).delete(kid);
  }

  #records(set: string) {
    if (!this.#sets.has(set)) this.#sets.set(set, new Map());
    return this.#sets.get(set)!;
  }
}

testStore('MapStore', () => new MapStore(), { describe, test });
testKeyRepository('MapRepository', () => new MapRepository(), { describe, test });

test('two instances share keys and revocations through them', async (t) => {
  const [store, keyRepository] = [new MapStore(), new MapRepository()];
  const own = { keys: 'own', issuer: 'https://api.example', audience: 'web' };
  async function startInstance() {
    const jose = JoseModule.forRootAsync({
      useFactory: async () => ({
        store,
        keyRepository,
        storeSecret: SECRET,
        keySets: { own: { rotate: { algorithm: 'ES256', every: '1d' } } },
        jwt: {
          builders: { access: { ...own, algorithm: 'ES256' } },
          loaders: { access: { ...own, signatureAlgorithms: ['ES256'], revocation: true } },
        },
      }),
    });
    const module = await Test.createTestingModule({ imports: [jose] }).compile();
    t.after(() => module.close());
    return module.init();
  }
  const [one, other] = [await startInstance(), await startInstance()];
  const loader = other.get(JoseRegistry).jwtLoader('access');

  const token = await one.get(JoseRegistry).jwtBuilder('access').create({ sub: 'ann' });
  const { claims } = await loader.load(token);
  equal(claims.sub, 'ann');
  ok((await keyRepository.list('own')).length > 0);

  await one.get(Revocations).revokeSubject({ iss: own.issuer, sub: 'ann' });
  await rejects(loader.load(token), { code: 'revoked' });
  ok(store.entries.size > 0);
});
