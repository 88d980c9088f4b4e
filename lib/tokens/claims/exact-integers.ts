import type { JsonObject } from '../../common/json.js';

export const TIME_CLAIMS = ['exp', 'iat', 'nbf', 'auth_time'];

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const NUMBER_PARTS = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i;

/**
 * Turns each integer beyond 2^53 into the string of its digits, since `JSON.parse` rounds it, and a
 * rounded id is someone else's. `parsed` is what `json` parsed to.
 */
export function withExactIntegers(parsed: JsonObject, json: string): JsonObject {
  const exact = JSON.parse(json.replace(STRING_OR_NUMBER, quoteIfUnsafe)) as JsonObject;
  for (const name of TIME_CLAIMS) if (Object.hasOwn(parsed, name)) exact[name] = parsed[name];
  return exact;
}

export function isUnsafeNumber(value: unknown): boolean {
  return typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
}

/** True if it nests no deeper than this, and has no number that may have been rounded. */
export function isOrdinary(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return !isUnsafeNumber(value);
  if (depth === 0) return false;
  if (Array.isArray(value)) {
    for (const item of value) if (!isOrdinary(item, depth - 1)) return false;
    return true;
  }
  for (const name in value) {
    const member = (value as JsonObject)[name];
    if (typeof member !== 'string' && !isOrdinary(member, depth - 1)) return false;
  }
  return true;
}

function quoteIfUnsafe(literal: string): string {
  const number = Number(literal);
  if (!isUnsafeNumber(number)) return literal;
  if (/^-?\d+$/.test(literal)) return `"${literal}"`;
  // A quantity such as 6.02e23 stays a number, as long as it loses no digit.
  const digits = Number.isFinite(number) ? digitsOf(literal) : undefined;
  return digits === undefined || digits === digitsOf(String(number)) ? literal : `"${digits}"`;
}

/** Writes a number with a point or an exponent out in full. Undefined if it is not whole. */
function digitsOf(literal: string): string | undefined {
  const [, sign = '', whole = '', fraction = '', exponent = 0] = NUMBER_PARTS.exec(literal) ?? [];
  const point = whole.length + Number(exponent);
  const digits = (whole + fraction).padEnd(point, '0');
  if (/[1-9]/.test(digits.slice(point))) return undefined;
  return sign + digits.slice(0, point).replace(/^0+/, '');
}
