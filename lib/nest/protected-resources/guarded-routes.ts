import type { RequestMethod, Type } from '@nestjs/common';
import { type ApplicationConfig, MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import type { TokenLoader } from '../../jwt/token-loader.js';
import type { RoutePlans } from '../guard/route-plans.js';
import type { Method, NestModule } from '../transports/app-scan.js';
import type { GuardReach } from '../transports/guard-reach.js';

export interface GuardedRoute {
  /** As it reaches the app: with the global prefix, the version and the module's path. */
  path: string;
  loaders: readonly TokenLoader[];
}

const MODULE_PATH = '__module_path__';
const VERSION = '__version__';

/** The HTTP routes on which the guard looks at tokens. */
export function guardedRoutes(
  modules: ModulesContainer,
  config: ApplicationConfig,
  reach: GuardReach,
  plans: RoutePlans,
): GuardedRoute[] {
  const paths = new RoutePathFactory(config);
  const versioningOptions = config.getVersioning();
  return httpHandlers(modules).flatMap(({ module, type, method }) => {
    const plan = reach.covers(type, method) ? plans.planOf(type, method) : null;
    if (!plan) return [];
    const parts: Parameters<RoutePathFactory['create']>[0] = {
      globalPrefix: config.getGlobalPrefix(),
      modulePath:
        read<string>(MODULE_PATH + modules.applicationId, module.metatype) ??
        read<string>(MODULE_PATH, module.metatype),
      ctrlPath: read<string>('path', type),
      methodPath: read<string>('path', method),
      versioningOptions,
      controllerVersion: read<string>(VERSION, type) ?? versioningOptions?.defaultVersion,
      methodVersion: read<string>(VERSION, method),
    };
    return paths
      .create(parts, read<RequestMethod>('method', method))
      .map((path) => ({ path, loaders: plan.gate.loaders }));
  });
}

function httpHandlers(
  modules: ModulesContainer,
): { module: NestModule; type: Type; method: Method }[] {
  return [...modules.values()].flatMap((module) =>
    [...module.controllers.values()].flatMap(({ metatype }) => {
      const type = metatype as Type;
      const prototype = (type?.prototype ?? {}) as Record<string, Method>;
      return new MetadataScanner()
        .getAllMethodNames(prototype)
        .map((name) => ({ module, type, method: prototype[name] as Method }))
        .filter(({ method }) => Reflect.hasMetadata('path', method));
    }),
  );
}

function read<Value>(key: string, target: object): Value | undefined {
  return Reflect.getMetadata(key, target) as Value | undefined;
}
