import { type DynamicModule, Inject, Module, type Provider } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { declaredNames, type JoseModuleAsyncOptions, optionsProviders } from './async-options.js';
import { FEATURE_OPTIONS } from './features.js';
import { Authenticator } from '../guard/authenticator.js';
import type { JoseFeatureOptions, JoseModuleOptions, ModuleSettings } from './jose-options.js';
import { JwksEndpoint } from '../http/jwks-endpoint.js';
import { MISSING_NAMES_CHECK } from './missing-names.js';
import {
  FEATURE_REGISTRATION,
  MODULE_OPTIONS,
  MODULE_SETTINGS,
  namedProvider,
  ROOT_EXPORTS,
  ROOT_PROVIDERS,
} from './module-providers.js';
import { guardedRoutes } from '../http/protected-resources/guarded-routes.js';
import { ProtectedResources } from '../http/protected-resources/protected-resources.js';
import { ServiceContainer } from './service-container.js';
import { type Definition, definitionsOf } from './service-kinds.js';
import { GuardReach } from '../transports/guard-reach.js';
import { UserProviders } from './user-providers.js';

/** Runs the life cycle of what `forRoot` configures. */
@Module({ providers: ROOT_PROVIDERS, exports: ROOT_EXPORTS })
class JoseRootModule {
  readonly #endpoints: JwksEndpoint[];
  readonly #resources: ProtectedResources;

  constructor(
    @Inject(MODULE_SETTINGS) { jwksEndpoints, protectedResources }: ModuleSettings,
    private readonly container: ServiceContainer,
    private readonly providers: UserProviders,
    private readonly authenticator: Authenticator,
    private readonly adapterHost: HttpAdapterHost,
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly reach: GuardReach,
  ) {
    this.#endpoints = Object.entries(jwksEndpoints).map(
      ([path, keys]) => new JwksEndpoint(path, keys, container.context.at('jwksEndpoints', path)),
    );
    this.#resources = new ProtectedResources(protectedResources, authenticator);
  }

  /** Nest calls this before it adds the app's routes, so no wildcard route hides an endpoint. */
  configure(): void {
    for (const endpoint of [...this.#endpoints, this.#resources])
      endpoint.mount(this.adapterHost.httpAdapter);
  }

  async onModuleInit(): Promise<void> {
    await this.providers.init();
    this.authenticator.init();
    this.#resources.warnOfAudiences(
      () => guardedRoutes(this.modules, this.config, this.reach, this.authenticator.plans),
      this.container.context.environment.warnings,
    );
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
      [{ provide: MODULE_OPTIONS, useFactory: () => options }],
      publicNames(options),
    );
  }

  /** `forRoot`, with options from other providers. List the services that you inject in `names`. */
  static forRootAsync(options: JoseModuleAsyncOptions): DynamicModule {
    return rootModule(
      [MISSING_NAMES_CHECK, ...optionsProviders(MODULE_OPTIONS, options, 'forRootAsync')],
      declaredNames(options, 'forRootAsync'),
      options.imports,
    );
  }

  /** Adds named services from any module. They may refer to the root's, and to each other's. */
  static forFeature(options: JoseFeatureOptions): DynamicModule {
    return featureModule(
      [{ provide: FEATURE_OPTIONS, useFactory: () => options }],
      publicNames(options),
    );
  }

  /** `forFeature`, with options from other providers. List the services that you inject in `names`. */
  static forFeatureAsync(options: JoseModuleAsyncOptions<JoseFeatureOptions>): DynamicModule {
    return featureModule(
      [MISSING_NAMES_CHECK, ...optionsProviders(FEATURE_OPTIONS, options, 'forFeatureAsync')],
      declaredNames(options, 'forFeatureAsync'),
      options.imports,
    );
  }
}

function publicNames(options: JoseFeatureOptions): Definition[] {
  return definitionsOf(options).filter(({ isPublic }) => isPublic !== false);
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
  const providers = [...options, FEATURE_REGISTRATION, ...named, uniqueProvider()];
  return { module: JoseModule, global: true, imports, providers, exports: named };
}
