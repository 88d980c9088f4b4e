import { readInteger } from '../../common/driver-values.js';
import { JoseError, messageOf } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { escapeControls } from '../../common/text.js';
import type { Parameter } from './connections.js';

type Row = Record<string, unknown>;

/** A flag of MySQL's `serverStatus`. */
const IN_TRANSACTION = 1;

/** Takes rows as they are, in the `{ rows }` of `pg`, or in the `[rows, fields]` of `mysql2`. */
export function rowsOf(result: unknown): Row[] {
  let rows = isObject(result) ? result.rows : result;
  if (Array.isArray(rows) && Array.isArray(rows[0]) && Array.isArray(rows[1])) rows = rows[0];
  if (Array.isArray(rows) && rows.every(isObject)) return rows;
  throw unexpected('the rows, each as an object');
}

/** Counts the rows of a write that returns a column `one`, which tells them from other objects. */
export function returnedRowsOf(result: unknown): number {
  const rows = rowsOf(result);
  if (rows.every((row) => row.one !== undefined)) return rows.length;
  throw unexpected('the rows that a write returns');
}

/** MySQL has no `RETURNING`, so its drivers count. */
export function affectedRowsOf(result: unknown): number {
  // In a pair of numbers, such as Sequelize's, the first is an id.
  const hasHeader = Array.isArray(result) && (result.length === 1 || isObject(result[0]));
  const header: unknown = hasHeader ? result[0] : result;
  const count = readInteger(isObject(header) ? header.affectedRows : header);
  if (isObject(header) && Number(header.serverStatus) & IN_TRANSACTION) {
    const problem =
      "The store's write is inside a transaction, and could be lost. Is autocommit off?";
    throw new JoseError('store_unavailable', problem);
  }
  if (count !== undefined && count >= 0) return count;
  throw unexpected('the count of changed rows');
}

export function integerOf(column: unknown): number {
  // Some drivers give a BIGINT as an object of their own, whose text is its digits.
  const digits = isObject(column) && (column as { toString?(): string }).toString?.();
  const integer = readInteger(column) ?? readInteger(digits);
  if (integer !== undefined) return integer;
  throw unexpected('whole numbers as numbers or digits');
}

export function textOf(column: unknown): string {
  if (ArrayBuffer.isView(column)) {
    return Buffer.from(column.buffer, column.byteOffset, column.byteLength).toString();
  }
  // By its tag, since the driver may be of another realm.
  if (Object.prototype.toString.call(column) === '[object ArrayBuffer]') {
    return Buffer.from(column as ArrayBuffer).toString();
  }
  throw unexpected('binary columns as bytes');
}

/** Guessing could read a revoked token as a good one. */
function unexpected(what: string): JoseError {
  return new JoseError('store_unavailable', `The store's connection must give back ${what}.`);
}

/** The driver's own error, which Drizzle and TypeORM wrap. */
function innermost(error: unknown, depth = 0): unknown {
  const inner = isObject(error) ? (error.driverError ?? error.cause) : undefined;
  return isObject(inner) && 'message' in inner && depth < 5 ? innermost(inner, depth + 1) : error;
}

/** The code and message of a driver's error. Prisma has the database's code in its message. */
export function describeFailure(error: unknown): string {
  const failure = innermost(error);
  const code = isObject(failure) && typeof failure.code === 'string' ? failure.code : '';
  const message = messageOf(failure).replace(/\s+/g, ' ').trim();
  return message.includes(code) ? message : `${code} ${message}`.trim();
}

/** Drivers quote statements and their parameters, which may be keys. */
export function withoutValues(description: string, parameters: Parameter[]): string {
  const starts = parameters
    .filter((parameter) => Buffer.isBuffer(parameter) && parameter.length >= 8)
    .map((parameter) => (parameter as Buffer).subarray(0, 8))
    .flatMap((start) => [start.toString(), start.toString('hex'), start.join(',')]);
  const quotedAt = [...starts, " near '", 'params:']
    .map((start) => description.indexOf(start))
    .filter((index) => index >= 0);
  return escapeControls(description.slice(0, Math.min(200, ...quotedAt)));
}
