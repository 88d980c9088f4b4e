import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type Provider,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { configError } from '../../common/errors.js';
import { providerToken } from '../../common/provider-tokens.js';
import { JwksEndpoint } from '../http/jwks-endpoint.js';
import { ProtectedResources } from '../http/protected-resources/protected-resources.js';
import { UserProviders } from '../user-providers.js';
import { declaredNames, type JoseModuleAsyncOptions, optionsProviders } from './async-options.js';
import { FEATURE_IS_LATE, FEATURE_OPTIONS, TOO_LATE } from './features.js';
import { GuardSetup } from './guard-setup.js';
import { injectionCheck } from './injection-check.js';
import {
  type JoseFeatureOptions,
  type JoseModuleOptions,
  MODULE_SETTINGS,
  type ModuleSettings,
} from './jose-options.js';
import { MODULE_OPTIONS, ROOT_EXPORTS, ROOT_PROVIDERS } from './module-providers.js';
import { plainOptions } from './app-coverage.js';
import { pathOf, ServiceContainer } from './service-container.js';
import { type Definition, definitionsOf } from './service-kinds.js';

/** Runs the life cycle of what `forRoot` configures. */
@Module({ providers: ROOT_PROVIDERS, exports: ROOT_EXPORTS })
class JoseRootModule {
  readonly #endpoints: JwksEndpoint[];

  constructor(
    @Inject(MODULE_SETTINGS) { jwksEndpoints }: ModuleSettings,
    private readonly container: ServiceContainer,
    private readonly providers: UserProviders,
    private readonly resources: ProtectedResources,
    private readonly guardSetup: GuardSetup,
    private readonly adapterHost: HttpAdapterHost,
  ) {
    this.#endpoints = Object.entries(jwksEndpoints).map(
      ([path, keys]) => new JwksEndpoint(path, keys, container.context.at('jwksEndpoints', path)),
    );
  }

  /** Nest calls this before it adds the app's routes, so no wildcard route hides an endpoint. */
  configure(): void {
    for (const endpoint of [...this.#endpoints, this.resources])
      endpoint.mount(this.adapterHost.httpAdapter);
    this.guardSetup.beforeRoutesAreAdded();
  }

  async onModuleInit(): Promise<void> {
    await this.providers.init();
  }

  /** After every `onModuleInit`, in which a user's repository may connect to its database. */
  async onApplicationBootstrap(): Promise<void> {
    try {
      await Promise.all([...this.container.managed].map((service) => service.start()));
    } catch (error) {
      await this.onApplicationShutdown();
      throw error;
    }
    this.container.context.environment.warnings.endStartUp();
  }

  /** After the server has closed, so that requests in flight still get keys. */
  async onApplicationShutdown(): Promise<void> {
    await Promise.allSettled([...this.container.managed].map((service) => service.close()));
  }
}

/**
 * Declares keys, builders, loaders and the guard. What it provides is global.
 *
 * @example
 * JoseModule.forRoot({
 *   jwt: { loaders: { firebase: firebase({ projectId: 'my-project' }) } },
 *   guard: { global: true, loaders: ['firebase'] },
 * })
 */
@Module({})
export class JoseModule {
  /** Configures the module. Import it once, in the app's root module. */
  static forRoot(options: JoseModuleOptions): DynamicModule {
    return rootModule(
      [injectionCheck(false), ...plainOptions(MODULE_OPTIONS, options)],
      publicNames(options),
    );
  }

  /** `forRoot`, with options from other providers. List the services that you inject in `names`. */
  static forRootAsync(options: JoseModuleAsyncOptions): DynamicModule {
    return rootModule(
      [injectionCheck(true), ...optionsProviders(MODULE_OPTIONS, options, 'forRootAsync')],
      declaredNames(options, 'forRootAsync'),
      options.imports,
    );
  }

  /** Adds named services from any module. They may refer to the root's, and to each other's. */
  static forFeature(options: JoseFeatureOptions): DynamicModule {
    return featureModule(plainOptions(FEATURE_OPTIONS, options), publicNames(options));
  }

  /** `forFeature`, with options from other providers. List the services that you inject in `names`. */
  static forFeatureAsync(options: JoseModuleAsyncOptions<JoseFeatureOptions>): DynamicModule {
    return featureModule(
      [injectionCheck(true), ...optionsProviders(FEATURE_OPTIONS, options, 'forFeatureAsync')],
      declaredNames(options, 'forFeatureAsync'),
      options.imports,
    );
  }
}

function publicNames(options: JoseFeatureOptions): Definition[] {
  return definitionsOf(options).filter(({ isPublic }) => isPublic !== false);
}

function namedProvider({ kind, name }: Pick<Definition, 'kind' | 'name'>): FactoryProvider {
  return {
    provide: providerToken(kind, name),
    inject: [ServiceContainer, { token: FEATURE_IS_LATE.provide, optional: true }],
    useFactory(container: ServiceContainer, isLate = false) {
      if (container.isPublic(kind, name)) return container.find(kind, name);
      const unlisted = 'is listed in "names", but the options have no such public entry.';
      throw configError(pathOf({ kind, name }), isLate ? TOO_LATE : unlisted);
    },
  };
}

let modulesMade = 0;

/**
 * Nest 10 serializes a dynamic module, and takes two that come out alike for one. Factories keep
 * the keys and connections in the options out of that, and this keeps the modules apart.
 */
function uniqueProvider(): Provider {
  return { provide: Symbol('JoseModule number'), useValue: ++modulesMade };
}

function rootModule(
  options: Provider[],
  names: readonly Pick<Definition, 'kind' | 'name'>[],
  imports: DynamicModule['imports'] = [],
): DynamicModule {
  const named = names.map(namedProvider);
  const providers = [...options, ...named, uniqueProvider()];
  const root = {
    module: JoseRootModule,
    global: true,
    imports,
    providers,
    exports: named,
  };
  return { module: JoseModule, imports: [root] };
}

function featureModule(
  options: Provider[],
  names: readonly Pick<Definition, 'kind' | 'name'>[],
  imports: DynamicModule['imports'] = [],
): DynamicModule {
  const named = names.map(namedProvider);
  const providers = [...options, FEATURE_IS_LATE, ...named, uniqueProvider()];
  return { module: JoseModule, global: true, imports, providers, exports: named };
}
