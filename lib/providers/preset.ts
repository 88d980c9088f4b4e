import { z } from 'zod';
import { configError } from '../common/errors.js';
import { isObject, type JsonObject } from '../common/json.js';
import { optionsOf, parseOptions } from '../common/options.js';
import type {
  EncryptedJwtLoaderOptions,
  JwtLoaderOptions,
} from '../tokens/jwt/jwt-loader-options.js';
import { fetchOptions, type FetchOptions } from '../keys/sources/remote/remote-options.js';
import { eventTokenChecks } from './event-tokens.js';

/** Any loader option can be given to a preset. Checkers and required names add to the preset's own. */
export interface PresetOverrides extends Partial<JwtLoaderOptions> {
  /** How the preset's keys are fetched: `proxy`, `ca`, `timeout` and so on. Default: none. */
  fetchOptions?: FetchOptions & {
    /** Fetches keys over plain http beyond loopback. Default: false. */
    allowHttp?: boolean;
  };
}

/** The schema of the options that a preset adds, or reads for itself. */
export type OwnShape<Options, Also extends keyof Options = never> = Record<
  Exclude<keyof Options, keyof PresetOverrides> | Also,
  z.ZodType
>;

const ADDITIVE = ['claimCheckers', 'headerCheckers', 'requiredClaims', 'requiredHeaders'] as const;

/** Validates the preset's own options, builds from them, and lays the remaining ones on top. */
export function applyPreset<
  Shape extends z.ZodRawShape,
  Loader extends JwtLoaderOptions | EncryptedJwtLoaderOptions = JwtLoaderOptions,
>(
  name: string,
  shape: Shape,
  input: PresetOverrides,
  build: (own: z.output<z.ZodObject<Shape>>) => NoInfer<Loader>,
): Loader {
  if (!isObject(input)) throw configError(`${name}()`, 'needs an options object.');
  const entries = Object.entries(input).filter(([option]) => option !== 'fetchOptions');
  const own = Object.fromEntries(entries.filter(([option]) => Object.hasOwn(shape, option)));
  const overrides: JsonObject = Object.fromEntries(
    entries.filter(([option]) => !Object.hasOwn(shape, option)),
  );
  const preset = build(parseOptions(optionsOf(shape), own, `${name}()`));
  const always: Partial<JwtLoaderOptions> = eventTokenChecks(input.typ);
  for (const option of ADDITIVE) {
    const added = overrides[option] ?? [];
    if (!Array.isArray(added)) continue;
    overrides[option] = [
      ...(always[option] ?? []),
      ...(preset[option] ?? []),
      ...(added as unknown[]),
    ];
  }
  // Two spellings of one option.
  if ('tokenFrom' in overrides) delete preset.tokenHeader;
  if ('tokenHeader' in overrides) delete preset.tokenFrom;
  if (input.fetchOptions !== undefined) addFetchOptions(preset, input, `${name}().fetchOptions`);
  return { ...preset, ...overrides };
}

function addFetchOptions(preset: object, input: PresetOverrides, path: string): void {
  if ('keys' in input) throw configError(path, 'is for the keys of the preset. Put these in keys.');
  const schema = optionsOf({ ...fetchOptions, allowHttp: z.boolean().optional() });
  parseOptions(schema, input.fetchOptions, path);
  for (const keys of [(preset as JsonObject).keys].flat()) {
    const isRemote = isObject(keys) && ['url', 'discover', 'urlTemplate'].some((at) => at in keys);
    if (isRemote) Object.assign(keys, input.fetchOptions);
  }
}
