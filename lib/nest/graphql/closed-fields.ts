import { configError, JoseError } from '../../common/errors.js';
import type { Handler } from '../discovery.js';
import type { Schema } from './schema.js';

/**
 * Has the fields of a handler that no guard will reach refuse every call. `inherits` tells whether a
 * field, such as `User.salary`, would take the resolver of an interface.
 */
export function closeFields(
  schema: Schema,
  { name, routes }: Handler,
  problem: string,
  inherits: (route: string) => boolean,
): void {
  const refuse = (): never => {
    throw new JoseError('invalid_config', 'This field cannot be guarded. See the start-up log.');
  };
  for (const { route, resolves } of routes) {
    const [parent = '', fieldName = ''] = route.split('.');
    const isReference = resolves === 'reference';
    const fields = schema.getTypeMap()[isReference ? 'Query' : parent]?.getFields?.();
    const field = fields?.[isReference ? '_entities' : fieldName];
    if (!field) throw configError(name, problem);
    const { resolve } = field;
    if (field.subscribe) field.subscribe = refuse;
    field.resolve = (root, args, context, info) =>
      isReference && !asksFor(parent, args) ? resolve?.(root, args, context, info) : refuse();
    for (const [typeName, type] of Object.entries(schema.getTypeMap())) {
      const isHeir = type.getInterfaces?.().some((each) => each.name === parent);
      const inherited = isHeir && type.getFields?.()[fieldName];
      if (inherited && inherits(`${typeName}.${fieldName}`)) inherited.resolve = refuse;
    }
  }
}

/** Federation resolves the references to all types in one field. */
function asksFor(typeName: string, args: unknown): boolean {
  const { representations } = args as { representations: { __typename?: unknown }[] };
  return representations.some(({ __typename }) => __typename === typeName);
}
