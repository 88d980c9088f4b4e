import type { INestApplicationContext, Provider } from '@nestjs/common';
import { ApplicationConfig, DiscoveryService, ModuleRef, ModulesContainer } from '@nestjs/core';
import { configError } from '../../common/errors.js';
import { parseOptions } from '../../common/options.js';
import { createEnvironment } from '../../context/environment.js';
import { DpopVerifier } from '../../requests/dpop/dpop-verifier.js';
import { Revocations } from '../../tokens/revocation/revocations.js';
import { GuardCoverage } from '../guard/guard-coverage.js';
import { guardSchema } from '../guard/guard-options.js';
import { JwtGuard } from '../guard/jwt.guard.js';
import { RoutePolicies } from '../guard/route-policies.js';
import { isJwtGuard } from '../guard/route-rules.js';
import { UserProviders } from '../user-providers.js';
import { FEATURE_OPTIONS } from './features.js';
import { featureSchema, moduleSchema } from './jose-options.js';
import { MODULE_OPTIONS } from './module-providers.js';
import { ServiceContainer } from './service-container.js';
import { definitionsOf } from './service-kinds.js';

const GET_OPTIONS = Symbol('the function that gives the options');

/** Provides options so that they can be read in preview mode too, where Nest runs no factory. */
export function plainOptions(provide: symbol, options: object): Provider[] {
  const get = (): object => options;
  return [
    { provide, useFactory: get },
    { provide: GET_OPTIONS, useValue: get },
  ];
}

/** Which routes an app's guard covers. Undefined in preview mode, where Nest makes no provider. */
export function coverageOf(
  app: INestApplicationContext,
  caller: string,
): GuardCoverage | undefined {
  const providers = new DiscoveryService(app.get(ModulesContainer)).getProviders();
  const wrapper = providers.find(({ token }) => token === GuardCoverage);
  if (!wrapper) throw configError(caller, 'needs an app that imports JoseModule.forRoot().');
  return (wrapper.instance ?? undefined) as GuardCoverage | undefined;
}

/** Makes the services on a memory store, and starts none. */
export function previewCoverageOf(app: INestApplicationContext, caller: string): GuardCoverage {
  const modules = app.get(ModulesContainer);
  const optionsUnder = (token: symbol): unknown[] =>
    [...modules.values()]
      .filter(({ providers }) => providers.has(token))
      .map(({ providers }) => {
        const get = providers.get(GET_OPTIONS)?.instance as (() => unknown) | undefined;
        if (get) return get();
        throw configError(
          caller,
          'cannot read the options of forRootAsync or forFeatureAsync in preview mode, where Nest runs no factory. Use forRoot and forFeature, or make the app without preview and do not call init(): JoseModule then opens no connection.',
        );
      });
  const settings = parseOptions(moduleSchema, optionsUnder(MODULE_OPTIONS)[0], '');
  const features = optionsUnder(FEATURE_OPTIONS).map((each) =>
    parseOptions(featureSchema, each, ''),
  );
  const environment = createEnvironment({ logger: { warn() {} } });
  const { store } = environment;
  const { context } = new ServiceContainer(
    [settings, ...features].flatMap(definitionsOf),
    environment,
    settings.limits,
    new UserProviders(app.get(ModuleRef), modules),
    [new Revocations({ store }), new DpopVerifier({ store })],
  );
  const guard = settings.guard ?? guardSchema.parse({});
  const global = guard.global || hasGuardAlias(modules, caller);
  const policies = new RoutePolicies({ ...guard, global }, context, null);
  return new GuardCoverage(modules, app.get(ApplicationConfig), policies, new JwtGuard(), context);
}

/** In preview mode Nest makes a blank guard for an `APP_GUARD` with `useClass`, and none for the others. */
function hasGuardAlias(modules: ModulesContainer, caller: string): boolean {
  const unmade = new DiscoveryService(modules)
    .getProviders()
    .filter(({ subtype, inject }) => subtype === 'guard' && inject);
  if (unmade.some(({ isAlias, inject }) => isAlias && isJwtGuard(inject?.[0]))) return true;
  if (unmade.every(({ isAlias, inject }) => isAlias && typeof inject?.[0] === 'function'))
    return false;
  throw configError(
    caller,
    'cannot tell in preview mode whether an APP_GUARD from a factory or a token is JwtGuard. Name its class in useClass or useExisting.',
  );
}
