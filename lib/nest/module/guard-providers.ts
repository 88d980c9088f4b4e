import type { FactoryProvider, Provider } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { andThen } from '../../common/maybe-promise.js';
import { SERVICE_CONTEXT, TEST_AUTH } from '../../common/provider-tokens.js';
import { isClassWith, type ServiceContext } from '../../context/service-context.js';
import { Authenticator, type AuthenticatorParts } from '../../requests/authenticator.js';
import { DpopVerifier } from '../../requests/dpop/dpop-verifier.js';
import { Refuser } from '../../requests/refuser.js';
import { StreamWatcher } from '../../requests/stream-watcher.js';
import { GraphqlTransport } from '../graphql/graphql.transport.js';
import { GuardCoverage } from '../guard/guard-coverage.js';
import type { UserResolver } from '../guard/guard-options.js';
import { APP_JWT_GUARD, GuardParts, JwtGuard } from '../guard/jwt.guard.js';
import { RefusalFilter } from '../guard/refusal.filter.js';
import { RoutePolicies } from '../guard/route-policies.js';
import { TestOverrides } from '../guard/test-overrides.js';
import type { Transports } from '../guard/transport.js';
import { HttpTransport } from '../http/http.transport.js';
import { ProtectedResources } from '../http/protected-resources/protected-resources.js';
import { isTestingModule } from '../internals.js';
import { LibraryTransport, RpcTransport } from '../microservices/rpc.transport.js';
import { UserProviders } from '../user-providers.js';
import { Gateways } from '../websockets/gateways.js';
import { JwtHandshake } from '../websockets/jwt-handshake.js';
import { WsTransport } from '../websockets/ws.transport.js';
import { GuardSetup } from './guard-setup.js';
import { MODULE_SETTINGS, type ModuleSettings } from './jose-options.js';

const TRANSPORTS = Symbol('the transports of JwtGuard');

function createTransports(
  { settings }: RoutePolicies,
  adapterHost: HttpAdapterHost,
  ws: WsTransport,
): Transports {
  return {
    http: new HttpTransport(adapterHost),
    graphql: new GraphqlTransport(),
    ws,
    rpc: new RpcTransport(settings.tokenFromMessage),
    other: new LibraryTransport(settings.tokenFromMessage),
  };
}

function createAuthenticator(
  context: ServiceContext,
  policies: RoutePolicies,
  dpopVerifier: DpopVerifier,
  refuser: Refuser,
  providers: UserProviders,
): Authenticator {
  const { allowedOrigins, rolesClaim, scopesClaim } = policies.settings;
  const { environment } = context;
  const streams = new StreamWatcher(refuser, environment.logger);
  context.onClose(() => streams.close());
  return new Authenticator({
    environment,
    dpopVerifier,
    refuser,
    streams,
    allowedOrigins,
    rolesClaim,
    scopesClaim,
    findUser: userHookOf(policies, providers),
  });
}

function userHookOf(
  policies: RoutePolicies,
  providers: UserProviders,
): AuthenticatorParts['findUser'] {
  const { user } = policies.settings;
  if (!user) return undefined;
  const resolverFor = isClassWith<UserResolver>(user, 'resolve')
    ? providers.perRequest<UserResolver>(user, 'guard.user')
    : undefined;
  return ({ claims, header, token, loader }, { native: request }) => {
    const context = { loader: policies.nameOf(loader), header, token, request };
    if (resolverFor)
      return andThen(resolverFor(request), (resolver) => resolver.resolve(claims, context));
    return (user as UserResolver['resolve'])(claims, context);
  };
}

export function factory(
  provide: FactoryProvider['provide'],
  inject: FactoryProvider['inject'],
  useFactory: FactoryProvider['useFactory'],
): FactoryProvider {
  return { provide, inject, useFactory };
}

/** A factory that passes what it injects to a constructor. */
function instance(
  type: new (...parts: never[]) => object,
  inject: FactoryProvider['inject'],
): Provider {
  return factory(type, inject, (...parts: never[]) => new type(...parts));
}

export const GUARD_PROVIDERS: Provider[] = [
  factory(TestOverrides, [ModulesContainer], (modules: ModulesContainer) =>
    isTestingModule(modules) ? new TestOverrides(modules, JwtGuard) : null,
  ),
  // A factory, since Nest 10 and 11 never call one that overrides a value.
  factory(TEST_AUTH, [], () => false),
  factory(
    RoutePolicies,
    [MODULE_SETTINGS, SERVICE_CONTEXT, TestOverrides],
    ({ guard }: ModuleSettings, context: ServiceContext, overrides: TestOverrides | null) =>
      new RoutePolicies(guard, context, overrides),
  ),
  factory(
    ProtectedResources,
    [MODULE_SETTINGS],
    ({ protectedResources }: ModuleSettings) => new ProtectedResources(protectedResources),
  ),
  factory(
    Refuser,
    [SERVICE_CONTEXT, DpopVerifier, ProtectedResources],
    ({ environment }: ServiceContext, dpopVerifier: DpopVerifier, resources: ProtectedResources) =>
      new Refuser(environment, dpopVerifier, (request) => resources.resourceOf(request)),
  ),
  factory(
    Authenticator,
    [SERVICE_CONTEXT, RoutePolicies, DpopVerifier, Refuser, UserProviders],
    createAuthenticator,
  ),
  WsTransport,
  factory(TRANSPORTS, [RoutePolicies, HttpAdapterHost, WsTransport], createTransports),
  instance(GuardParts, [RoutePolicies, Authenticator, TRANSPORTS, TestOverrides]),
  instance(RefusalFilter, [Refuser, TRANSPORTS]),
  instance(GuardCoverage, [
    ModulesContainer,
    ApplicationConfig,
    RoutePolicies,
    APP_JWT_GUARD,
    SERVICE_CONTEXT,
  ]),
  JwtHandshake,
  instance(Gateways, [ModulesContainer, WsTransport, JwtHandshake]),
  JwtGuard,
  { provide: APP_JWT_GUARD, useClass: JwtGuard },
  GuardSetup,
];

export const GUARD_EXPORTS = [
  Refuser,
  RoutePolicies,
  GuardParts,
  WsTransport,
  JwtGuard,
  JwtHandshake,
];
