import { entryOf } from '../../common/maps.js';
import type { Watch } from '../../requests/call.js';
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

/** What is kept of one guarded field: its claims, which fields side by side may not share. */
export interface FieldRecord {
  /** Set for a subscription, to have it end with its token. */
  endWith?: (watch: Watch) => void;
}

// Members of a context, since `@Claims()` has no injector. Registered, for other copies of the package.
const ORIGINAL = Symbol.for('nestjs-jose.original-context');
const RECORDS = Symbol.for('nestjs-jose.field-records');

/** By operation, then by the field's path in the query. */
type Records = WeakMap<object, Map<string, FieldRecord>>;

/** A federation reference resolver has three arguments and others four. These two come last. */
export function resolverCallOf(args: readonly unknown[]): ResolverCall {
  const context = args.at(-2) ?? {};
  return { context: hidden(context, ORIGINAL) ?? context, info: args.at(-1) } as ResolverCall;
}

/** Has this field's later guards and its resolver see another `req`. Nest hands them this very list. */
export function replaceRequest(args: unknown[], req: object): void {
  const { context } = resolverCallOf(args);
  const copy = copyWith(context, { req });
  Object.defineProperty(copy, ORIGINAL, { value: context });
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

export function recordField({ context, info }: ResolverCall): FieldRecord {
  if (!hidden(context, RECORDS)) Object.defineProperty(context, RECORDS, { value: new WeakMap() });
  const records = context[RECORDS] as Records;
  const fields = entryOf(records, info.operation, () => new Map<string, FieldRecord>());
  return entryOf(fields, keyOf(info.path), () => ({}));
}

/** The record of this field, or else of the nearest guarded one above it. */
export function nearestField(args: readonly unknown[]): object | undefined {
  const { context, info } = resolverCallOf(args);
  const fields = hidden<Records>(context, RECORDS)?.get(info.operation);
  for (let path: Path | undefined = info.path; fields && path; path = path.prev) {
    const record = fields.get(keyOf(path));
    if (record) return record;
  }
  return undefined;
}

/** The items of a list share a key, so a long subscription does not pile up records. */
function keyOf(path: Path | undefined): string {
  if (!path) return '';
  const { prev, key, typename = '' } = path;
  return typeof key === 'number' ? keyOf(prev) : `${keyOf(prev)}/${typename}.${key}`;
}

/** Neither a copy of a context nor an heir of it shares these members. */
function hidden<Value = object>(context: object, key: symbol): Value | undefined {
  return Object.getOwnPropertyDescriptor(context, key)?.value as Value | undefined;
}
