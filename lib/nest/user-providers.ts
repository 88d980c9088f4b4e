import { ContextIdFactory, type ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Type } from '@nestjs/common';
import { configError } from '../common/errors.js';
import type { ProviderClass } from '../context/service-context.js';
import { type KeyRecord, KeyRepository } from '../store/key-repository.js';
import { isScoped } from './discovery.js';

type InstanceFor<T> = (request: object) => T | Promise<T>;

/** Finds the instances of the classes that options name: checkers, resolvers, a repository. */
export class UserProviders {
  readonly #wanted = new Map<ProviderClass<unknown>, string>();
  readonly #instances = new Map<ProviderClass<unknown>, unknown>();
  readonly #scoped: (() => unknown)[] = [];

  constructor(
    private readonly moduleRef: ModuleRef,
    private readonly modules: ModulesContainer,
  ) {}

  /** Gives a getter, because the providers of other modules may not be made yet. */
  inject<T>(type: ProviderClass<T>, path: string): () => T {
    this.#wanted.set(type, path);
    return () => {
      if (!this.#instances.has(type)) this.#instances.set(type, this.#find(type, path));
      return this.#instances.get(type) as T;
    };
  }

  /** Makes every wanted instance, so that a missing one stops the start-up. */
  async init(): Promise<void> {
    for (const [type, path] of this.#wanted) {
      if (!this.#wrapperOf(type) && !this.#instances.has(type)) {
        const created = this.moduleRef
          .create(type as Type)
          .catch(() => Promise.reject(unlisted(type, path)));
        this.#instances.set(type, await created);
      }
      this.inject(type, path)();
    }
    for (const find of this.#scoped) find();
  }

  /** For a class that may depend on request-scoped providers. */
  perRequest<T>(type: ProviderClass<T>, path: string): InstanceFor<T> {
    let instanceFor: InstanceFor<T> | undefined;
    const find = (): InstanceFor<T> => (instanceFor ??= this.#perRequest(type, path));
    this.#scoped.push(find);
    return (request) => find()(request);
  }

  #perRequest<T>(type: ProviderClass<T>, path: string): InstanceFor<T> {
    if (this.#isShared(type)) {
      const instance = this.#find(type, path);
      return () => instance;
    }
    return (request) => {
      const contextId = ContextIdFactory.getByRequest(request);
      // A route with request-scoped providers already has a context, and the same id comes back.
      const isNew = contextId !== ContextIdFactory.getByRequest(request);
      if (isNew) this.moduleRef.registerRequestByContextId(request, contextId);
      return this.moduleRef.resolve<T>(type, contextId, { strict: false });
    };
  }

  #find<T>(type: ProviderClass<T>, path: string): T {
    if (!this.#isShared(type))
      throw configError(path, `${type.name} must be a singleton, and it is scoped.`);
    if (this.#wrapperOf(type)) return this.moduleRef.get<T>(type, { strict: false });
    const dependencies =
      (Reflect.getMetadata('design:paramtypes', type) as unknown[] | undefined) ?? type;
    if (dependencies.length > 0) throw unlisted(type, path);
    return new (type as Type<T>)();
  }

  #isShared(type: ProviderClass<unknown>): boolean {
    const wrapper = this.#wrapperOf(type);
    return !wrapper || !isScoped(wrapper);
  }

  #wrapperOf(
    type: ProviderClass<unknown>,
  ): { isDependencyTreeStatic(): boolean; isTransient: boolean } | undefined {
    return [...this.modules.values()]
      .find((module) => module.providers.has(type))
      ?.providers.get(type);
  }
}

function unlisted(type: ProviderClass<unknown>, path: string): Error {
  return configError(
    path,
    `${type.name} has dependencies. List it in the providers of one of your modules.`,
  );
}

/** Stands in for a user's repository class, whose instance Nest may make after ours. */
export class InjectedKeyRepository extends KeyRepository {
  constructor(private readonly instance: () => KeyRepository) {
    super();
  }

  async list(set: string): Promise<KeyRecord[]> {
    return this.instance().list(set);
  }

  async get(set: string, kid: string): Promise<KeyRecord | undefined> {
    return this.instance().get(set, kid);
  }

  async add(set: string, record: KeyRecord): Promise<boolean> {
    return this.instance().add(set, record);
  }

  async set(set: string, record: KeyRecord): Promise<void> {
    return this.instance().set(set, record);
  }

  async remove(set: string, kid: string): Promise<void> {
    return this.instance().remove(set, kid);
  }
}
