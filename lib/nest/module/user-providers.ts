import { ContextIdFactory, type ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Type } from '@nestjs/common';
import { configError } from '../../common/errors.js';
import type { ProviderClass } from '../../context/service-context.js';

/** Finds the instances of the classes that options name: checkers, resolvers, a repository. */
export class UserProviders {
  readonly #wanted = new Map<ProviderClass<unknown>, string>();
  readonly #instances = new Map<ProviderClass<unknown>, unknown>();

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
  }

  /** For a class that may depend on request-scoped providers. Call it once all providers are made. */
  perRequest<T>(type: ProviderClass<T>, path: string): (request: object) => T | Promise<T> {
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

  /** What a test has put in the place of `own`, which the module provides under this token. */
  overrideOf(token: string, own: object): object | undefined {
    if (!isTestingModule(this.modules)) return undefined;
    return [...this.modules.values()]
      .filter(({ isGlobal }) => isGlobal)
      .map(({ providers }) => providers.get(token)?.instance as object | undefined)
      .find((instance) => instance && instance !== own);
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
    return !wrapper || (wrapper.isDependencyTreeStatic() && !wrapper.isTransient);
  }

  #wrapperOf(
    type: ProviderClass<unknown>,
  ): { isDependencyTreeStatic(): boolean; isTransient: boolean } | undefined {
    return [...this.modules.values()]
      .find((module) => module.providers.has(type))
      ?.providers.get(type);
  }
}

/** Whether `Test.createTestingModule` made this app. */
export function isTestingModule(modules: ModulesContainer): boolean {
  return [...modules.values()].some(({ metatype }) => metatype?.name === 'RootTestModule');
}

function unlisted(type: ProviderClass<unknown>, path: string): Error {
  return configError(
    path,
    `${type.name} has dependencies. List it in the providers of one of your modules.`,
  );
}
