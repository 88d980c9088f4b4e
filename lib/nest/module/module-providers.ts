import { Logger, type Provider } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { configError } from '../../common/errors.js';
import { JoseEvents } from '../../common/events.js';
import { parseOptions, UNDEFINED_VALUE } from '../../common/options.js';
import { SERVICE_CONTEXT } from '../../common/provider-tokens.js';
import { DpopVerifier } from '../../requests/dpop/dpop-verifier.js';
import { Revocations } from '../../tokens/revocation/revocations.js';
import { SafetyWarnings } from '../../context/safety-warnings.js';
import { createEnvironment, type Environment } from '../../context/environment.js';
import { KeyRepository } from '../../store/key-repository.js';
import { StoreKeyRepository } from '../../store/store-key-repository.js';
import { trustLike } from '../../store/checked-store.js';
import { MemoryStore } from '../../store/memory-store.js';
import { Sealer } from '../../store/sealer.js';
import { Store } from '../../store/store.js';
import type { TokenLoader } from '../../tokens/jwt/token-loader.js';
import { moduleMetrics } from '../../telemetry/module-metrics.js';
import { OpenTelemetry } from '../../telemetry/open-telemetry.js';
import { Features } from './features.js';
import { factory, GUARD_EXPORTS, GUARD_PROVIDERS } from './guard-providers.js';
import {
  featureSchema,
  MODULE_SETTINGS,
  moduleSchema,
  type ModuleSettings,
} from './jose-options.js';
import { JoseRegistry } from './jose.registry.js';
import { ServiceContainer } from './service-container.js';
import { definitionsOf } from './service-kinds.js';
import { InjectedKeyRepository, UserProviders } from '../user-providers.js';

export const MODULE_OPTIONS = Symbol('JoseModule options');
const ENVIRONMENT = Symbol('JoseModule environment');

const logger = new Logger('JoseModule');

function createFeatures(modules: ModulesContainer): Features {
  if ([...modules.values()].filter(({ providers }) => providers.has(MODULE_OPTIONS)).length > 1) {
    throw configError(
      'JoseModule',
      'has two roots. Call forRoot once, and forFeature in other modules.',
    );
  }
  return new Features(modules);
}

function createKeyRepository(
  { keyRepository }: ModuleSettings,
  store: Store,
  providers: UserProviders,
): KeyRepository {
  if (typeof keyRepository !== 'function') return keyRepository ?? new StoreKeyRepository(store);
  return new InjectedKeyRepository(providers.inject(keyRepository, 'keyRepository'));
}

function createStore({ store, clock }: ModuleSettings, telemetry: OpenTelemetry | null): Store {
  const chosen = store ?? new MemoryStore({ clock });
  return telemetry ? trustLike(chosen, telemetry.watch(chosen)) : chosen;
}

function createModuleEnvironment(
  settings: ModuleSettings,
  store: Store,
  keyRepository: KeyRepository,
  events: JoseEvents,
  telemetry: OpenTelemetry | null,
): Environment {
  const { clock, storeSecret, strict } = settings;
  const isInMemory = store instanceof MemoryStore;
  const keysAreInMemory =
    isInMemory && !settings.keyRepository && keyRepository instanceof StoreKeyRepository;
  if ('storeSecret' in settings && storeSecret === undefined && !keysAreInMemory) {
    throw configError('storeSecret', UNDEFINED_VALUE);
  }
  const warnings = new SafetyWarnings(logger, strict);
  if ('guard' in settings && settings.guard === undefined) {
    warnings.add(
      'guard',
      'is undefined, so no route is guarded unless it has @Authenticate. Is a config section missing? Give it options, or remove it.',
    );
  }
  return createEnvironment({
    clock,
    events,
    logger,
    warnings,
    store,
    keyRepository,
    sealer: new Sealer(storeSecret),
    keysAreInMemory,
    storeIsDefault: isInMemory && !settings.store,
    telemetry: telemetry ?? undefined,
  });
}

async function createContainer(
  settings: ModuleSettings,
  environment: Environment,
  providers: UserProviders,
  features: Features,
  revocations: Revocations,
  dpopVerifier: DpopVerifier,
): Promise<ServiceContainer> {
  const added = (await features.all()).map((options) => parseOptions(featureSchema, options, ''));
  const definitions = [settings, ...added].flatMap(definitionsOf);
  const container = new ServiceContainer(definitions, environment, settings.limits, providers, [
    revocations,
    dpopVerifier,
  ]);
  // Like any provider, it may be overridden.
  if (revocations instanceof Revocations) revocations.joinModule(container.context);
  if (environment.telemetry instanceof OpenTelemetry) observe(container, environment.telemetry);
  return container;
}

function observe(container: ServiceContainer, { meter }: OpenTelemetry): void {
  const { context, sources: keySets } = container;
  const cacheCounts = new Map(
    (['jwt_loader', 'opaque_loader'] as const).flatMap((kind) =>
      container.namesOf(kind).flatMap((name) => {
        const counts = (container.find(kind, name) as TokenLoader).routing.cacheCounts;
        return counts ? [[name, counts] as const] : [];
      }),
    ),
  );
  context.adopt(moduleMetrics(meter, context.environment, { keySets, cacheCounts }));
}

export const ROOT_PROVIDERS: Provider[] = [
  factory(MODULE_SETTINGS, [MODULE_OPTIONS], (options: unknown) =>
    parseOptions(moduleSchema, options, ''),
  ),
  factory(
    UserProviders,
    [ModuleRef, ModulesContainer],
    (ref: ModuleRef, all: ModulesContainer) => new UserProviders(ref, all),
  ),
  factory(Features, [ModulesContainer], createFeatures),
  factory(JoseEvents, [], () => new JoseEvents(logger)),
  factory(OpenTelemetry, [MODULE_SETTINGS], ({ telemetry }: ModuleSettings) =>
    telemetry ? new OpenTelemetry(telemetry) : null,
  ),
  factory(Store, [MODULE_SETTINGS, OpenTelemetry], createStore),
  factory(KeyRepository, [MODULE_SETTINGS, Store, UserProviders], createKeyRepository),
  factory(
    Revocations,
    [MODULE_SETTINGS, Store],
    ({ revocations, clock }: ModuleSettings, store: Store) =>
      new Revocations({ store, clock, ...revocations }),
  ),
  factory(
    DpopVerifier,
    [MODULE_SETTINGS, Store],
    ({ dpop, clock }: ModuleSettings, store: Store) => new DpopVerifier({ store, clock, ...dpop }),
  ),
  factory(
    ENVIRONMENT,
    [MODULE_SETTINGS, Store, KeyRepository, JoseEvents, OpenTelemetry],
    createModuleEnvironment,
  ),
  factory(
    ServiceContainer,
    [MODULE_SETTINGS, ENVIRONMENT, UserProviders, Features, Revocations, DpopVerifier],
    createContainer,
  ),
  factory(SERVICE_CONTEXT, [ServiceContainer], ({ context }: ServiceContainer) => context),
  factory(
    JoseRegistry,
    [ServiceContainer],
    (container: ServiceContainer) => new JoseRegistry(container),
  ),
  ...GUARD_PROVIDERS,
];

export const ROOT_EXPORTS = [
  JoseRegistry,
  JoseEvents,
  Store,
  KeyRepository,
  Revocations,
  DpopVerifier,
  ...GUARD_EXPORTS,
  ServiceContainer,
  Features,
  SERVICE_CONTEXT,
];
