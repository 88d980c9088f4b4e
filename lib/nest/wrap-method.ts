type AnyFunction = (...input: never[]) => unknown;

/**
 * Puts a wrapper around a method of one object, with the method's name and decorators. Gives the
 * function that takes it off again.
 */
export function wrapMethod<Original extends AnyFunction>(
  target: object,
  key: string,
  wrap: (original: Original) => AnyFunction,
): () => void {
  const own = Object.getOwnPropertyDescriptor(target, key);
  const original = Reflect.get(target, key) as Original;
  const value = wrap(original);
  if (typeof original === 'function') {
    Object.defineProperty(value, 'name', { value: original.name });
    for (const name of Reflect.getOwnMetadataKeys(original))
      Reflect.defineMetadata(name, Reflect.getOwnMetadata(name, original), value);
  }
  Reflect.defineProperty(target, key, { value, configurable: true, writable: true });
  return () => {
    if (Reflect.get(target, key) !== value) return;
    if (own) Reflect.defineProperty(target, key, own);
    else Reflect.deleteProperty(target, key);
  };
}
