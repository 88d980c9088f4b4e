import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  type OnModuleInit,
  Optional,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, ExternalContextCreator, ModulesContainer } from '@nestjs/core';
import { configError, JoseError } from '../../common/errors.js';
import { Authenticator } from '../guard/authenticator.js';
import { GUARDS, guardsOf, hasJwtGuard, isJwtGuard } from '../guard/guard-marks.js';
import { APP_JWT_GUARD, JwtGuard } from '../guard/jwt.guard.js';
import { isOpen } from '../guard/route-rules.js';
import { ServiceContainer } from '../module/service-container.js';
import {
  gatewaysIn,
  type Handler,
  handlersIn,
  type Host,
  isOn,
  type Method,
  type NestModule,
} from './app-scan.js';

/** Older versions look for a resolver's guards only in a module that has its class as a token. */
const FINDS_MODULE_BY_INSTANCE = 'getHostModuleKey' in ExternalContextCreator.prototype;

/**
 * Knows where `JwtGuard` applies, and carries it to where Nest leaves it out: a global one to gateways
 * in Nest 11 and to a hybrid app's microservices without `inheritAppConfig`, and a decorator's to
 * custom providers.
 */
@Injectable()
export class GuardReach implements OnModuleInit {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly authenticator: Authenticator,
    private readonly container: ServiceContainer,
    @Inject(APP_JWT_GUARD) private readonly jwtGuard: CanActivate,
  ) {
    // Now, because Nest binds these handlers before any life-cycle hook.
    const handlers = handlersIn(modules.values());
    const listeners = handlers.filter((handler) => isOn('rpc', handler));
    for (const host of [...gatewaysIn(modules), ...listeners]) this.#addRelay(host);
    for (const handler of handlers) this.#lendGuard(handler);
  }

  /** Factories have run by now, and `GraphQLModule` has yet to bind its resolvers. */
  onModuleInit(): void {
    for (const handler of handlersIn(this.modules.values())) {
      this.#lendGuard(handler);
      this.#plan(handler);
      // `GraphqlSetup` can close a resolver's field instead.
      const problem = isOn('graphql', handler) ? undefined : this.whyUnbound(handler);
      if (problem) throw configError(handler.name, problem);
    }
  }

  /** From `guard.global`, or registered by the app itself. */
  get globalGuard(): CanActivate | undefined {
    if (this.authenticator.settings.global) return this.jwtGuard;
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

  /** For a handler whose guard Nest has not made. A subclass of the guard cannot be lent. */
  whyUnbound(handler: Handler): string | undefined {
    const { type, method, routes } = handler;
    const guards = [type, method].flatMap(guardsOf).filter(isJwtGuard);
    if (this.globalGuard || routes.length === 0 || guards.length === 0 || isOpen(type, method))
      return undefined;
    const module = isOn('graphql', handler) ? this.#moduleOfResolver(handler) : handler.module;
    const isBound = (guard: unknown): boolean =>
      typeof guard !== 'function' || module?.injectables.has(guard) === true;
    if (guards.some(isBound)) return undefined;
    return `is guarded, but Nest would run no guard on it. List the class ${type.name} itself in providers.`;
  }

  /** Where Nest looks for a resolver's guards. That is not in a module that has only an alias of it. */
  #moduleOfResolver({ module, type, instance }: Handler): NestModule | undefined {
    const all = [...this.modules.values()];
    if (!FINDS_MODULE_BY_INSTANCE) return all.find(({ providers }) => providers.has(type));
    return [module, ...all].find(({ providers }) =>
      [...providers.values()].some((each) => !each.isAlias && each.instance === instance),
    );
  }

  /** Nest makes a decorator's guard only for a class that it scans, and skips a guard that it lacks. */
  #lendGuard({ module, type, method }: Handler): void {
    if (module.injectables.has(JwtGuard) || ![type, method].flatMap(guardsOf).includes(JwtGuard))
      return;
    module.addInjectable({ provide: JwtGuard, useValue: this.jwtGuard }, 'guard');
  }

  #plan(handler: Handler): void {
    const { plans } = this.authenticator;
    const { type, method, routes, isCustom } = handler;
    try {
      plans.check(handler);
      // A handler that has the guard but no `@Authenticate` may lack a loader too.
      if (routes.length > 0 && this.covers(type, method)) plans.planOf(type, method);
    } catch (error) {
      // Such an app has always started. With no plan, the guard fails every call of the handler.
      if (!isCustom || !(error instanceof JoseError)) throw error;
      this.container.context.environment.warnings.report(error);
    }
  }

  #addRelay({ module, type }: Host): void {
    const guards = guardsOf(type);
    if (!guards.includes(GlobalGuardRelay))
      Reflect.defineMetadata(GUARDS, [GlobalGuardRelay, ...guards], type);
    if (!module.injectables.has(GlobalGuardRelay)) {
      const useValue = new GlobalGuardRelay(this);
      module.addInjectable({ provide: GlobalGuardRelay, useValue }, 'guard');
    }
  }
}

/**
 * A class's metadata outlives the app, so it names this class and not a guard. Another app in the
 * process gets a relay of its own, which follows that app's options.
 */
@Injectable()
class GlobalGuardRelay implements CanActivate {
  constructor(@Optional() @Inject(GuardReach) private readonly reach?: GuardReach) {}

  canActivate(context: ExecutionContext): ReturnType<CanActivate['canActivate']> {
    const guard = context.getType() === 'http' ? undefined : this.reach?.globalGuard;
    return guard ? guard.canActivate(context) : true;
  }
}
