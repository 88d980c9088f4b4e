import { type DynamicModule, type FactoryProvider, Inject, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { parseOptions } from '../../common/options.js';
import { SERVICE_CONTEXT } from '../../common/provider-tokens.js';
import type { ServiceContext } from '../../context/service-context.js';
import { DpopVerifier } from '../../requests/dpop/dpop-verifier.js';
import { Refuser } from '../../requests/refuser.js';
import type { Sessions } from '../../sessions/sessions.js';
import { RoutePolicies } from '../guard/route-policies.js';
import { getHttpSessionsToken } from '../provider-tokens.js';
import { warnOfAmbiguousInjections } from './ambiguous-injections.js';
import { HttpSessions } from './http-sessions.js';
import { RefreshCookie } from './refresh-cookie.js';
import {
  asyncRoutesSchema,
  type RouteSettings,
  routesSchema,
  type SessionRoutesAsyncOptions,
  type SessionRoutesOptions,
  transportSchema,
  type TransportSettings,
} from './route-options.js';
import { createSessionsController } from './sessions.controller.js';

const PATH = 'SessionRoutesModule';
const TRANSPORT_SETTINGS = Symbol('session transport settings');

/**
 * Adds routes to refresh, log out, and list and end a user's sessions. It exports an
 * `HttpSessions`, for `@InjectHttpSessions`.
 *
 * @example
 * imports: [JoseModule.forRoot(options), SessionRoutesModule.register({ sessions: 'web' })]
 */
@Module({})
export class SessionRoutesModule {
  /** Register it once for each entry of `sessions` that needs routes, each with its own `path`. */
  static register(options: SessionRoutesOptions): DynamicModule {
    const settings = parseOptions(routesSchema, options, PATH);
    return routesModule(settings, { useFactory: () => settings });
  }

  /** Like `register`, with `cookie` and `allowedOrigins` from a factory. */
  static registerAsync(options: SessionRoutesAsyncOptions): DynamicModule {
    const settings = parseOptions(asyncRoutesSchema, options, PATH);
    const useFactory = async (...dependencies: never[]): Promise<TransportSettings> =>
      parseOptions(transportSchema, await options.useFactory(...dependencies), PATH);
    return {
      ...routesModule(settings, { useFactory, inject: options.inject }),
      imports: options.imports ?? [],
    };
  }
}

function routesModule(
  routes: RouteSettings,
  transport: Pick<FactoryProvider, 'useFactory' | 'inject'>,
): DynamicModule {
  const httpSessions: FactoryProvider = {
    provide: HttpSessions,
    inject: [TRANSPORT_SETTINGS, SERVICE_CONTEXT, RoutePolicies, DpopVerifier, Refuser],
    useFactory: (
      { cookie, allowedOrigins }: TransportSettings,
      context: ServiceContext,
      { settings }: RoutePolicies,
      dpopVerifier: DpopVerifier,
      refuser: Refuser,
    ) => {
      const sessions = context
        .at(PATH, 'sessions')
        .lookUp(['sessions'], routes.sessions) as Sessions;
      return new HttpSessions({
        sessions,
        cookie: cookie
          ? new RefreshCookie(
              cookie,
              routes.sessions,
              sessions.refreshTokenLifetimeMs,
              `${PATH}.cookie`,
            )
          : undefined,
        allowedOrigins: allowedOrigins ?? settings.allowedOrigins,
        dpopVerifier,
        refuser,
        warnings: context.environment.warnings,
      });
    },
  };
  const namedToken = getHttpSessionsToken(routes.sessions);
  // A class of its own: Nest 10 would take two registrations that serialize alike for one.
  @Module({})
  class SessionRoutes {
    constructor(
      private readonly modules: ModulesContainer,
      @Inject(SERVICE_CONTEXT) private readonly context: ServiceContext,
    ) {}

    onModuleInit(): void {
      const { warnings } = this.context.environment;
      warnOfAmbiguousInjections(this.modules, namedToken, warnings);
    }
  }
  return {
    module: SessionRoutes,
    controllers: [createSessionsController(routes)],
    providers: [
      { provide: TRANSPORT_SETTINGS, ...transport },
      httpSessions,
      { provide: namedToken, useExisting: HttpSessions },
    ],
    exports: [HttpSessions, namedToken],
  };
}
