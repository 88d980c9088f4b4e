import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
  UseGuards,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { SERVICE_CONTEXT } from '../../common/provider-tokens.js';
import type { SafetyWarnings } from '../../context/safety-warnings.js';
import type { ServiceContext } from '../../context/service-context.js';
import { gatewaysIn, handlersIn, hostsIn } from '../discovery.js';
import { GraphqlSetup } from '../graphql/graphql-setup.js';
import { FilterCoverage } from '../guard/filter-coverage.js';
import { GuardCoverage } from '../guard/guard-coverage.js';
import { APP_JWT_GUARD, JwtGuard } from '../guard/jwt.guard.js';
import { RefusalFilter } from '../guard/refusal.filter.js';
import { forbidStubs } from '../guard/test-overrides.js';
import { guardedRoutes } from '../http/protected-resources/guarded-routes.js';
import { ProtectedResources } from '../http/protected-resources/protected-resources.js';
import { refuseInEventStreams } from '../http/server-sent-events.js';
import { assertGuardsAreReadable, isTestingModule } from '../internals.js';
import { Gateways } from '../websockets/gateways.js';

/**
 * Fits the guard and its filter into an app, in the order of Nest's start-up. It has `@UseGuards`
 * since Nest overrides a provider and a guard apart, so the module holds `JwtGuard` as both.
 */
@Injectable()
@UseGuards(JwtGuard)
export class GuardSetup implements OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown {
  readonly #warnings: SafetyWarnings;
  readonly #filters: FilterCoverage;
  readonly #graphql: GraphqlSetup;
  readonly #stopWatchingGateways: (() => void) | undefined;
  readonly #undo: (() => void)[] = [];

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly coverage: GuardCoverage,
    private readonly filter: RefusalFilter,
    private readonly gateways: Gateways,
    private readonly resources: ProtectedResources,
    adapterHost: HttpAdapterHost,
    @Inject(APP_JWT_GUARD) guard: JwtGuard,
    @Inject(SERVICE_CONTEXT) { environment }: ServiceContext,
  ) {
    assertGuardsAreReadable();
    this.#warnings = environment.warnings;
    this.#filters = new FilterCoverage(config, filter, this.#warnings);
    this.#graphql = new GraphqlSetup(modules, coverage, filter, adapterHost, this.#warnings);
    const [handlers, gatewayHosts] = [handlersIn(modules), gatewaysIn(modules)];
    this.#filters.extendTo(gatewayHosts, handlers);
    // Not an `APP_GUARD`: added this early, it runs before the app's own guards, which need the user.
    if (coverage.policies.settings.global) config.addGlobalGuard(guard);
    coverage.extendTo(gatewayHosts, handlers);
    if (gatewayHosts.length > 0) this.#stopWatchingGateways = gateways.watch(config);
  }

  /** All providers exist by now. */
  beforeRoutesAreAdded(): void {
    this.#undo.push(...refuseInEventStreams(handlersIn(this.modules), this.config, this.filter));
  }

  onModuleInit(): void {
    const { modules, config, coverage } = this;
    const handlers = handlersIn(modules);
    this.#stopWatchingGateways?.();
    coverage.check(handlers);
    this.#graphql.prepare(handlers);
    this.resources.warnOfAudiences(() => guardedRoutes(modules, config, coverage), this.#warnings);
    this.#undo.push(...this.#filters.followAppFilters(handlers));
    if (!isTestingModule(modules))
      this.#undo.push(forbidStubs(new Set(hostsIn(modules).map(({ type }) => type))));
  }

  onApplicationBootstrap(): void {
    this.gateways.warnOfOpenOnes(this.coverage, this.#warnings);
  }

  onApplicationShutdown(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}
