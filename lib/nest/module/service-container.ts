import { configError } from '../../common/errors.js';
import type { Limits } from '../../common/limits.js';
import { joinPath } from '../../common/options.js';
import { providerToken, type ServiceKind } from '../../common/provider-tokens.js';
import type { Environment } from '../../context/environment.js';
import { ExternalKey } from '../../tokens/external-keys/external-key.js';
import { KeySource } from '../../keys/sources/key-source.js';
import { RemoteKeySource } from '../../keys/sources/remote/remote-key-source.js';
import {
  type Container,
  type Lifecycle,
  type ProviderClass,
  ServiceContext,
} from '../../context/service-context.js';
import { type Definition, SERVICE_KINDS } from './service-kinds.js';
import type { UserProviders } from '../user-providers.js';

const BEING_MADE = Symbol('being made');

/** Makes and holds the named services of the root module and of all feature modules. */
export class ServiceContainer implements Container {
  readonly context: ServiceContext;
  /** Everything that the module starts and closes. */
  readonly managed = new Set<Lifecycle>();
  /** The key sources among them, with their names in health reports. */
  readonly sources = new Map<KeySource, string>();
  readonly #definitions = new Map<string, Definition>();
  readonly #services = new Map<string, object | typeof BEING_MADE>();

  constructor(
    definitions: readonly Definition[],
    environment: Environment,
    limits: Partial<Limits> | undefined,
    private readonly providers: UserProviders,
    private readonly ownProviders: readonly object[],
  ) {
    this.context = ServiceContext.root(environment, this, limits);
    for (const definition of definitions) this.#define(definition);
    // Everything is made now, so that bad config fails at start-up.
    for (const { kind, name } of definitions) this.find(kind, name);
  }

  find(kind: ServiceKind, name: string): object | undefined {
    const token = providerToken(kind, name);
    const definition = this.#definitions.get(token);
    const existing = this.#services.get(token);
    if (existing !== BEING_MADE) return existing ?? (definition && this.#create(token, definition));
    // In a set that has the name of one of its keys, that name means the key.
    if (kind === 'key_set' && this.#definitions.has(providerToken('key', name))) return undefined;
    throw configError(pathOf({ kind, name }), 'refers to itself.');
  }

  namesOf(kind: ServiceKind): string[] {
    return [...this.#definitions.values()]
      .filter((each) => each.kind === kind)
      .map(({ name }) => name);
  }

  isPublic(kind: ServiceKind, name: string): boolean {
    return this.#definitions.get(providerToken(kind, name))?.isPublic === true;
  }

  inject<T>(type: ProviderClass<T>, path: string): () => T {
    return this.providers.inject(type, path);
  }

  own<T>(type: ProviderClass<T>): T {
    return this.ownProviders.find((provider) => provider instanceof type) as T;
  }

  adopt(source: Lifecycle, path: string): void {
    this.managed.add(source);
    if (!(source instanceof KeySource) || this.sources.has(source)) return;
    const label = source instanceof RemoteKeySource ? source.label : path;
    this.sources.set(source, [...this.sources.values()].includes(label) ? path : label);
    if (source instanceof ExternalKey) source.reportTo(this.context.environment, path);
  }

  #define(definition: Definition): void {
    const token = providerToken(definition.kind, definition.name);
    if (this.#definitions.has(token)) {
      throw configError(
        pathOf(definition),
        'is defined twice. A name must be unique across forRoot and every forFeature.',
      );
    }
    if (typeof definition.isPublic !== 'boolean')
      throw configError(`${pathOf(definition)}.public`, 'must be true or false.');
    this.#definitions.set(token, definition);
  }

  #create(token: string, { kind, name, options }: Definition): object {
    const { path, create } = SERVICE_KINDS[kind];
    this.#services.set(token, BEING_MADE);
    const service = create(options as never, this.context.at(...path).entry(name));
    this.#services.set(token, service);
    if (service instanceof KeySource) {
      this.managed.add(service);
      this.sources.set(service, name);
    }
    return service;
  }
}

export function pathOf({ kind, name }: Pick<Definition, 'kind' | 'name'>): string {
  return joinPath('', ...SERVICE_KINDS[kind].path, name);
}
