import { z } from 'zod';
import { optionsOf } from '../../common/options.js';

function isEmpty(value: unknown): boolean {
  return (
    value === undefined || (typeof value === 'object' && Object.keys(value ?? {}).length === 0)
  );
}

/** A map in the YAML, which may be left out, empty (`~`), or an empty list, as PHP dumps it. */
export function block<Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema>> {
  return z.preprocess((value) => (isEmpty(value) ? {} : value), schema);
}

/** Entries by name. */
export function named<Entry extends z.ZodType>(
  entry: Entry,
): z.ZodType<Record<string, z.output<Entry>>> {
  return block(z.record(z.string(), entry));
}

/** An option with no counterpart here. It passes only while it is empty. */
export function unsupported(cure: string): z.ZodOptional<z.ZodType> {
  return z.unknown().refine(isEmpty, `cannot be carried over. ${cure}`).optional();
}

/** What every named entry of the bundle takes. */
export const entryOptions = {
  is_public: z.boolean().default(true),
  tags: unsupported('Nest has no service tags; remove them.'),
};

export function visibility({ is_public }: { is_public: boolean }): { public?: false } {
  return is_public ? {} : { public: false };
}

/** A section of named entries, each with these options. */
export function entries<Shape extends z.ZodRawShape, Result extends object>(
  shape: Shape,
  convert: (entry: z.output<z.ZodObject<Shape>>, context: z.RefinementCtx) => Result,
): z.ZodType<Record<string, Result>> {
  return named(
    optionsOf({ ...shape, ...entryOptions }).transform((entry, context) => ({
      ...withoutEmpty(convert(entry as z.output<z.ZodObject<Shape>>, context)),
      ...visibility(entry as { is_public: boolean }),
    })),
  );
}

/** A block of such sections, without those that are empty. */
export function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  return block(optionsOf(shape).transform(withoutEmpty));
}

/** Drops undefined members, which some options refuse, and empty lists and maps. */
export function withoutEmpty<T extends object>(options: T): T {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => !isEmpty(value))) as T;
}
