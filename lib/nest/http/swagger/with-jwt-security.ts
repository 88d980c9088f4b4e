import type { INestApplicationContext, Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { isObject, type JsonObject } from '../../../common/json.js';
import { Authenticator } from '../../guard/authenticator.js';
import { handlersIn, isOn, type Method } from '../../transports/app-scan.js';
import { GuardReach } from '../../transports/guard-reach.js';
import { API_SECURITY, BEARER_MARK } from './bearer-mark.js';
import { type SecurityRequirement, SecuritySchemes } from './security-schemes.js';

const LABEL = 'nestjs-jose label ';

/** The parts of an OpenAPI document that `withJwtSecurity` writes to. */
export interface OpenApiDocument {
  /** The operations, by path. */
  paths: object;
  /** The operations of webhooks. */
  webhooks?: object;
  /** Gets the schemes that the routes use. */
  components?: { securitySchemes?: object };
}

/**
 * Makes an OpenAPI document in which each route shows the token that the guard asks of it.
 *
 * @example
 * const document = withJwtSecurity(app, () => SwaggerModule.createDocument(app, config));
 * SwaggerModule.setup('docs', app, document);
 */
export function withJwtSecurity<Document extends OpenApiDocument>(
  app: INestApplicationContext,
  createDocument: () => Document,
): Document {
  const authenticator = app.get(Authenticator);
  const reach = app.get(GuardReach);
  const schemes = new SecuritySchemes();
  const routes = handlersIn(app.get(ModulesContainer).values())
    .filter((handler) => isOn('http', handler))
    .map(({ type, method }): [Type, Method] => [type, method]);
  const targets = [...new Set(routes.flat())];
  const document = whileLabelled(targets, createDocument);

  for (const operation of operationsIn([document.paths, document.webhooks])) {
    const found = (operation.security ?? []) as SecurityRequirement[];
    const labelled = found.flatMap((requirement) => targets[labelOf(requirement)] ?? []);
    if (labelled.length === 0) continue;
    // Several, where versions of a route share a path.
    const plans = routes
      .filter((route) => route.every((target) => labelled.includes(target)))
      .filter((route) => reach.covers(...route))
      .map(([type, method]) => authenticator.plans.planOf(type, method));
    const handWritten = found.filter((requirement) => labelOf(requirement) < 0);
    if (handWritten.length > 0) operation.security = handWritten;
    else if (plans.length === 0) delete operation.security;
    else
      operation.security = distinct(
        plans.flatMap((plan) => (plan ? schemes.requirementsOf(plan) : [])),
      );
  }
  const securitySchemes = { ...schemes.used, ...document.components?.securitySchemes };
  return Object.assign(document, { components: { ...document.components, securitySchemes } });
}

/**
 * A document does not say which handler an operation came from. So each controller and handler
 * carries a label, dressed as a security requirement, while the document is made.
 */
function whileLabelled<Result>(targets: readonly object[], work: () => Result): Result {
  const before = targets.map((target) => ({
    target,
    own: Reflect.getOwnMetadata(API_SECURITY, target) as unknown,
    inForce: ((Reflect.getMetadata(API_SECURITY, target) ?? []) as unknown[]).filter(
      (each) => each !== BEARER_MARK,
    ),
  }));
  before.forEach(({ target, inForce }, at) =>
    Reflect.defineMetadata(API_SECURITY, [...inForce, { [LABEL + at]: [] }], target),
  );
  try {
    return work();
  } finally {
    for (const { target, own } of before) {
      if (own) Reflect.defineMetadata(API_SECURITY, own, target);
      else Reflect.deleteMetadata(API_SECURITY, target);
    }
  }
}

/** Gives -1 for a real requirement. */
function labelOf(requirement: SecurityRequirement): number {
  const [name = ''] = Object.keys(requirement);
  return name.startsWith(LABEL) ? Number(name.slice(LABEL.length)) : -1;
}

/** At any depth, since unusual methods sit a level further down. */
function operationsIn(nodes: readonly unknown[]): JsonObject[] {
  return nodes
    .filter(isObject)
    .flatMap((node) => (Array.isArray(node.security) ? [node] : operationsIn(Object.values(node))));
}

function distinct(requirements: readonly SecurityRequirement[]): SecurityRequirement[] {
  return [...new Map(requirements.map((each) => [JSON.stringify(each), each])).values()];
}
