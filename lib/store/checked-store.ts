import { isDate } from 'node:util/types';
import { describeType, readText, readWritten } from '../common/driver-values.js';
import { JoseError } from '../common/errors.js';
import { entryOf } from '../common/maps.js';
import { satisfying } from '../common/options.js';
import { isStore, type Store } from './store.js';

type Method = (...input: unknown[]) => unknown;

/** For each call whose reply decides something: the reply, in the type that `Store` declares. */
const READERS = new Map<PropertyKey, (reply: unknown) => unknown>([
  ['get', readValue],
  ['add', (reply) => readWritten(reply) ?? refuse('add', 'true or false', reply)],
  [
    'compareAndSet',
    (reply) => readWritten(reply) ?? refuse('compareAndSet', 'true or false', reply),
  ],
  ['readClock', readTime],
]);

/** By method and not by class, since an app may override one. */
const trustedMethods = new WeakSet<object>();
/** An app's store may be frozen, so its one view is kept here. A trusted store is its own view. */
const checkedViews = new WeakMap<Store, Store>();

/**
 * The store as services use it: a reply that is not understood rejects, and so is never taken for
 * "absent" or "written". A built-in store is given back as it is, and any other always as the same
 * view, in which its class and its other members still show.
 */
export function checkedStore(store: Store): Store {
  if (isTrusted(store)) return store;
  const view = entryOf(checkedViews, store, () => viewOf(store));
  checkedViews.set(view, view);
  return view;
}

/** A service's `store` option. */
export const storeOption = satisfying<Store>(isStore, 'a Store').transform(checkedStore);

/** For the prototype of a built-in store, which checks its driver's replies itself. */
export function trustMethodsOf(prototype: Store): void {
  for (const name of READERS.keys()) trustedMethods.add(Reflect.get(prototype, name) as Method);
}

/** For a `wrapper` that only passes on the replies of `store`. Gives the wrapper back. */
export function trustLike(store: Store, wrapper: Store): Store {
  if (isTrusted(store)) checkedViews.set(wrapper, wrapper);
  return wrapper;
}

function isTrusted(store: Store): boolean {
  if (checkedViews.get(store) === store) return true;
  return [...READERS.keys()].every((name) => {
    const member = (store as unknown as Record<PropertyKey, unknown>)[name];
    return typeof member !== 'function' || trustedMethods.has(member);
  });
}

function viewOf(store: Store): Store {
  // The store is not the target, since a proxy may not replace the methods of a frozen object.
  return new Proxy(Object.create(store) as Store, {
    get(_, name) {
      const member: unknown = Reflect.get(store, name);
      if (typeof member !== 'function' || name === 'constructor') return member;
      const [call, read] = [member.bind(store) as Method, READERS.get(name)];
      return read ? async (...input: unknown[]) => read(await call(...input)) : call;
    },
  });
}

function readValue(reply: unknown): string | undefined {
  if (reply === undefined) return undefined;
  return readText(reply) ?? refuse('get', 'text, or undefined for an absent key', reply);
}

function readTime(reply: unknown): number {
  const isNumeric = typeof reply === 'number' || typeof reply === 'bigint' || isDate(reply);
  const time = Number(isNumeric ? reply : readText(reply) || NaN);
  return Number.isFinite(time) ? time : refuse('readClock', 'milliseconds since 1970', reply);
}

function refuse(method: string, expected: string, reply: unknown): never {
  const problem = `The store's ${method}() must give ${expected}, but gave ${describeType(reply)}.`;
  throw new JoseError('store_unavailable', problem);
}
