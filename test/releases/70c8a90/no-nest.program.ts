// Sessions, an external key and the SQL store in a script, and the command line on its database.
import { deepEqual, equal, match, rejects } from 'node:assert/strict';
import { generateKeyPairSync, sign } from 'node:crypto';
import { join } from 'node:path';
import { test } from 'node:test';
import Database from 'libsql';
import {
  externalKey,
  FileStore,
  JoseEvents,
  JwtBuilder,
  JwtLoader,
  MemoryStore,
  Revocations,
  Sessions,
  type SessionTokens,
  type Store,
} from 'nestjs-jose';
import { PostgresStore, SqliteStore } from 'nestjs-jose/sql';
import { command, newFolder, SECRET } from './helpers.js';

const names = { issuer: 'https://api.example', audience: 'web' };

test('a refresh may be repeated in the grace period, and later counts as theft', async () => {
  let now = Date.now();
  const clock = { now: () => now };
  const [store, events] = [new MemoryStore({ clock }), new JoseEvents()];
  const revocations = new Revocations({ store, clock });
  const builder = new JwtBuilder({ ...names, keys: { secret: SECRET }, algorithm: 'HS256', clock });
  const loader = new JwtLoader({ fromBuilder: builder, revocation: revocations });
  const shared = { store, storeSecret: SECRET, revocations, events, clock };
  const sessions = new Sessions({ ...shared, builder, gracePeriod: '30s' });
  const reasons: string[] = [];
  events.on('sessionEnded', ({ reason }) => reasons.push(reason));

  const first: SessionTokens = await sessions.start({ sub: 'ann' });
  const second = await sessions.refresh(first.refreshToken);
  equal((await sessions.refresh(first.refreshToken)).refreshToken, second.refreshToken);
  equal((await loader.load(second.accessToken)).claims.sid, first.sessionId);

  now += 60_000;
  await rejects(sessions.refresh(first.refreshToken), { code: 'invalid_refresh_token' });
  await rejects(loader.load(second.accessToken), { code: 'revoked' });
  deepEqual(reasons, ['reuse']);
});

test('a key that lives elsewhere signs tokens', async () => {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const keys = externalKey({
    algorithm: 'ES256',
    publicKey,
    sign: async (input) => sign('sha256', input, privateKey),
  });
  const token = await new JwtBuilder({ ...names, keys, algorithm: 'ES256' }).create({ sub: 'ann' });
  const loader = new JwtLoader({
    ...names,
    keys: { value: publicKey },
    signatureAlgorithms: ['ES256'],
  });
  equal((await loader.load(token)).claims.sub, 'ann');
});

test('the command line moves a session from a directory to SQLite', async () => {
  const folder = newFolder();
  const builder = new JwtBuilder({ ...names, keys: { secret: SECRET }, algorithm: 'HS256' });
  const sessionsOn = (store: Store) => new Sessions({ builder, store, storeSecret: SECRET });
  const login = await sessionsOn(new FileStore(join(folder, 'old'))).start({ sub: 'ann' });

  const database = new Database(join(folder, 'new.db'));
  database.exec(SqliteStore.schema('auth'));
  const copy = command(folder, 'store copy --dir old --to-sqlite new.db --to-table auth');
  equal(copy.status, 0, copy.stderr);

  const moved = sessionsOn(new SqliteStore(database, { table: 'auth', createTable: false }));
  equal((await moved.refresh(login.refreshToken)).sessionId, login.sessionId);
  database.close();
});

test('the command line prints the schema that the class gives', () => {
  const printed = command(newFolder(), 'store schema postgres').stdout.trim();
  match(printed, /CREATE TABLE.*jose_store/);
  equal(printed, PostgresStore.schema().trim());
});
