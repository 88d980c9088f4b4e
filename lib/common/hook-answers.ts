import { isPromise } from './maybe-promise.js';

/**
 * Whether a hook gave a user, or said yes. Being truthy is not enough: so are a query's empty list
 * of rows, an error that was returned, and a promise or an observable that nobody has waited for.
 */
export function isYes(answer: unknown): boolean {
  // Some drivers give `[rows, fields]`, and Passport's refusal is `[false, info]`.
  if (Array.isArray(answer)) return isYes(answer[0]);
  if (typeof answer !== 'object' || answer === null) return Boolean(answer);
  const isError = Object.prototype.toString.call(answer) === '[object Error]';
  // A user may have columns of these names.
  const isObservable = ['subscribe', 'lift'].every(
    (name) => name in answer && typeof Reflect.get(answer, name) === 'function',
  );
  return !isError && !isPromise(answer) && !isObservable;
}

/** For a user's test that must answer at once. Only `true` is a yes. */
export function saidYes(answer: unknown): boolean {
  if (answer === true) return true;
  abandon(answer);
  return false;
}

/** For a promise that is refused as an answer. Its rejection would end the process. */
export function abandon(answer: unknown): void {
  if (isPromise(answer)) Promise.resolve(answer).catch(() => {});
}
