import { entryOf } from '../../common/maps.js';
import { copyWith } from './context-source.js';

interface Path {
  prev: Path | undefined;
  key: string | number;
  typename?: string;
}

/** The part of `GraphQLResolveInfo` that this package reads. */
interface ResolveInfo {
  path: Path;
  operation: { operation: string };
  variableValues: object;
}

export interface ResolverCall {
  context: Record<PropertyKey, unknown>;
  info: ResolveInfo;
}

/** The operation's context, by a copy that one field was given. */
const originals = new WeakMap<object, object>();

/** A federation reference resolver has three arguments and others four. These two come last. */
export function resolverCallOf(args: readonly unknown[]): ResolverCall {
  const context = args.at(-2) ?? {};
  return { context: originals.get(context) ?? context, info: args.at(-1) } as ResolverCall;
}

/** Has this field's later guards and its resolver see another `req`. Nest hands them this very list. */
export function replaceRequest(args: unknown[], req: object): void {
  const { context } = resolverCallOf(args);
  const copy = copyWith(context, { req });
  originals.set(copy, context);
  args[args.length - 2] = copy;
}

/** An object that is new for each execution: an operation, or one event of a subscription. */
export function executionOf({ operation, path, variableValues }: ResolveInfo): object {
  if (operation.operation !== 'subscription') return variableValues;
  // graphql 17 keeps the variables from one event to the next. A subscription has one root field.
  let root = path;
  while (root.prev) root = root.prev;
  return root;
}

/** By context, then by operation, then by the field's place in the query. */
const records = new WeakMap<object, WeakMap<object, Map<string, object>>>();

/** The object that holds one guarded field's claims. Fields side by side may name other loaders. */
export function recordField({ context, info }: ResolverCall): object {
  const operations = entryOf(records, context, () => new WeakMap<object, Map<string, object>>());
  const fields = entryOf(operations, info.operation, () => new Map<string, object>());
  return entryOf(fields, placeOf(info.path), () => ({}));
}

/** The record of this field, or else of the nearest guarded one above it. */
export function nearestField(args: readonly unknown[]): object | undefined {
  const { context, info } = resolverCallOf(args);
  const fields = records.get(context)?.get(info.operation);
  for (let path: Path | undefined = info.path; fields && path; path = path.prev) {
    const record = fields.get(placeOf(path));
    if (record) return record;
  }
  return undefined;
}

/** The items of a list share a place, so a long subscription does not pile up records. */
function placeOf(path: Path | undefined): string {
  if (!path) return '';
  const { prev, key, typename = '' } = path;
  return typeof key === 'number' ? placeOf(prev) : `${placeOf(prev)}/${typename}.${key}`;
}
