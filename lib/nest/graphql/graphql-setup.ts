import { Injectable, type OnModuleInit, type Type } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { configError } from '../../common/errors.js';
import { hasJwtGuard } from '../guard/guard-marks.js';
import { isDecorated, readRouteRules } from '../guard/route-rules.js';
import { ServiceContainer } from '../module/service-container.js';
import {
  type Handler,
  handlersIn,
  isOn,
  type NestModule,
  type Route,
} from '../transports/app-scan.js';
import { EscapedErrors } from '../transports/escaped-errors.js';
import { GuardReach } from '../transports/guard-reach.js';
import { closeFields } from './closed-fields.js';
import { trackSource } from './context-source.js';
import { type Translate, translateErrors } from './graphql-errors.js';
import type { Schema } from './schema.js';
import { fenceSubscriptions } from './subscription-fence.js';

const CURE = "Add fieldResolverEnhancers: ['guards'] to GraphQLModule's options";

/** The options of `GraphQLModule` that matter to the guard. */
interface GraphqlOptions {
  inheritResolversFromInterfaces?: boolean;
  driver?: Type;
  context?: unknown;
  subscriptions?: { 'graphql-ws'?: { context?: unknown } };
  fieldResolverEnhancers?: string[];
  include?: unknown[];
  transformSchema?: (schema: Schema) => Schema | Promise<Schema>;
}

/** Readies each `GraphQLModule` for the guard. Nest starts a global module before them. */
@Injectable()
export class GraphqlSetup implements OnModuleInit {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly reach: GuardReach,
    private readonly container: ServiceContainer,
    private readonly escapedErrors: EscapedErrors,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  onModuleInit(): void {
    for (const module of this.modules.values()) {
      const options = module.providers.get('GqlModuleOptions')?.instance as
        GraphqlOptions | undefined;
      // A gateway runs no resolver of the app's, and that of Mercurius refuses `transformSchema`.
      if (!options || 'gateway' in options) continue;
      // Only a `context` function is shown the reply there, which a refusal's headers need.
      if (this.#isApolloOnFastify(options)) options.context ??= () => ({});
      const handlers = handlersIn(this.#modulesOf(options.include));
      const unguarded = this.#reportUnguarded(options, handlers);
      const inherits = (field: string): boolean =>
        options.inheritResolversFromInterfaces === true &&
        !handlers.some(({ routes }) => routes.some(({ route }) => route === field));
      prepare(options, {
        before: (schema) =>
          unguarded.forEach((problem, handler) => closeFields(schema, handler, problem, inherits)),
        after: (schema) => this.#adapt(schema, options, handlers),
      });
    }
  }

  #isApolloOnFastify({ driver }: GraphqlOptions): boolean {
    const isApollo = driver !== undefined && 'registerFastify' in driver.prototype;
    return isApollo && this.adapterHost.httpAdapter?.getType() === 'fastify';
  }

  #adapt(schema: Schema, { fieldResolverEnhancers }: GraphqlOptions, handlers: Handler[]): void {
    const translate: Translate = (error) => this.escapedErrors.forGraphql(error);
    fenceSubscriptions(schema, translate);
    if (fieldResolverEnhancers?.includes('filters')) return;
    const names = handlers
      .flatMap(({ routes }) => routes.filter(({ resolves }) => resolves === 'field'))
      .map(({ route }) => route.slice(route.indexOf('.') + 1));
    translateErrors(schema, new Set([...names, '_entities']), translate);
  }

  /** Gives the guarded handlers that no guard will reach, and with which the app may still start. */
  #reportUnguarded(options: GraphqlOptions, handlers: Handler[]): Map<Handler, string> {
    const unguarded = new Map<Handler, string>();
    for (const handler of handlers.filter((each) => isOn('graphql', each))) {
      const problem = this.reach.whyUnbound(handler);
      if (problem) unguarded.set(handler, problem);
    }
    const runsGuards = options.fieldResolverEnhancers?.includes('guards');
    for (const handler of runsGuards ? [] : this.#skippedByNest(handlers)) {
      const problem = `is guarded, but Nest would run no guard on it. ${CURE}.`;
      // An app with a factory's or a value's resolver has always started.
      if (!handler.isCustom) throw configError(handler.name, problem);
      unguarded.set(handler, problem);
    }
    const { warnings } = this.container.context.environment;
    for (const [{ name }, problem] of unguarded)
      warnings.add(name, `${problem} Until then it refuses every call.`);
    return unguarded;
  }

  /** Unless it is told to, Nest runs no guard at all on field and reference resolvers. */
  #skippedByNest(handlers: Handler[]): Handler[] {
    const guarded = (kind: Route['resolves']): Handler[] =>
      handlers
        .filter(({ routes }) => routes.some(({ resolves }) => resolves === kind))
        .filter(
          ({ type, method, name }) =>
            this.reach.covers(type, method) && readRouteRules(type, method, name),
        );
    // In Nest, a global guard or a class's `@UseGuards` makes no promise about field resolvers.
    const isDemanded = ({ type, method }: Handler): boolean =>
      isDecorated(type) || hasJwtGuard(method);
    const fields = guarded('field');
    // A client reaches a reference resolver directly, with no guarded query above it.
    const skipped = [...fields.filter(isDemanded), ...guarded('reference')];
    // Any other stops the start-up, with a message of its own.
    if (skipped.every(({ isCustom }) => isCustom))
      this.#warnOfOpenFields(fields.filter((field) => !isDemanded(field)));
    return skipped;
  }

  #warnOfOpenFields(fields: Handler[]): void {
    if (fields.length === 0) return;
    const { warnings } = this.container.context.environment;
    const names = [...new Set(fields.map(({ name }) => name))].join(', ');
    const problem = `The guard does not run on field resolvers, which are as open as the queries that lead to them: ${names}. ${CURE}, or mark them @Anonymous().`;
    warnings.add('', problem);
  }

  #modulesOf(include: readonly unknown[] = []): Set<NestModule> {
    const all = [...this.modules.values()];
    if (include.length === 0) return new Set(all);
    const reached = new Set(all.filter(({ metatype }) => include.includes(metatype)));
    for (const module of reached) for (const imported of module.imports) reached.add(imported);
    return reached;
  }
}

/** What is done to a schema before and after the app's own `transformSchema`. */
type Adapters = Record<'before' | 'after', (schema: Schema) => void>;

/** Apps that are made from one module class share its options, which must be wrapped only once. */
const latestAdapters = new WeakMap<object, Adapters>();

function prepare(options: GraphqlOptions, adapters: Adapters): void {
  const isWrapped = latestAdapters.has(options);
  latestAdapters.set(options, adapters);
  if (isWrapped) return;
  for (const owner of [options, options.subscriptions?.['graphql-ws']]) {
    if (owner?.context) owner.context = trackSource(owner.context);
  }
  const { transformSchema = (schema) => schema } = options;
  options.transformSchema = async (original) => {
    latestAdapters.get(options)?.before(original);
    const schema = await transformSchema(original);
    latestAdapters.get(options)?.after(schema);
    return schema;
  };
}
