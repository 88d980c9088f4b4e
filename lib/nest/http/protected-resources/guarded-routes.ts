import { RequestMethod, VERSION_NEUTRAL, VersioningType } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { toList } from '../../../common/lists.js';
import type { TokenLoader } from '../../../tokens/jwt/token-loader.js';
import { type Handler, handlersIn, isOn, joinRoute } from '../../discovery.js';
import type { GuardCoverage } from '../../guard/guard-coverage.js';
import { METADATA, metadataOf } from '../../internals.js';

export interface GuardedRoute {
  /** As it reaches the app: with the global prefix, the version and the module's path. */
  path: string;
  loaders: readonly TokenLoader[];
}

/** The HTTP routes on which the guard looks at tokens. */
export function guardedRoutes(
  modules: ModulesContainer,
  config: ApplicationConfig,
  coverage: GuardCoverage,
): GuardedRoute[] {
  return handlersIn(modules).flatMap((handler) => {
    const policy = isOn('http', handler) && coverage.policyOf(handler);
    if (!policy) return [];
    const moduleClass = handler.module.metatype;
    const modulePath =
      metadataOf(METADATA.modulePath + modules.applicationId, moduleClass) ??
      metadataOf(METADATA.modulePath, moduleClass);
    return handler.routes
      .flatMap(({ path }) => (path === undefined ? [] : joinRoute(modulePath, path)))
      .flatMap((path) =>
        versionsOf(handler, config).map((version) =>
          joinRoute(prefixOf(path, handler, config), version, path),
        ),
      )
      .map((path) => ({ path, loaders: policy.finder.loaders }));
  });
}

/** The path segments that URI versioning puts before a route. */
function versionsOf({ type, method }: Handler, config: ApplicationConfig): string[] {
  const versioning = config.getVersioning();
  if (versioning?.type !== VersioningType.URI) return [''];
  const { prefix = 'v', defaultVersion = VERSION_NEUTRAL } = versioning;
  const declared = metadataOf(METADATA.version, method) ?? metadataOf(METADATA.version, type);
  return toList<string | symbol>(declared ?? defaultVersion).map((version) =>
    typeof version === 'string' ? `${prefix || ''}${version}` : '',
  );
}

function prefixOf(path: string, { method }: Handler, config: ApplicationConfig): string {
  const verbs: unknown[] = [metadataOf(METADATA.method, method), RequestMethod.ALL, -1];
  const isExcluded = config
    .getGlobalPrefixOptions()
    .exclude?.some(
      ({ requestMethod, pathRegex }) => verbs.includes(requestMethod) && pathRegex?.test(path),
    );
  return isExcluded ? '' : config.getGlobalPrefix();
}
