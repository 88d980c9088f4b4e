/** The result of a step that waits only when it must: a tick costs as much as a cached load. */
export type MaybePromise<T> = T | Promise<T>;

/** Tests by shape, since a promise from another realm fails `instanceof`. */
export function isPromise<T>(value: MaybePromise<T>): value is Promise<T> {
  return typeof (value as Partial<Promise<T>> | undefined)?.then === 'function';
}

/** Runs `next` at once if the value is there, and otherwise when it arrives. */
export function andThen<T, Result>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<Result>,
): MaybePromise<Result> {
  return isPromise(value) ? value.then(next) : next(value);
}
