import { randomUUID } from 'node:crypto';
import { configError, JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { listOf, optionsOf, parseOptions, present, UNDEFINED_VALUE } from '../../common/options.js';
import { Jwk } from '../jwk.js';
import type { JwkMembers } from '../jwk-members.js';
import { JwkSet } from '../jwk-set.js';
import { isKeyConfig, type KeyConfig, loadKeyConfig } from '../key-config.js';
import type { KeyOperation } from '../key-fit.js';
import type { KeyRequirements } from '../key-recipes.js';
import { CombinedKeySource } from './combined-key-source.js';
import { KeySource } from './key-source.js';
import { type PerKeyOptions, perKeySchema } from './remote/per-key-options.js';
import { PerKeySource } from './remote/per-key-source.js';
import { RemoteKeySource } from './remote/remote-key-source.js';
import {
  discoverySchema,
  type RemoteKeysOptions,
  type RemoteSettings,
  urlSchema,
} from './remote/remote-options.js';
import type { ServiceContext } from '../../context/service-context.js';
import { StaticKeySource } from './static-key-source.js';

/** Wherever keys are asked for: a configured name, keys themselves, or a source of them. */
export type KeysInput =
  | string
  | Jwk
  | JwkSet
  | JwkMembers
  | KeySource
  | KeyConfig
  | RemoteKeysOptions
  | PerKeyOptions
  | { keys: readonly KeysInput[] }
  | readonly KeysInput[];

/** Turns any `keys` option into a source. `context` stands at that option. */
export function resolveKeys(input: KeysInput | undefined, context: ServiceContext): KeySource {
  const { path } = context;
  if (input === undefined) throw configError(path, UNDEFINED_VALUE);
  const { warning } = noteOn(input);
  if (warning) context.warnUnsafe(warning);
  if (input instanceof KeySource) return context.adopt(input);
  if (input instanceof Jwk || input instanceof JwkSet)
    return new StaticKeySource(JwkSet.read(input));
  if (typeof input === 'string') {
    const named = context.lookUp(['key_set', 'key'], input) as KeySource | Jwk;
    return named instanceof KeySource ? named : resolveKeys(named, context);
  }
  if (Array.isArray(input)) return combine(input as readonly KeysInput[], context);
  if (isKeyConfig(input)) return new StaticKeySource(loadKeyConfig(input, path));
  if (isObject(input)) {
    if ('kty' in input) return resolveKeys({ value: input }, context);
    if ('url' in input || 'discover' in input) return sharedRemoteSource(input, context);
    if ('urlTemplate' in input) return sharedPerKeySource(input, context);
    if ('rotate' in input) {
      throw configError(
        path,
        'rotates, so it needs a name. Move it to keySets, and put its name here.',
      );
    }
    if ('keys' in input)
      return combine(parseOptions(listSchema, input, path).keys, context.at('keys'));
  }
  throw configError(
    path,
    'must be a name, a Jwk, a JwkSet, a KeySource, or an object with one of: ' +
      'url, discover, urlTemplate, value, file, secret, keys. Read other key objects with { value }.',
  );
}

const listSchema = optionsOf({ keys: listOf(present<KeysInput>()) });

function combine(inputs: readonly KeysInput[], context: ServiceContext): KeySource {
  const sources = inputs.map((input, index) => resolveKeys(input, context.at(index)));
  return sources.every((source) => source instanceof StaticKeySource)
    ? new StaticKeySource(JwkSet.read(sources.map((source) => source.keys)))
    : new CombinedKeySource(sources);
}

export function parseRemoteOptions(input: object, path: string): RemoteSettings {
  return parseOptions('url' in input ? urlSchema : discoverySchema, input, path);
}

/** Names the app's own functions, which JSON cannot tell apart and we may not write on. */
const functionIds = new WeakMap<object, string>();

/** Sources with equal settings are one source. Two `headers` functions are never equal. */
function identityOf(settings: object): string {
  return JSON.stringify(settings, (_name, value: unknown) => {
    if (typeof value !== 'function') return value;
    if (!functionIds.has(value)) functionIds.set(value, randomUUID());
    return functionIds.get(value);
  });
}

/** A name from the config. That of something made at run time may come from a token. */
function spanNameOf({ isDetached, name }: ServiceContext): string | undefined {
  return isDetached ? undefined : name;
}

function sharedRemoteSource(input: object, context: ServiceContext): KeySource {
  const settings = parseRemoteOptions(input, context.path);
  return context.share(
    identityOf(settings),
    () => new RemoteKeySource(settings, context.environment, undefined, spanNameOf(context)),
  );
}

function sharedPerKeySource(input: object, context: ServiceContext): KeySource {
  const settings = parseOptions(perKeySchema, input, context.path);
  return context.share(
    identityOf(settings),
    () => new PerKeySource(settings, context.environment, spanNameOf(context)),
  );
}

/** The sources of those issuers that a preset takes from other URLs. Each waits for its first token. */
export function resolveIssuerKeys(
  input: KeysInput | undefined,
  context: ServiceContext,
): ReadonlyMap<unknown, KeySource> | undefined {
  const { urlsByIssuer } = noteOn(input);
  if (!urlsByIssuer?.size) return undefined;
  const entries = [...urlsByIssuer].map(([issuer, url]) => {
    const settings = parseRemoteOptions({ ...(input as object), url }, context.path);
    const source = new RemoteKeySource(
      settings,
      context.environment,
      undefined,
      spanNameOf(context),
    );
    context.onClose(() => source.close());
    return [issuer, source] as const;
  });
  return new Map(entries);
}

/** Resolves configured keys, and refuses at start-up those that can never serve. */
export function resolveFittingKeys(
  input: KeysInput | undefined,
  context: ServiceContext,
  algorithms: readonly KeyRequirements[],
  operation: KeyOperation,
): KeySource {
  const source = resolveKeys(input, context);
  const misfit = source.misfit(algorithms, operation);
  if (misfit) throw configError(context.path, `${misfit}.`);
  return source;
}

/** The keys of a builder or loader: those given to a call, or else the configured ones. */
export class ServiceKeys {
  readonly #configured: KeySource | undefined;
  readonly #given = new WeakMap<object, KeySource>();
  readonly #context: ServiceContext;

  constructor(
    input: KeysInput | undefined,
    context: ServiceContext,
    algorithms: readonly KeyRequirements[],
    operation: KeyOperation,
  ) {
    this.#context = context.detached();
    if (input !== undefined)
      this.#configured = resolveFittingKeys(input, context, algorithms, operation);
  }

  source(given: KeysInput | undefined): KeySource {
    if (given === undefined) {
      if (this.#configured) return this.#configured;
      const message = `No keys: set ${this.#context.path}, or pass keys to the call.`;
      throw new JoseError('invalid_argument', message);
    }
    // Only immutable inputs can be remembered.
    if (!(given instanceof Jwk || given instanceof JwkSet))
      return resolveKeys(given, this.#context);
    const source = this.#given.get(given) ?? resolveKeys(given, this.#context);
    this.#given.set(given, source);
    return source;
  }
}

/** What a preset knows about its `keys`, beyond what that option can say. */
export interface KeysNote {
  /** Tokens of these issuers take their keys from another URL, fetched in the same way. */
  urlsByIssuer?: ReadonlyMap<string, string>;
  /** A safety warning for the start-up, since a preset has no logger. */
  warning?: string;
}

/** On the `keys` object and not enumerable, so that whoever replaces the keys also drops the note. */
const NOTE = Symbol('note');

export function withNote<Keys extends object>(keys: Keys, note: KeysNote): Keys {
  return Object.defineProperty(keys, NOTE, { value: note });
}

export function noteOn(keys: unknown): KeysNote {
  return (keys as { [NOTE]?: KeysNote } | null | undefined)?.[NOTE] ?? {};
}
