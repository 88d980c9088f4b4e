import { type CanActivate, HttpException, type Type, UseGuards } from '@nestjs/common';
import {
  ApplicationConfig,
  BaseExceptionFilter,
  ExternalContextCreator,
  type ModulesContainer,
  NestApplication,
  NestContainer,
} from '@nestjs/core';
import { configError, type JoseError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { requirePeer } from '../common/optional-peer.js';
import { wrapMethod } from './wrap-method.js';

// All that this package needs of Nest and has no public way to get. `docs/reference/nest-internals.md`
// says what an app loses when one of these ways is gone.

export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** For a way that is gone. `loss` completes "so …". */
export function nestHasChanged(loss: string): string {
  return `This version of Nest has changed a part that nestjs-jose relies on, so ${loss}. Update nestjs-jose, or go back to an earlier Nest.`;
}

/** Where the decorators of Nest's packages keep their arguments. */
export const METADATA = {
  guards: '__guards__',
  filters: '__exceptionFilters__',
  interceptors: '__interceptors__',
  catches: '__filterCatchExceptions__',
  path: 'path',
  method: 'method',
  version: '__version__',
  modulePath: '__module_path__',
  isSse: '__sse__',
  pattern: 'microservices:pattern',
  isGateway: 'websockets:is_gateway',
  isMessageHandler: 'websockets:message_mapping',
  message: 'message',
  resolverType: 'graphql:resolver_type',
  resolverTypeReference: 'graphql:resolver_type_reference',
  resolverName: 'graphql:resolver_name',
  isFieldResolver: 'graphql:resolve_property',
  isReferenceResolver: 'graphql:resolve_reference',
  apiSecurity: 'swagger/apiSecurity',
  apiOperation: 'swagger/apiOperation',
  apiParameters: 'swagger/apiParameters',
  apiResponse: 'swagger/apiResponse',
  parameters: 'self:paramtypes',
  properties: 'self:properties_metadata',
  optionalParameters: 'optional:paramtypes',
  optionalProperties: 'optional:properties_metadata',
} as const;

export function metadataOf<Value = string>(key: string, target: object): Value | undefined {
  return Reflect.getMetadata(key, target) as Value | undefined;
}

type EnhancerKind = 'guard' | 'filter' | 'interceptor';

/** What `@UseGuards` or its like names on a class or a method. Inherited ones too. */
export function enhancersOf(kind: `${EnhancerKind}s`, target: object): unknown[] {
  return metadataOf<unknown[]>(METADATA[kind], target) ?? [];
}

/** If they could not be read, `@Anonymous()` on a class would open a handler that has a guard. */
export function assertGuardsAreReadable(): void {
  const guard = { canActivate: () => false };
  @UseGuards(guard)
  class Probe {}
  if (enhancersOf('guards', Probe).includes(guard)) return;
  throw configError('JoseModule', nestHasChanged('it cannot tell which routes are guarded'));
}

/** Has Nest use `instance` wherever a decorator in this module names `token`. False if it cannot. */
export function provideEnhancer(
  module: NestModule,
  kind: EnhancerKind,
  token: Type,
  instance: object,
): boolean {
  if (typeof module.addInjectable !== 'function') return false;
  if (module.injectables.get(token)?.instance !== instance)
    module.addInjectable({ provide: token, useValue: instance }, kind);
  return module.injectables.get(token)?.instance === instance;
}

/**
 * Gives a class or a method an enhancer ahead of its own, where a global one will not do. Metadata
 * outlives the app, so it names `placeholder`, which does nothing in an app that gives no instance.
 */
export function addEnhancer(
  module: NestModule,
  target: object,
  kind: EnhancerKind,
  placeholder: Type,
  instance: object,
): boolean {
  if (!provideEnhancer(module, kind, placeholder, instance)) return false;
  const own = enhancersOf(`${kind}s`, target);
  if (!own.includes(placeholder))
    Reflect.defineMetadata(METADATA[`${kind}s`], [placeholder, ...own], target);
  return true;
}

/**
 * Calls back when all providers exist, and before Nest connects a gateway. No life-cycle hook runs
 * then, but Nest asks this app's config for its adapter. Gives the function that stops listening.
 */
export function beforeGatewaysConnect(config: ApplicationConfig, callback: () => void): () => void {
  if (typeof config.getIoAdapter !== 'function') return () => {};
  return wrapMethod<() => unknown>(config, 'getIoAdapter', (original) => () => {
    callback();
    return original.call(config);
  });
}

/**
 * Puts a new guard first on each handler that Nest binds with this app's config. A hybrid app's
 * microservice may have a config of its own, and nothing else tells which one a message came under.
 */
export function addGuardAtBinding(config: ApplicationConfig, create: () => CanActivate): void {
  wrapMethod<() => CanActivate[]>(config, 'getGlobalGuards', (original) => () => [
    create(),
    ...original.call(config),
  ]);
}

/**
 * Passes what a handler returns through `map`. Nest calls a handler with `apply`, so the function,
 * which guards compare and read metadata from, stays the app's own. Gives the function that undoes it.
 */
export function mapResultsOf(handler: object, map: (result: unknown) => unknown): () => void {
  type Apply = (instance: unknown, input: unknown[]) => unknown;
  return wrapMethod<Apply>(
    handler,
    'apply',
    (original) => (instance, input) => map(original.call(handler, instance, input)),
  );
}

/** Whether a filter leaves the errors that it does not know to one of Nest's base filters. */
export function baseFilterOf(filter: object): 'http' | 'ws' | 'rpc' | undefined {
  const parent = Reflect.getPrototypeOf(filter);
  if (!Object.hasOwn(filter, 'handleUnknownError'))
    return parent ? baseFilterOf(parent) : undefined;
  if (filter === BaseExceptionFilter.prototype) return 'http';
  // By name, since these two belong to optional peers.
  if (filter.constructor.name === 'BaseWsExceptionFilter') return 'ws';
  return filter.constructor.name === 'BaseRpcExceptionFilter' ? 'rpc' : undefined;
}

/** The options of a `GraphQLModule`: undefined for another module, and null if they cannot be found. */
export function graphqlOptionsOf({ metatype, providers }: NestModule): object | null | undefined {
  const options = providers.get('GqlModuleOptions')?.instance as object | undefined;
  return options ?? (metatype?.name === 'GraphQLModule' ? null : undefined);
}

/** Where Nest looks for a resolver's guards. That is not in a module that has only an alias of it. */
export function moduleOfResolver(
  modules: readonly NestModule[],
  { module, type, instance }: { module: NestModule; type: Type; instance: object },
): NestModule | undefined {
  // Older versions look only in a module that has the class as a token.
  if (!('getHostModuleKey' in ExternalContextCreator.prototype))
    return modules.find(({ providers }) => providers.has(type));
  return [module, ...modules].find(({ providers }) =>
    [...providers.values()].some((each) => !each.isAlias && each.instance === instance),
  );
}

/** Whether `Test.createTestingModule` made this app. In doubt it is a real one, which takes no stub. */
export function isTestingModule(modules: ModulesContainer): boolean {
  return [...modules.values()].some(({ metatype }) => metatype?.name === 'RootTestModule');
}

/** `IntrinsicException`, which Nest does not log. Nest 10 has none, and there this is `Error`. */
export const QuietError = Object.getPrototypeOf(HttpException) as ErrorConstructor;

export const IS_NEST_10 = QuietError === Error;

/** The app's modules, from the `this` of a provider's factory. Empty if they cannot be reached. */
export function modulesAround(factoryThis: unknown): NestModule[] {
  const wrapper = factoryThis as { host?: { container?: { getModules?(): ModulesContainer } } };
  return [...(wrapper?.host?.container?.getModules?.().values() ?? [])];
}

/** One token that a provider, controller, enhancer or middleware asks for. */
export interface Injection {
  consumer: string;
  token: unknown;
  isOptional: boolean;
}

/** Nest's record of a provider. */
interface Wrapper {
  name: unknown;
  metatype: object | null;
  inject?: readonly unknown[] | null;
}

export function injectionsIn(module: NestModule): Injection[] {
  const { providers, controllers, injectables, middlewares } = module;
  return [providers, controllers, injectables, middlewares]
    .flatMap((group): Wrapper[] => [...group.values()])
    .flatMap((wrapper) =>
      tokensOf(wrapper).map(([token, isOptional]) => ({
        consumer: String(wrapper.name),
        token,
        isOptional,
      })),
    );
}

function tokensOf({ metatype, inject }: Wrapper): [token: unknown, isOptional: boolean][] {
  if (inject || typeof metatype !== 'function') {
    return (inject ?? []).map((each) =>
      isObject(each) && 'token' in each
        ? [each.token, Boolean(each.optional)]
        : [resolved(each), false],
    );
  }
  const read = <T>(key: string): T[] => metadataOf<T[]>(key, metatype) ?? [];
  const optional = [...read(METADATA.optionalParameters), ...read(METADATA.optionalProperties)];
  // By the index of a parameter, or the key of a property. `@Inject` overrules a declared type.
  const tokens = new Map<unknown, unknown>(read('design:paramtypes').entries());
  for (const { index, param } of read<{ index: number; param: unknown }>(METADATA.parameters))
    tokens.set(index, param);
  for (const { key, type } of read<{ key: unknown; type: unknown }>(METADATA.properties))
    tokens.set(key, type);
  return [...tokens].map(([place, token]) => [resolved(token), optional.includes(place)]);
}

function resolved(token: unknown): unknown {
  return (token as { forwardRef?(): unknown } | undefined)?.forwardRef?.() ?? token;
}

type ExceptionName = keyof typeof PACKAGES;
type ExceptionClass = new (body: object) => Error;

/** Runs the guards of a gateway's or a microservice's handler. */
interface ContextCreator {
  createGuardsFn(guards: object[], host: object, handler: object): (args: []) => Promise<void>;
}

/** Where an app keeps what it has loaded of the two packages. Nest 12 loads them on demand. */
interface AppInternals {
  loadSocketModule?(): Promise<void>;
  loadMicroservicesModule?(): Promise<void>;
  socketModule: { getContextCreator(container: object, config: object): ContextCreator };
  microservicesModule: {
    register(container: object, inspector: undefined, config: object, options: object): void;
    listenersController: { contextCreator: ContextCreator };
  };
}

const PACKAGES = { WsException: '@nestjs/websockets', RpcException: '@nestjs/microservices' };
/** A package has one such class, whichever app asks. */
const classes: Partial<Record<ExceptionName, Promise<ExceptionClass>>> = {};

/** Nest sends the body to the client. The cause is for the app's exception filters. */
export async function peerException(
  name: ExceptionName,
  body: object,
  cause: JoseError,
): Promise<Error> {
  const Exception = await (classes[name] ??= borrowClass(name).catch(
    () => requirePeer<Record<ExceptionName, ExceptionClass>>(PACKAGES[name], name)[name],
  ));
  return Object.defineProperty(new Exception(body), 'cause', { value: cause, writable: true });
}

/**
 * No import of an optional peer suits every bundler: a computed name is left out of the bundle, and
 * webpack warns of a literal one that is missing. Nest has loaded the peer already, and throws this
 * very class when a guard says no, so an empty app is made to do that once.
 */
export async function borrowClass(name: ExceptionName): Promise<ExceptionClass> {
  const creator = await contextCreatorFor(name);
  const runGuards = creator.createGuardsFn([{ canActivate: () => false }], {}, () => {});
  const thrown: unknown = await runGuards([]).catch((error: unknown) => error);
  if (thrown instanceof Error && 'getError' in thrown) return thrown.constructor as ExceptionClass;
  throw new Error(`Nest threw no ${name}.`, { cause: thrown });
}

async function contextCreatorFor(name: ExceptionName): Promise<ContextCreator> {
  const config = new ApplicationConfig();
  const container = new NestContainer(config);
  const noServer = { initHttpServer() {}, getHttpServer() {} };
  const app = Reflect.construct(NestApplication, [container, noServer, config]) as AppInternals;
  if (name === 'WsException') {
    await app.loadSocketModule?.();
    return app.socketModule.getContextCreator(container, config);
  }
  await app.loadMicroservicesModule?.();
  app.microservicesModule.register(container, undefined, config, {});
  return app.microservicesModule.listenersController.contextCreator;
}
