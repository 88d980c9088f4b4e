import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { processUptime } from '../../common/clock.js';
import { type Duration, MINUTE, SECOND } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { duration, optionsOf, parseOptions, type ShapeOf } from '../../common/options.js';
import { trustMethodsOf } from '../checked-store.js';
import { type ListedEntry, Store } from '../store.js';
import { assertInTime, type Deadline, ServerCalls } from '../server-calls.js';
import type { Send } from './connections.js';
import { type Dialect, LIST_BATCH, type Statement, SWEEP_BATCH, tableOption } from './dialect.js';
import { describeFailure, integerOf, rowsOf, textOf, withoutValues } from './results.js';

/** The options of `PostgresStore`, `MysqlStore` and `SqliteStore`. */
export interface SqlStoreOptions {
  /** The table, with a schema before it if you like. Give each app its own. Default: `'jose_store'`. */
  table?: string;
  /** Makes the table when it is missing. Turn it off if your migrations do. Default: true. */
  createTable?: boolean;
  /** How long one call may take, with its wait for a connection. Default: 2 seconds. */
  timeout?: Duration;
}

const schema = optionsOf({
  // An unset variable must not send an app to another's table.
  table: tableOption.unwrap().exactOptional(),
  createTable: z.boolean().default(true),
  timeout: duration({ min: 1, max: MINUTE }).prefault('2s'),
} satisfies ShapeOf<SqlStoreOptions>);

/** Within what every database can index. */
const MAX_KEY_BYTES = 2048;
const SWEEP_INTERVAL_MS = 10 * SECOND;
const BACKLOG_SWEEP_INTERVAL_MS = 100;

/** What `PostgresStore`, `MysqlStore` and `SqliteStore` share: a `Store` in one table. */
export abstract class SqlStore extends Store {
  static {
    trustMethodsOf(this.prototype);
  }

  readonly #send: Send;
  readonly #dialect: Dialect;
  readonly #calls: ServerCalls;
  readonly #mayCreateTable: boolean;
  #creating: Promise<void> | undefined;
  #isSweeping = false;
  #sweepAt = 0;
  #writesSinceSweep = 0;

  /** @internal */
  protected constructor(
    name: string,
    send: Send,
    dialectFor: (table: string) => Dialect,
    options: SqlStoreOptions,
  ) {
    super();
    const { table, createTable, timeout } = parseOptions(schema, options, name);
    this.#send = send;
    this.#dialect = dialectFor(tableOption.parse(table));
    this.#calls = new ServerCalls(this.#dialect.name, timeout);
    this.#mayCreateTable = createTable;
  }

