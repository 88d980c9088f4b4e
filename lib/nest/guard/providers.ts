import {
  type CanActivate,
  Inject,
  Injectable,
  type InjectionToken,
  type OnApplicationShutdown,
  type OnModuleInit,
  type Provider,
  UseGuards,
} from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { TEST_AUTH } from '../../requests/stand-ins.js';
import { ServiceContainer } from '../module/service-container.js';
import { hostsIn } from '../transports/app-scan.js';
import { isTestingModule, UserProviders } from '../module/user-providers.js';
import { Authenticator } from './authenticator.js';
import type { GuardSettings } from './guard-options.js';
import { servedForReal } from './guard-stubs.js';
import { APP_JWT_GUARD, JwtGuard } from './jwt.guard.js';

/**
 * Installs the global guard, and has a test's override of `JwtGuard` reach every route. Nest
 * overrides a provider and a guard apart, so this module holds `JwtGuard` as both.
 */
@Injectable()
@UseGuards(JwtGuard)
class GuardSetup implements OnModuleInit, OnApplicationShutdown {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly modules: ModulesContainer,
    config: ApplicationConfig,
    @Inject(APP_JWT_GUARD) guard: JwtGuard,
  ) {
    // Not an `APP_GUARD`: added this early, it runs before the app's own guards, which need the user.
    if (authenticator.settings.global) config.addGlobalGuard(guard);
  }

  onModuleInit(): void {
    if (isTestingModule(this.modules)) this.authenticator.stub = this.#findStub();
    else servedForReal.set(this, new Set(hostsIn(this.modules.values()).map(({ type }) => type)));
  }

  onApplicationShutdown(): void {
    servedForReal.delete(this);
  }

  #findStub(): CanActivate | undefined {
    const own = [...this.modules.values()].find(({ providers }) => providers.has(GuardSetup));
    return [own?.injectables.get(JwtGuard), own?.providers.get(JwtGuard)]
      .filter((wrapper) => wrapper?.isDependencyTreeStatic())
      .map((wrapper) => wrapper?.instance as CanActivate)
      .find((guard) => guard.constructor !== JwtGuard);
  }
}

/** `settings` is the token of the module's validated options. */
export function guardProviders(settings: InjectionToken): Provider[] {
  return [
    {
      provide: Authenticator,
      inject: [settings, ServiceContainer, UserProviders],
      useFactory: (
        { guard }: { guard?: GuardSettings },
        container: ServiceContainer,
        providers: UserProviders,
      ) => new Authenticator(guard, container, providers),
    },
    JwtGuard,
    { provide: APP_JWT_GUARD, useClass: JwtGuard },
    // A factory, since Nest 10 and 11 never call one that overrides a value.
    { provide: TEST_AUTH, useFactory: () => false },
    GuardSetup,
  ];
}

export const GUARD_EXPORTS = [Authenticator, JwtGuard, APP_JWT_GUARD];
