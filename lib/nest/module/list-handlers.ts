import type { INestApplicationContext, Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { SECOND } from '../../common/duration.js';
import { configError } from '../../common/errors.js';
import { entryOf } from '../../common/maps.js';
import type { Policy } from '../../requests/call.js';
import type { Demand } from '../../requests/authorization.js';
import type { DpopMode } from '../../requests/request-options.js';
import type { TokenFinder } from '../../requests/token-finder.js';
import { gatewaysIn, handlersIn } from '../discovery.js';
import type { RoutePolicies } from '../guard/route-policies.js';
import { graphqlOptionsOf } from '../internals.js';
import { Gateways } from '../websockets/gateways.js';
import { coverageOf } from './app-coverage.js';

/** One handler, and what `JwtGuard` demands of its callers. What it does not demand is left out. */
export interface HandlerAccess {
  /** How calls reach it. `rpc` is any microservice. */
  transport: 'http' | 'graphql' | 'ws' | 'rpc';
  /** `Class.method`, or a gateway's name for its connections. */
  handler: string;
  /** As its decorators have it: `GET /orders`, `Query.orders`, an event, a pattern, or `(connection)`. */
  route: string;
  /** Whether it needs a token. `open` looks at none. */
  access: 'open' | 'optional' | 'required';
  /** The loaders whose tokens it takes. */
  loaders?: string[];
  /** The loaders whose tokens it needs as well. */
  also?: string[];
  /** One entry for each decorator that asks for scopes. All must hold. */
  scopes?: Demand[];
  /** One entry for each decorator that asks for roles. All must hold. */
  roles?: Demand[];
  /** The kinds of login that will do. */
  acr?: string[];
  /** In seconds. */
  maxLoginAge?: number;
  /** Whether it demands or allows DPoP-bound tokens. */
  dpop?: DpopMode;
}

/**
 * Lists an app's handlers on every transport, with what `JwtGuard` demands at each, in a stable
 * order. Call it after `app.init()`.
 *
 * @example
 * const open = listHandlers(app).filter(({ access }) => access === 'open');
 * expect(open.map(({ route }) => route)).toEqual(['GET /health']);
 */
export function listHandlers(app: INestApplicationContext): HandlerAccess[] {
  const coverage = coverageOf(app, 'listHandlers');
  if (!coverage)
    throw configError('listHandlers', 'needs an app that has started, not one in preview mode.');
  const { policies } = coverage;
  const modules = app.get(ModulesContainer);
  const guardsFields = guardsFieldResolvers(modules);
  // A class may be provided twice, and two classes may share a name.
  const byType = new Map<Type, Map<string, HandlerAccess>>();
  const add = (type: Type, entry: HandlerAccess): unknown =>
    entryOf(byType, type, () => new Map()).set(JSON.stringify(entry), entry);
  for (const { type, instance } of gatewaysIn(modules)) {
    const access = accessOf(app.get(Gateways).handshakePolicyOf(instance), policies);
    add(type, { transport: 'ws', handler: type.name, route: '(connection)', ...access });
  }
  for (const { type, method, name, routes } of handlersIn(modules)) {
    for (const { transport, route, resolves } of routes) {
      const runsGuards = !resolves || (guardsFields && resolves !== 'type');
      const policy = runsGuards ? coverage.policyOf({ type, method }) : null;
      add(type, { transport, handler: name, route, ...accessOf(policy, policies) });
    }
  }
  const list = [...byType.values()].flatMap((entries) => [...entries.values()]);
  const keyOf = ({ transport, route, handler }: HandlerAccess): string =>
    [transport, handler, route].join(' ');
  return list.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
}

function guardsFieldResolvers(modules: ModulesContainer): boolean {
  return [...modules.values()]
    .flatMap((module) => graphqlOptionsOf(module) ?? [])
    .every((options: { fieldResolverEnhancers?: string[] }) =>
      options.fieldResolverEnhancers?.includes('guards'),
    );
}

function accessOf(
  policy: Policy | null | undefined,
  policies: RoutePolicies,
): Omit<HandlerAccess, 'transport' | 'handler' | 'route'> {
  if (!policy) return { access: 'open' };
  const { finder, also, scopes, roles, stepUp: { acr, maxLoginAge } = {}, dpop } = policy;
  const namesOf = ({ loaders }: TokenFinder): string[] =>
    loaders.map((each) => policies.nameOf(each));
  // Copies, since the guard goes on using the policy.
  const copyOf = ({ allOf, anyOf }: Demand): Demand => ({
    ...(allOf && { allOf: [...allOf] }),
    ...(anyOf && { anyOf: [...anyOf] }),
  });
  return {
    access: policy.optional ? 'optional' : 'required',
    loaders: namesOf(finder),
    ...(also.length > 0 && { also: also.flatMap(namesOf) }),
    ...(scopes.length > 0 && { scopes: scopes.map(copyOf) }),
    ...(roles.length > 0 && { roles: roles.map(copyOf) }),
    ...(acr && { acr: [...acr] }),
    ...(maxLoginAge && { maxLoginAge: maxLoginAge / SECOND }),
    ...(dpop && { dpop }),
  };
}
