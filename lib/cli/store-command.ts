import { Argument, Command, type Option } from 'commander';
import { JoseError } from '../common/errors.js';
import { quote, quoteName } from '../common/text.js';
import { createEnvironment } from '../context/environment.js';
import { openStoredSet, type StoredSet } from '../keys/sources/rotating/stored-set.js';
import { Sealer } from '../store/sealer.js';
import { MysqlStore, PostgresStore, SqliteStore } from '../store/sql/index.js';
import type { Store } from '../store/store.js';
import { UsageError } from './io/failures.js';
import { examples, flag, listFlag, subcommand } from './io/flags.js';
import { readSecret } from './io/input.js';
import { printJson, say } from './io/output.js';
import { type StoreFlags, storeFlags, storeOf } from './store-connection.js';
import { copyEverything, copyKeySet, KEY_SET_PREFIX } from './store-copy.js';

type SetFlags = StoreFlags & { secret?: string[]; unsealed?: boolean };

const SQL_STORES = { postgres: PostgresStore, mysql: MysqlStore, sqlite: SqliteStore };
const DEFAULT_SECRET = 'env:JOSE_STORE_SECRET';
const DELAY = 'Running instances follow at their next sync (10 seconds by default).';

export function storeCommand(): Command {
  const command = new Command('store')
    .description("Manage an app's rotating keys, and move its store")
    .addHelpText('after', examples('store list own --redis env:REDIS_URL'));

  subcommand(
    command,
    'list <set>',
    'Show the keys of a set, with their states and dates; changes nothing',
    setFlags(),
    'store list own --dir /var/lib/my-app/jose',
  ).action((name: string, flags: SetFlags) =>
    withStoredSet(name, flags, async ({ keys }) => printJson(keys)),
  );

  subcommand(
    command,
    'rotate <set>',
    'Retire the active key now; its tokens stay valid',
    setFlags(),
    'store rotate own --redis env:REDIS_URL',
  ).action((name: string, flags: SetFlags) =>
    withStoredSet(name, flags, async ({ source }) => {
      const kid = await source.rotate();
      printJson(await source.listKeys());
      say(`The active key is now ${kid}. ${DELAY}`);
    }),
  );

  subcommand(
    command,
    'revoke <set> <kids...>',
    'Destroy keys for good: their tokens are refused, and what they encrypted is lost',
    setFlags(),
    'store revoke own 5f0c2a7be1d94c3388a6f710 --redis env:REDIS_URL',
  ).action((name: string, kids: string[], flags: SetFlags) =>
    withStoredSet(name, flags, async ({ keys, source }) => {
      const unknown = kids.find((kid) => !keys.some((key) => key.kid === kid));
      if (unknown !== undefined) {
        throw new Error(
          `The set has no key ${quoteName(unknown)}, so nothing was revoked. See "store list".`,
        );
      }
      for (const kid of kids) {
        await source.revoke(kid);
        say(`Revoked ${kid}.`);
      }
      printJson(await source.listKeys());
      say(DELAY);
    }),
  );

  subcommand(
    command,
    'delete <set>',
    'Remove a set that cannot be read, so that running instances write theirs back',
    [...storeFlags(), flag('--force', 'confirm: keys that no running instance has are lost')],
    'store delete own --force --dir /var/lib/my-app/jose',
  ).action(deleteSet);

  subcommand(
    command,
    'copy [set]',
    'Copy keys, revocations and sessions to another store; or one key set alone',
    [
      ...storeFlags(),
      ...storeFlags('to-'),
      flag('--overwrite', 'replace entries that differ in the target; never keys'),
    ],
    'store copy --dir /var/lib/my-app/jose --to-postgres env:DATABASE_URL',
    'store copy own --redis env:REDIS_URL --to-dir backup',
  ).action(copy);

  subcommand(
    command,
    'schema',
    "Print the SQL that makes a store's table, for your migrations",
    [flag('--table <name>', 'the name of the table (default: jose_store)')],
    'store schema postgres',
  )
    .addArgument(new Argument('<database>').choices(Object.keys(SQL_STORES)))
    .action((database: keyof typeof SQL_STORES, { table }: StoreFlags) => {
      process.stdout.write(SQL_STORES[database].schema(table));
    });

  return command;
}

function setFlags(): Option[] {
  return [
    ...storeFlags(),
    listFlag('--secret <source>', `the app's storeSecret (default: ${DEFAULT_SECRET})`),
    flag('--unsealed', 'the app has storeSecret: null').conflicts('secret'),
  ];
}

/** Opens a rotating set as the app left it, and closes all that it opened afterwards. */
function withStoredSet(
  name: string,
  flags: SetFlags,
  work: (set: StoredSet) => Promise<void>,
): Promise<void> {
  const withStore = storeOf(flags);
  const { secret = [DEFAULT_SECRET], unsealed } = flags;
  const secrets = unsealed ? null : secret.map((each) => readSecret(each, '--secret').toString());
  const sealer = new Sealer(secrets);
  return withStore(async (store) => {
    const set = await openStoredSet(
      name,
      createEnvironment({ store, sealer, logger: { warn: say } }),
    );
    await work(set).finally(() => set.source.close());
  });
}

async function deleteSet(name: string, flags: StoreFlags & { force?: boolean }): Promise<void> {
  const withStore = storeOf(flags);
  if (!flags.force) {
    throw new UsageError('Keys that no running instance has will be lost. Add --force to go on.');
  }
  await withStore(async (store) => {
    await assertHasSet(store, name);
    await store.delete(KEY_SET_PREFIX + name);
  });
  say(`Deleted the set ${quote(name)}. Restart no instance until they all report "fresh".`);
}

async function copy(
  name: string | undefined,
  flags: StoreFlags & { overwrite?: boolean },
): Promise<void> {
  const [withSource, withTarget] = [storeOf(flags), storeOf(flags, 'to-')];
  const report = await withSource(async (source) => {
    if (name === undefined) {
      return withTarget((target) => copyEverything(source, target, flags.overwrite ?? false));
    }
    await assertHasSet(source, name);
    const outcome = await withTarget((target) => copyKeySet(source, target, name));
    say('Revoked tokens and sessions are not part of a set. To move them too, name no set.');
    return { copied: 0, same: 0, different: 0, [outcome]: 1 };
  });
  if (report.copied + report.same + report.different === 0) {
    throw new Error('The store is empty, so nothing was copied. Check its prefix or table.');
  }
  printJson(report);
  if (report.different > 0) {
    throw new Error(
      'Some entries have another value in the target, and were left as they are. ' +
        'If the app has not used the target yet, add --overwrite.',
    );
  }
}

async function assertHasSet(store: Store, name: string): Promise<void> {
  const entry = await store.get(KEY_SET_PREFIX + name).catch((error: unknown) => {
    if (error instanceof JoseError && error.code === 'unreadable_record') return 'damaged';
    throw error;
  });
  if (entry !== undefined) return;
  throw new JoseError('invalid_argument', `The store has no rotating key set ${quote(name)}.`);
}
