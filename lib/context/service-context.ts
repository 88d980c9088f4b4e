import { LRUCache } from 'lru-cache';
import { configError, JoseError } from '../common/errors.js';
import type { TokenKind } from '../common/events.js';
import { DEFAULT_LIMITS, type Limits } from '../common/limits.js';
import { joinPath, type ServiceOptions } from '../common/options.js';
import type { ServiceKind } from '../common/provider-tokens.js';
import { quoteName } from '../common/text.js';
import { createEnvironment, type Environment } from './environment.js';

/** A class that Nest makes and injects, as opposed to an instance of it. */
export type ProviderClass<T> = abstract new (...dependencies: never[]) => T;

export function isClassWith<T>(value: unknown, method: string): value is ProviderClass<T> {
  if (typeof value !== 'function') return false;
  const prototype = value.prototype as object | undefined;
  return (
    /^class\b/.test(Function.prototype.toString.call(value)) || (!!prototype && method in prototype)
  );
}

/** A service with background work, which the module starts and closes. */
export interface Lifecycle {
  start(): Promise<void>;
  close(): Promise<void>;
}

/** What only `JoseModule` can give a service: other services by name, and Nest's providers. */
export interface Container {
  /** Gives undefined for a name that is not configured. */
  find(kind: ServiceKind, name: string): unknown;
  namesOf(kind: ServiceKind): string[];
  /** Gives a getter, since providers of other modules may not exist yet. */
  inject<T>(type: ProviderClass<T>, path: string): () => T;
  /** One of the module's own providers, such as `Revocations`. */
  own<T>(type: ProviderClass<T>): T;
  /** Has the module start, close and report on something that a service made for itself. */
  adopt(service: Lifecycle, label: string): void;
}

interface Parts {
  readonly path: string;
  readonly name: string | undefined;
  readonly environment: Environment;
  readonly container: Container | undefined;
  readonly limitOverrides: Partial<Limits>;
  /** Inline remote sources by their options, so that loaders of one provider share its keys. */
  readonly sharedSources: LRUCache<string, Lifecycle>;
  /** True for what is made at run time, which the module neither starts nor holds on to. */
  readonly isDetached?: boolean;
}

function newSourceCache(): LRUCache<string, Lifecycle> {
  // Sized, not counted, so that the cache allocates nothing up front.
  return new LRUCache({ maxSize: 1000, sizeCalculation: () => 1 });
}

/** Where a service stands in the config, and what surrounds it. */
export class ServiceContext {
  private constructor(private readonly parts: Parts) {}

  static root(
    environment: Environment = createEnvironment(),
    container?: Container,
    limitOverrides: Partial<Limits> = {},
  ): ServiceContext {
    const sharedSources = newSourceCache();
    const parts = {
      path: '',
      name: undefined,
      environment,
      container,
      limitOverrides,
      sharedSources,
    };
    return new ServiceContext(parts);
  }

  /** The context of a service: its own `clock`, `events` and `limits` over those around it. */
  static of({ clock, events, limits }: ServiceOptions, outer?: ServiceContext): ServiceContext {
    if (!outer) return ServiceContext.root(createEnvironment({ clock, events }), undefined, limits);
    const { environment, limitOverrides, sharedSources } = outer.parts;
    return new ServiceContext({
      ...outer.parts,
      environment: {
        ...environment,
        clock: clock ?? environment.clock,
        events: events ?? environment.events,
      },
      limitOverrides: { ...limitOverrides, ...limits },
      sharedSources: clock || events ? newSourceCache() : sharedSources,
    });
  }

  get path(): string {
    return this.parts.path;
  }

  get environment(): Environment {
    return this.parts.environment;
  }

  /** The service's configured name. */
  get name(): string | undefined {
    return this.parts.name;
  }

  /** Undefined outside `JoseModule`. */
  get container(): Container | undefined {
    return this.parts.container;
  }

  /** True for what is made at run time, such as a tenant's loader. */
  get isDetached(): boolean {
    return this.parts.isDetached ?? false;
  }

  /** Warns that this option is less safe than it reads. With `strict` it stops the start-up. */
  warnUnsafe(problem: string): void {
    this.environment.warnings.add(this.path, problem);
  }

  /** The context of an option inside this one. */
  at(...names: readonly (string | number)[]): ServiceContext {
    return new ServiceContext({ ...this.parts, path: joinPath(this.path, ...names) });
  }

  /** The context of the config entry with this name. */
  entry(name: string): ServiceContext {
    return new ServiceContext({ ...this.parts, path: joinPath(this.path, name), name });
  }

  unnamed(): ServiceContext {
    return new ServiceContext({ ...this.parts, name: undefined });
  }

  detached(): ServiceContext {
    return new ServiceContext({ ...this.parts, isDetached: true });
  }

  /** Puts an inline key source, or other background work, in the module's care. */
  adopt<Service extends Lifecycle>(service: Service): Service {
    if (!this.isDetached) this.container?.adopt(service, this.path);
    return service;
  }

  /** For work that needs no start. */
  onClose(close: () => void | Promise<void>): void {
    this.adopt({ start: async () => {}, close: async () => close() });
  }

  share<Source extends Lifecycle>(identity: string, create: () => Source): Source {
    const source = (this.parts.sharedSources.get(identity) as Source | undefined) ?? create();
    this.parts.sharedSources.set(identity, source);
    return this.adopt(source);
  }

  limits(defaults: Limits = DEFAULT_LIMITS): Limits {
    return { ...defaults, ...this.parts.limitOverrides };
  }

  /** Finds a configured service under the first of `kinds` that has the name. */
  lookUp(kinds: readonly ServiceKind[], name: string): unknown {
    const { container } = this.parts;
    const label = kinds.join(' or ').replaceAll('_', ' ');
    if (!container) {
      throw configError(this.path, `names a ${label}, which only works inside JoseModule.`);
    }
    for (const kind of kinds) {
      const service = container.find(kind, name);
      if (service !== undefined) return service;
    }
    const known = kinds.flatMap((kind) => container.namesOf(kind)).join(', ');
    const advice = known ? `Use one of: ${known}.` : 'None is configured; add it.';
    throw configError(this.path, `${quoteName(name)} is not the name of a ${label}. ${advice}`);
  }

  inject<T>(type: ProviderClass<T>): () => T {
    if (this.parts.container) return this.parts.container.inject(type, this.path);
    throw configError(
      this.path,
      'is a class, which only works inside JoseModule. Pass an instance.',
    );
  }

  /** For an option that takes a function, or an injectable class with that function as a method. */
  methodOf<T extends Record<Name, (...input: never[]) => unknown>, Name extends string>(
    option: T[Name] | ProviderClass<T>,
    name: Name,
  ): T[Name] {
    if (!isClassWith<T>(option, name)) return option;
    const instance = this.inject(option);
    return ((...input: never[]) => instance()[name](...input)) as T[Name];
  }

  report(event: 'built' | 'loaded', kind: TokenKind, kid: string | undefined): void {
    this.parts.environment.events.emit(event, { kind, name: this.parts.name, kid });
  }

  /** Announces a refusal, and gives the error back for throwing. */
  refusal(kind: TokenKind, error: unknown): unknown {
    if (error instanceof JoseError) {
      this.environment.events.emit('refused', { kind, name: this.parts.name, error });
    }
    return error;
  }
}
