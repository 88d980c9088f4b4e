import type { INestApplicationContext, Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { isObject, type JsonObject } from '../../common/json.js';
import { handlersIn, isOn, type Method } from '../discovery.js';
import { BEARER_MARK } from '../guard/guard.decorators.js';
import { METADATA } from '../internals.js';
import { coverageOf, previewCoverageOf } from '../module/app-coverage.js';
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
  const coverage = coverageOf(app, 'withJwtSecurity') ?? previewCoverageOf(app, 'withJwtSecurity');
  const schemes = new SecuritySchemes();
  const routes = handlersIn(app.get(ModulesContainer))
    .filter((handler) => isOn('http', handler))
    .map(({ type, method }): [Type, Method] => [type, method]);
  const targets = [...new Set(routes.flat())];
  const document = whileLabelled(targets, createDocument);

  for (const operation of operationsIn([document.paths, document.webhooks])) {
    const found = (operation.security ?? []) as SecurityRequirement[];
    const labelled = found.flatMap((requirement) => targets[labelOf(requirement)] ?? []);
    if (labelled.length === 0) continue;
    // Several, where versions of a route share a path.
    const policies = routes
      .filter((route) => route.every((target) => labelled.includes(target)))
      .filter((route) => coverage.covers(...route))
      .map(([type, method]) => coverage.policies.of(type, method));
    const handWritten = found.filter((requirement) => labelOf(requirement) < 0);
    if (handWritten.length > 0) operation.security = handWritten;
    else if (policies.length === 0) delete operation.security;
    else
      operation.security = distinct(
        policies.flatMap((policy) => (policy ? schemes.requirementsOf(policy) : [])),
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
    own: Reflect.getOwnMetadata(METADATA.apiSecurity, target) as unknown,
    inForce: ((Reflect.getMetadata(METADATA.apiSecurity, target) ?? []) as unknown[]).filter(
      (each) => each !== BEARER_MARK,
    ),
  }));
  before.forEach(({ target, inForce }, at) =>
    Reflect.defineMetadata(METADATA.apiSecurity, [...inForce, { [LABEL + at]: [] }], target),
  );
  try {
    return work();
  } finally {
    for (const { target, own } of before) {
      if (own) Reflect.defineMetadata(METADATA.apiSecurity, own, target);
      else Reflect.deleteMetadata(METADATA.apiSecurity, target);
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
