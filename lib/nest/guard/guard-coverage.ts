import type { CanActivate, ExecutionContext, Type } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { configError, JoseError } from '../../common/errors.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { Policy } from '../../requests/call.js';
import { type Handler, type Host, isOn, type Method } from '../discovery.js';
import {
  addEnhancer,
  enhancersOf,
  moduleOfResolver,
  nestHasChanged,
  provideEnhancer,
} from '../internals.js';
import { JwtGuard } from './jwt.guard.js';
import type { RoutePolicies } from './route-policies.js';
import { hasJwtGuard, isDecorated, isJwtGuard, isOpen } from './route-rules.js';
import { routeWarnings } from './route-warnings.js';

class GlobalGuardPlaceholder implements CanActivate {
  canActivate(): boolean {
    return true;
  }
}

/**
 * Knows where `JwtGuard` applies, and carries it to where Nest leaves it out: a global one to gateways
 * before Nest 12 and to a hybrid app's microservices without `inheritAppConfig`, and a decorator's to
 * custom providers.
 */
export class GuardCoverage {
  /** Gateways and listeners that the global guard could not be carried to. */
  #unreached: Host[] = [];

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    readonly policies: RoutePolicies,
    private readonly jwtGuard: CanActivate,
    private readonly context: ServiceContext,
  ) {}

  /** From `guard.global`, or registered by the app itself. */
  get globalGuard(): CanActivate | undefined {
    if (this.policies.settings.global) return this.jwtGuard;
    const shared = this.config.getGlobalGuards().find(isJwtGuard);
    if (shared) return shared;
    // A request-scoped one has no instance to lend, so the plain guard stands in.
    const isScoped = this.config
      .getGlobalRequestGuards()
      .some(({ metatype }) => isJwtGuard(metatype));
    return isScoped ? this.jwtGuard : undefined;
  }

  /** Whether the guard is on this handler, which may still be `@Anonymous()`. */
  covers(type: Type, method: Method): boolean {
    return this.globalGuard !== undefined || hasJwtGuard(type) || hasJwtGuard(method);
  }

  /** Gives null for a handler that looks at no token. */
  policyOf({ type, method }: Pick<Handler, 'type' | 'method'>): Policy | null {
    return this.covers(type, method) ? this.policies.of(type, method) : null;
  }

  /** Call it before Nest binds the handlers of messages, which is before any life-cycle hook. */
  extendTo(gateways: readonly Host[], handlers: readonly Handler[]): void {
    const relay: CanActivate = { canActivate: (context) => this.#runGlobalGuard(context) };
    const listeners = handlers.filter((handler) => isOn('rpc', handler));
    this.#unreached = [...gateways, ...listeners].filter(
      (host) => !addEnhancer(host.module, host.type, 'guard', GlobalGuardPlaceholder, relay),
    );
    for (const handler of handlers) this.#lendGuard(handler);
  }

  /** Call it once factories have run, and before `GraphQLModule` binds its resolvers. */
  check(handlers: readonly Handler[]): void {
    const [unreached] = this.#unreached;
    if (unreached && this.globalGuard)
      throw configError(unreached.type.name, nestHasChanged('the global guard may not reach it'));
    for (const handler of handlers) {
      this.#lendGuard(handler);
      this.#checkDecorators(handler);
      // A resolver's field is closed instead.
      const problem = isOn('graphql', handler) ? undefined : this.whyUnbound(handler);
      if (problem) throw configError(handler.name, problem);
    }
  }

  /** For a handler whose guard Nest has not made. A subclass of the guard cannot be lent. */
  whyUnbound(handler: Handler): string | undefined {
    const { type, method, routes } = handler;
    const guards = guardsOf(handler).filter(isJwtGuard);
    if (this.globalGuard || routes.length === 0 || guards.length === 0 || isOpen(type, method))
      return undefined;
    const module = isOn('graphql', handler)
      ? moduleOfResolver([...this.modules.values()], handler)
      : handler.module;
    const isBound = (guard: unknown): boolean =>
      typeof guard !== 'function' || module?.injectables.has(guard) === true;
    if (guards.some(isBound)) return undefined;
    return `is guarded, but Nest would run no guard on it. List the class ${type.name} itself in providers.`;
  }

  #runGlobalGuard(context: ExecutionContext): ReturnType<CanActivate['canActivate']> {
    const guard = context.getType() === 'http' ? undefined : this.globalGuard;
    return guard ? guard.canActivate(context) : true;
  }

  /** Nest makes a decorator's guard only for a class that it scans, and skips a guard that it lacks. */
  #lendGuard(handler: Handler): void {
    if (!handler.module.injectables.has(JwtGuard) && guardsOf(handler).includes(JwtGuard))
      provideEnhancer(handler.module, 'guard', JwtGuard, this.jwtGuard);
  }

  /** Works out the policy now, so that a misspelt name fails at start-up. */
  #checkDecorators(handler: Handler): void {
    const { type, method, routes, isCustom } = handler;
    try {
      if (isDecorated(type) || isDecorated(method)) this.policies.of(type, method);
      for (const [place, problem] of routeWarnings(handler, this.globalGuard !== undefined))
        this.context.environment.warnings.add(place, problem);
      // A handler that has the guard but no `@Authenticate` may lack a loader too.
      if (routes.length > 0) this.policyOf(handler);
    } catch (error) {
      // Such an app has always started. With no policy, the guard fails every call of the handler.
      if (!isCustom || !(error instanceof JoseError)) throw error;
      this.context.environment.warnings.report(error);
    }
  }
}

function guardsOf({ type, method }: Handler): unknown[] {
  return [type, method].flatMap((target) => enhancersOf('guards', target));
}