  /** Gives the value, or undefined if it is absent or has expired. */
  async get(key: string): Promise<string | undefined> {
    const [row] = rowsOf(await this.#call(this.#dialect.get(keyBytes(key))));
    this.#sweepIfDue();
    return row && textOf(row.value);
  }

  /** Adds or replaces. */
  async set(key: string, value: string, ttlMs?: number): Promise<void> {
    await this.#write(this.#dialect.set(keyBytes(key), Buffer.from(value), wholeTtl(ttlMs)));
    this.#sweepIfDue(1);
  }

  /** Writes only if the key is absent, and tells whether it did. */
  async add(key: string, value: string, ttlMs?: number): Promise<boolean> {
    const add = this.#dialect.add(keyBytes(key), Buffer.from(value), wholeTtl(ttlMs));
    const added = await this.#calls.run(async (deadline) => {
      if (this.#dialect.countChanged(await this.#run(add, deadline)) > 0) return true;
      if (!this.#dialect.deleteExpired) return false;
      await this.#run(this.#dialect.deleteExpired(keyBytes(key)), deadline);
      // Also when nothing was deleted, since a sweep may have been quicker.
      return this.#dialect.countChanged(await this.#run(add, deadline)) > 0;
    });
    this.#sweepIfDue(1);
    return added;
  }

  /** Writes only if the key holds `expected`, and tells whether it did. */
  async compareAndSet(
    key: string,
    expected: string,
    value: string,
    ttlMs?: number,
  ): Promise<boolean> {
    const statement = this.#dialect.compareAndSet(
      keyBytes(key),
      Buffer.from(expected),
      Buffer.from(value),
      wholeTtl(ttlMs),
    );
    return (await this.#write(statement)) > 0;
  }

  /** Succeeds for an absent key too. */
  async delete(key: string): Promise<void> {
    await this.#write(this.#dialect.delete(keyBytes(key)));
  }

  /** The database's time. */
  override async readClock(): Promise<number> {
    const [row] = rowsOf(await this.#call([`SELECT ${this.#dialect.now} AS time`]));
    return integerOf(row?.time);
  }

  /** @internal */
  async *entries(): AsyncGenerator<ListedEntry> {
    for (let from = ''; ;) {
      const rows = rowsOf(await this.#call(this.#dialect.listFrom(Buffer.from(from))));
      for (const { name, value, ttl } of rows) {
        const key = textOf(name);
        yield { key, value: textOf(value), ttlMs: ttl === null ? undefined : integerOf(ttl) };
        from = `${key}\0`;
      }
      if (rows.length < LIST_BATCH) return;
    }
  }

  #call(statement: Statement): Promise<unknown> {
    return this.#calls.run((deadline) => this.#run(statement, deadline));
  }

  /** Gives the count of changed rows. */
  async #write(statement: Statement): Promise<number> {
    return this.#dialect.countChanged(await this.#call(statement));
  }

  /** Runs one statement: again after a deadlock, and again once a missing table is made. */
  async #run(
    [sql, ...parameters]: Statement,
    deadline: Deadline,
    mayCreate = this.#mayCreateTable,
  ): Promise<unknown> {
    const { name, missingTable, worthRetrying } = this.#dialect;
    for (let attempt = 1; ; attempt++) {
      let failure: string;
      try {
        assertInTime(deadline);
        return await this.#send(sql, parameters, deadline);
      } catch (error) {
        if (error instanceof JoseError) throw error;
        failure = withoutValues(describeFailure(error), parameters);
      }
      if (worthRetrying.test(failure)) {
        await sleep(Math.random() * Math.min(2 ** attempt, 50));
      } else if (mayCreate && missingTable.test(failure)) {
        mayCreate = false;
        await (this.#creating ??= this.#createTable());
      } else {
        const advice =
          missingTable.test(failure) || this.#dialect.createTable.includes(sql)
            ? '. Make the table with the SQL that "nestjs-jose store schema" prints.'
            : '';
        // The driver's error carries the parameters, so it cannot be the cause.
        throw new JoseError('store_unavailable', `${name} failed: ${failure}${advice}`);
      }
    }
  }

  async #createTable(): Promise<void> {
    try {
      await this.#calls.run(async (deadline) => {
        for (const sql of this.#dialect.createTable) await this.#run([sql], deadline, false);
      });
    } finally {
      this.#creating = undefined;
    }
  }

  /** Calls start the sweeps, so there is no timer to stop. Rows go twice as fast as they come. */
  #sweepIfDue(writes = 0): void {
    this.#writesSinceSweep += writes;
    const isDue = this.#writesSinceSweep >= SWEEP_BATCH / 2 || processUptime() >= this.#sweepAt;
    if (isDue && !this.#isSweeping) void this.#sweep();
  }

  async #sweep(): Promise<void> {
    this.#isSweeping = true;
    this.#writesSinceSweep = 0;
    // The caller may be about to end its pool, and `pg` then never answers a request that waits.
    await nextTurn();
    // No call reads an expired row, so a sweep that fails can wait for the next.
    const swept = await this.#write(this.#dialect.sweep()).catch(() => 0);
    const pause = swept < SWEEP_BATCH ? SWEEP_INTERVAL_MS : BACKLOG_SWEEP_INTERVAL_MS;
    this.#sweepAt = processUptime() + pause;
    this.#isSweeping = false;
  }
}

/** The statements that make a table, as one script. */
export function scriptOf(
  name: string,
  statementsFor: (table: string) => string[],
  table: unknown,
): string {
  return `${statementsFor(parseOptions(tableOption, table, `${name}.table`)).join(';\n')};\n`;
}

function keyBytes(key: string): Buffer {
  const bytes = Buffer.from(key);
  if (bytes.length <= MAX_KEY_BYTES) return bytes;
  throw new JoseError(
    'invalid_argument',
    `A SQL store takes keys of up to ${MAX_KEY_BYTES} bytes.`,
  );
}

function wholeTtl(ttlMs = Infinity): number | null {
  return ttlMs > Number.MAX_SAFE_INTEGER ? null : Math.max(1, Math.ceil(ttlMs));
}
