import { z } from 'zod';
import type { Clock } from './clock.js';
import { describeDuration, toMilliseconds } from './duration.js';
import { copiesHint, JoseError, type JoseErrorCode } from './errors.js';
import { JoseEvents } from './events.js';
import { isObject } from './json.js';
import { DEFAULT_LIMITS, type Limits } from './limits.js';
import { toList } from './lists.js';

export const UNDEFINED_VALUE = 'is undefined. Give it a value; is an environment variable unset?';

export function joinPath(path: string, ...names: readonly PropertyKey[]): string {
  return names.reduce<string>((joined, name) => {
    if (typeof name === 'number') return `${joined}[${name}]`;
    return joined ? `${joined}.${String(name)}` : String(name);
  }, path);
}

/** Validates options. The error names each bad option by its path, and never shows a value. */
export function parseOptions<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  path: string,
  code: JoseErrorCode = 'invalid_config',
): z.output<Schema> {
  const result = schema.safeParse(input, { error: explainIssue });
  if (result.success) return result.data;
  const problems = result.error.issues.flatMap((issue) =>
    (issue.code === 'unrecognized_keys' ? issue.keys.map((key) => [key]) : [[]]).map(
      (key) => `${joinPath(path, ...issue.path, ...key) || 'options'}: ${issue.message}`,
    ),
  );
  throw new JoseError(code, problems.join('\n') + copiesHint());
}

function explainIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return UNDEFINED_VALUE;
  if (issue.code === 'invalid_type') return `must be of type ${issue.expected}.`;
  if (issue.code === 'invalid_value') return `must be one of ${issue.values.join(', ')}.`;
  return undefined;
}

/**
 * Ties a schema to its interface: with `{ … } satisfies ShapeOf<Options>`, an option that only one
 * of the two has is a compile error.
 */
export type ShapeOf<Options> = { [Name in keyof Options]-?: z.ZodType };

/** An object that refuses unknown options. */
export function optionsOf<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape).join(', ');
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' ? `is not an option. Use one of: ${known}.` : undefined,
  });
}

/** A value that passes `test`, kept as it is. `expected` completes "must be …". */
export function satisfying<T>(test: (value: unknown) => boolean, expected: string): z.ZodType<T> {
  return z.custom<T>(test, {
    error: ({ input }) => (input === undefined ? UNDEFINED_VALUE : `must be ${expected}.`),
  });
}

/** A required value that other code validates. */
export function present<T>(): z.ZodType<T> {
  return satisfying<T>((value) => value !== undefined && value !== null, 'set');
}

/**
 * An option that may be left out but not set to `undefined`, for those that narrow what is
 * accepted: an unset environment variable must not turn a check off.
 */
export function omittable<Schema extends z.ZodType>(schema: Schema): z.ZodExactOptional<Schema> {
  return schema.exactOptional();
}

export const text = z.string().min(1, 'is empty. Give it a value.');

export const positiveInteger = satisfying<number>(
  (value) => Number.isSafeInteger(value) && (value as number) > 0,
  'a whole number above zero',
);

export function functionOf<T>(): z.ZodType<T> {
  return satisfying<T>((value) => typeof value === 'function', 'a function');
}

export function objectOf<T>(): z.ZodType<T> {
  return satisfying<T>(isObject, 'an object');
}

export function listOf<Item extends z.ZodType>(item: Item): z.ZodArray<Item> {
  return z.array(item).min(1, 'is empty. List at least one entry.');
}

/** One value or a list of them, read as a list. */
export function oneOrMany<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  return z.preprocess((value) => (value === undefined ? value : toList(value)), listOf(item));
}

/** A `Duration`, read as milliseconds. The bounds are milliseconds too. */
export function duration({ min = 0, max = Infinity } = {}): z.ZodType<number> {
  return satisfying(
    (value) => toMilliseconds(value) !== undefined,
    "a number of seconds, or a string such as '250ms', '30s', '15m', '12h' or '30d'",
  )
    .transform((value) => toMilliseconds(value) ?? 0)
    .refine((value) => value >= min, `must be at least ${describeDuration(min)}.`)
    .refine((value) => value <= max, `must be at most ${describeDuration(max)}.`);
}

export const clockOption = satisfying<Clock>(
  (value) => typeof (value as Partial<Clock> | null | undefined)?.now === 'function',
  'an object with a now() method that gives milliseconds',
);

export const limitsOption = optionsOf(
  Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, omittable(positiveInteger)])),
) as z.ZodType<Partial<Limits>>;

/** What every builder and loader takes. Inside `JoseModule` they default to the module's. */
export interface ServiceOptions {
  /** The source of all time. Default: the system's. */
  clock?: Clock;
  /** Where to announce what is built, loaded and refused. */
  events?: JoseEvents;
  /** Bounds on tokens, in place of the defaults. */
  limits?: Partial<Limits>;
}

export const serviceOptions = {
  clock: clockOption.optional(),
  events: satisfying<JoseEvents>((value) => value instanceof JoseEvents, 'a JoseEvents').optional(),
  limits: limitsOption.optional(),
};
