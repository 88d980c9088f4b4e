import { isBytes, toBuffer } from './bytes.js';

// A driver's settings decide which type a value comes in. Each reader here gives undefined for
// what it does not understand, and its caller must then fail.

/** Text, given as text or as bytes. */
export function readText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  return isBytes(value) ? toBuffer(value).toString() : undefined;
}

/** A whole number, given as a number, a BigInt or its digits. */
export function readInteger(value: unknown): number | undefined {
  const digits = typeof value === 'number' || typeof value === 'bigint' ? value : readText(value);
  return /^-?\d+$/.test(String(digits)) ? Number(digits) : undefined;
}

/** Whether a conditional write was made, given as a boolean, a count of rows, or Redis's `OK`. */
export function readWritten(reply: unknown): boolean | undefined {
  if (typeof reply === 'boolean') return reply;
  if (reply === undefined || reply === null) return false;
  if (readText(reply) === 'OK') return true;
  const count = readInteger(reply);
  return count === undefined || count < 0 ? undefined : count > 0;
}

/** A yes-or-no column, in the spellings of databases that have no such type. `null` is no. */
export function readFlag(value: unknown): boolean | undefined {
  if (typeof value === 'boolean') return value;
  if (value === null) return false;
  // MySQL's BIT(1) comes as one byte.
  const isBit = isBytes(value) && value.length === 1 && (value[0] as number) <= 1;
  const word = String(isBit ? value[0] : (readInteger(value) ?? readText(value)));
  if (/^(1|t|true|y|yes|on)$/i.test(word)) return true;
  return /^(0|f|false|n|no|off|)$/i.test(word) ? false : undefined;
}

/** Members that together mark what a driver gives whether or not it has found a row. */
const RESULT_MEMBERS: (string | symbol)[][] = [
  ['rowCount'], // pg
  ['recordset'], // mssql
  ['affectedRows'], // mysql2
  ['changes', 'lastInsertRowid'], // SQLite
  ['results', 'meta'], // D1
  ['$metadata'], // AWS
  ['data', 'error'], // Supabase
  ['data', 'status', 'headers'], // Axios
  ['exists', 'ref'], // a Firestore document
  ['docs', 'empty'], // a Firestore query
  ['all', 'run'], // a SQLite statement or database
  [Symbol.iterator],
  [Symbol.asyncIterator], // a cursor or a stream
];

/** True for a query, or the whole result of one, where a row was meant. */
export function isDriverResult(value: Record<string, unknown>): boolean {
  return (
    Array.isArray(value.rows) ||
    typeof value.execute === 'function' ||
    RESULT_MEMBERS.some((names) => names.every((name) => name in value))
  );
}

/** Names a value's type for a message. The value itself may be a secret. */
export function describeType(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
