import { isPromise } from 'node:util/types';
import type { JoseError, JoseErrorCode } from '../../common/errors.js';
import type { Refusal } from '../../requests/refusal.js';
import { WordedRefusal } from '../guard/refusal.filter.js';
import type { Schema } from './schema.js';

const CODES = {
  400: 'BAD_REQUEST',
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
  503: 'SERVICE_UNAVAILABLE',
};

/**
 * graphql-js turns this into a `GraphQLError` with the same extensions. Were it thrown as one, Nest
 * would log a stack for every refused field, past the limit on refusal logs.
 */
export class GraphqlRefusal extends WordedRefusal {
  readonly extensions: { code: string; joseCode: JoseErrorCode };

  constructor({ status, code, message }: Refusal, cause: JoseError) {
    super(message, { cause });
    this.extensions = { code: CODES[status], joseCode: code };
  }
}

/** Gives a `GraphqlRefusal` for an error that is a refusal, and any other error as it is. */
export type Translate = <Thrown>(error: Thrown) => Thrown | GraphqlRefusal;

/**
 * Nest runs exception filters on field and reference resolvers only when it is told to, and the app's
 * own may throw an error on. graphql-js would then send the client the error's own message.
 */
export function translateErrors(
  schema: Schema,
  fieldNames: ReadonlySet<string>,
  translate: Translate,
): void {
  const rethrow = (error: unknown): never => {
    throw translate(error);
  };
  // A list may hold promises: federation's `_entities` has one for each reference.
  const guard = (result: unknown): unknown => {
    if (isPromise(result)) return result.then(guard, rethrow);
    return Array.isArray(result) && result.some(isPromise) ? result.map(guard) : result;
  };
  const fields = Object.values(schema.getTypeMap()).flatMap((type) =>
    Object.values(type.getFields?.() ?? {}),
  );
  for (const field of fields) {
    const { name, resolve } = field;
    if (!resolve || !fieldNames.has(name)) continue;
    field.resolve = (...args) => {
      try {
        return guard(resolve(...args));
      } catch (error) {
        return rethrow(error);
      }
    };
  }
}
