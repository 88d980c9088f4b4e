import { isObject } from '../../common/json.js';
import type { Watch } from '../../requests/call.js';
import { QuietError } from '../internals.js';
import { SubscriptionStream } from './subscription-stream.js';
import { recordField, resolverCallOf } from './field-records.js';
import { GraphqlRefusal, type Translate } from './graphql-errors.js';
import type { Field, FieldFunction, Schema } from './schema.js';

export function fenceSubscriptions(schema: Schema, translate: Translate): void {
  for (const field of Object.values(schema.getSubscriptionType()?.getFields() ?? {})) {
    if (!field.subscribe) continue;
    if (field.resolve) refusePlainRequests(field, field.subscribe, field.resolve);
    endWithToken(field, field.subscribe, field.resolve ?? readField(field.name), translate);
  }
}

/**
 * Guards run in a subscription's `subscribe`. Sent as a plain request, the operation skips that and
 * goes straight to `resolve`. Nest 12 refuses such a request and Nest 11 does not.
 */
function refusePlainRequests(field: Field, subscribe: FieldFunction, resolve: FieldFunction): void {
  const subscribed = new WeakSet<object>();
  field.subscribe = async (root, args, context, info) => {
    const events = await subscribe(root, args, context, info);
    if (isObject(context)) subscribed.add(context);
    return events;
  };
  field.resolve = (root, args, context, info) => {
    // A request always has a context. Only the app's own calls may lack one.
    if (!isObject(context) || subscribed.has(context)) return resolve(root, args, context, info);
    const error = new QuietError('A subscription cannot be run as a plain request.');
    throw Object.assign(error, { extensions: { code: 'BAD_REQUEST' } });
  };
}

/** The reason goes out as a last event: some servers close the whole socket when a source throws. */
function endWithToken(
  field: Field,
  subscribe: FieldFunction,
  resolve: FieldFunction,
  translate: Translate,
): void {
  field.subscribe = async (...args) => {
    const record = recordField(resolverCallOf(args));
    let watch: Watch | undefined;
    record.endWith = (given) => (watch = given);
    const events = await subscribe(...args);
    if (!isAsyncIterable(events)) return events;
    const stream = new SubscriptionStream(events, translate);
    if (watch) stream.endWith(watch);
    // Mercurius puts a `filter` in a generator, and the guard runs only once that is read.
    record.endWith = (late) => stream.endWith(late);
    return stream;
  };
  field.resolve = (event, ...rest) => {
    if (event instanceof GraphqlRefusal) throw event;
    return resolve(event, ...rest);
  };
}

/** What graphql-js does for a field with no `resolve`. */
function readField(name: string): FieldFunction {
  return (event, ...rest) => {
    const value = (event as Record<string, unknown> | null | undefined)?.[name];
    return typeof value === 'function' ? (value.apply(event, rest) as unknown) : value;
  };
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isObject(value) && Symbol.asyncIterator in value;
}
