type AnyFunction = (this: never, ...input: never[]) => unknown;

/** On a wrapper that is taken off, and may still lie under another app's: what it replaced. */
const REPLACED = Symbol('what a wrapper replaced');

type Wrapper = AnyFunction & { [REPLACED]?: PropertyDescriptor | null };

/** Puts a wrapper around a method of one object. Gives the function that takes it off again. */
export function wrapMethod<Method extends AnyFunction>(
  target: object,
  key: string,
  wrap: (original: Method) => Method,
): () => void {
  const own = Object.getOwnPropertyDescriptor(target, key) ?? null;
  const original = Reflect.get(target, key) as Method;
  const wrapped = wrap(original);
  const value: Wrapper = function (this: unknown, ...input: unknown[]): unknown {
    return Reflect.apply(REPLACED in value ? original : wrapped, this, input);
  };
  Reflect.defineProperty(target, key, { value, configurable: true, writable: true });
  return () => {
    value[REPLACED] = own;
    unwind(target, key);
  };
}

function unwind(target: object, key: string): void {
  const top = Object.getOwnPropertyDescriptor(target, key)?.value as Wrapper | undefined;
  const replaced = top?.[REPLACED];
  if (replaced === undefined) return;
  const isRestored = replaced
    ? Reflect.defineProperty(target, key, replaced)
    : Reflect.deleteProperty(target, key);
  if (isRestored) unwind(target, key);
}
