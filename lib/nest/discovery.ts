import { isProxy } from 'node:util/types';
import { RequestMethod, type Type } from '@nestjs/common';
import { DiscoveryService, MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { toList } from '../common/lists.js';
import { METADATA, metadataOf, type NestModule } from './internals.js';

// The one list of an app's handlers. It follows Nest's explorers, which go by a provider's instance.

export interface Method {
  name: string;
}

/** A controller or provider. Until Nest has made it, a class has a blank instance. */
export interface Host {
  module: NestModule;
  type: Type;
  instance: object;
  role: 'controller' | 'gateway' | 'provider';
  /** True for what a factory or a value provides. */
  isCustom: boolean;
}

/** One way in which calls reach a handler. */
export interface Route {
  transport: 'http' | 'graphql' | 'ws' | 'rpc';
  route: string;
  /** Set on HTTP: the controller's path and the handler's. */
  path?: string;
  /** Set for a GraphQL resolver that is not on a root type. */
  resolves?: 'field' | 'reference' | 'type';
}

/** A method that has a route, or only decorators: a library may have a transport of its own. */
export interface Handler extends Host {
  key: string;
  method: Method;
  /** `Class.method`. */
  name: string;
  routes: Route[];
}

const ROOT_TYPES: unknown[] = ['Query', 'Mutation', 'Subscription'];

/** What a factory provides is missing until the life-cycle hooks run. */
export function hostsIn(modules: ModulesContainer): Host[] {
  const discovery = new DiscoveryService(modules);
  const controllers = new Set(discovery.getControllers());
  return [...controllers, ...discovery.getProviders()].flatMap((wrapper): Host | [] => {
    const { host: module, isNotMetatype: isCustom } = wrapper;
    const instance: unknown = wrapper.instance;
    if (!module || typeof instance !== 'object' || instance === null) return [];
    const type = classOf(instance);
    if (typeof type !== 'function') return [];
    // Nest connects no gateway that a factory or a value provides.
    const isGateway = !isCustom && Reflect.hasMetadata(METADATA.isGateway, type);
    const role = controllers.has(wrapper) ? 'controller' : isGateway ? 'gateway' : 'provider';
    return { module, type, instance, role, isCustom };
  });
}

/** Whether Nest makes instances on demand. Ask once all providers exist: Nest keeps its answer. */
export function isScoped(wrapper: {
  isDependencyTreeStatic(): boolean;
  isTransient: boolean;
}): boolean {
  return !wrapper.isDependencyTreeStatic() || wrapper.isTransient;
}

export function gatewaysIn(modules: ModulesContainer): Host[] {
  return hostsIn(modules).filter(({ role }) => role === 'gateway');
}

/** Inherited ones too. A class that is provided twice has each handler twice. */
export function handlersIn(modules: ModulesContainer): Handler[] {
  const scanner = new MetadataScanner();
  return hostsIn(modules).flatMap((host) => {
    const parent = Reflect.getPrototypeOf(host.instance);
    // A proxy in that place may refuse to list its members, or be its own parent.
    const prototype = (isProxy(parent) ? host.type.prototype : parent) as Record<string, Method>;
    return scanner.getAllMethodNames(prototype).flatMap((key) => {
      const method = prototype[key] as Method;
      const routes = routesOf(host, method, key);
      if (routes.length === 0 && Reflect.getOwnMetadataKeys(method).length === 0) return [];
      return { ...host, key, method, name: `${host.type.name}.${key}`, routes };
    });
  });
}

export function isOn(transport: Route['transport'], { routes }: Handler): boolean {
  return routes.some((route) => route.transport === transport);
}

/** A proxy for something of a request may throw outside one. Nest can find no handler on that. */
function classOf(instance: object): Type | undefined {
  try {
    return Reflect.getPrototypeOf(instance)?.constructor as Type | undefined;
  } catch {
    return undefined;
  }
}

function routesOf({ type, role }: Host, method: Method, key: string): Route[] {
  if (role === 'controller') return [...httpRoutes(type, method), ...rpcRoutes(method)];
  return [...(role === 'gateway' ? wsRoutes(method) : []), ...graphqlRoutes(type, method, key)];
}

function httpRoutes(type: Type, method: Method): Route[] {
  const verb =
    RequestMethod[metadataOf<RequestMethod>(METADATA.method, method) ?? RequestMethod.GET];
  return toList(metadataOf<string>(METADATA.path, type) ?? '').flatMap((base) =>
    toList(metadataOf<string>(METADATA.path, method)).map((end) => {
      const path = joinRoute(base, end);
      return { transport: 'http', route: `${verb} ${path}`, path };
    }),
  );
}

export function joinRoute(...parts: (string | undefined)[]): string {
  return `/${parts.join('/').split('/').filter(Boolean).join('/')}`;
}

function rpcRoutes(method: Method): Route[] {
  const patterns = toList(metadataOf(METADATA.pattern, method));
  return patterns.map((pattern) => ({ transport: 'rpc', route: textOf(pattern) }));
}

function wsRoutes(method: Method): Route[] {
  if (!metadataOf(METADATA.isMessageHandler, method)) return [];
  return [{ transport: 'ws', route: textOf(metadataOf(METADATA.message, method)) }];
}

function graphqlRoutes(type: Type, method: Method, key: string): Route[] {
  const owner = metadataOf(METADATA.resolverType, method) ? method : type;
  const parent = metadataOf<string>(METADATA.resolverType, owner);
  if (parent === undefined) return [];
  const isReference = metadataOf(METADATA.isReferenceResolver, method);
  const isRoot = ROOT_TYPES.includes(parent);
  // In a root type's resolver every method counts, unless a class only shares that type's name.
  const isImplied = isRoot && !metadataOf(METADATA.resolverTypeReference, owner);
  if (!isImplied && !isReference && !metadataOf(METADATA.isFieldResolver, method)) return [];
  const field = isReference
    ? '__resolveReference'
    : metadataOf(METADATA.resolverName, method) || key;
  const resolves = key === '__resolveType' ? 'type' : isReference ? 'reference' : 'field';
  return [{ transport: 'graphql', route: `${parent}.${field}`, ...(!isRoot && { resolves }) }];
}

function textOf(pattern: unknown): string {
  return typeof pattern === 'string' ? pattern : JSON.stringify(pattern);
}
