import { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { quoteName } from '../../common/text.js';
import { KeySource } from '../../keys/sources/key-source.js';
import { JwkSet } from '../../keys/jwk-set.js';

/**
 * A misspelt option, or a key in place of the options, must not fall back to the configured keys.
 * This runs for every token, so it does without a schema.
 */
export function checkLoadOptions(options: unknown, names: readonly string[]): void {
  const stray = isObject(options) && Object.keys(options).find((name) => !names.includes(name));
  const isKeys = options instanceof JwkSet || options instanceof KeySource;
  if (stray === undefined && !isKeys) return;
  const problem = typeof stray === 'string' ? `${quoteName(stray)} is not an option. ` : '';
  const message = `${problem}load() takes an object with any of: ${names.join(', ')}.`;
  throw new JoseError('invalid_argument', message);
}
