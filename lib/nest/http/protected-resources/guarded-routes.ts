import type { RequestMethod } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import type { TokenLoader } from '../../../tokens/jwt/token-loader.js';
import type { RoutePlans } from '../../guard/route-plans.js';
import { handlersIn, isOn, metadataOf } from '../../transports/app-scan.js';
import type { GuardReach } from '../../transports/guard-reach.js';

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
  const handlers = handlersIn(modules.values()).filter((handler) => isOn('http', handler));
  return handlers.flatMap(({ module, type, method }) => {
    const plan = reach.covers(type, method) ? plans.planOf(type, method) : null;
    if (!plan) return [];
    const parts: Parameters<RoutePathFactory['create']>[0] = {
      globalPrefix: config.getGlobalPrefix(),
      modulePath:
        metadataOf<string>(MODULE_PATH + modules.applicationId, module.metatype) ??
        metadataOf<string>(MODULE_PATH, module.metatype),
      ctrlPath: metadataOf<string>('path', type),
      methodPath: metadataOf<string>('path', method),
      versioningOptions,
      controllerVersion: metadataOf<string>(VERSION, type) ?? versioningOptions?.defaultVersion,
      methodVersion: metadataOf<string>(VERSION, method),
    };
    return paths
      .create(parts, metadataOf<RequestMethod>('method', method))
      .map((path) => ({ path, loaders: plan.gate.loaders }));
  });
}
