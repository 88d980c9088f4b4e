import type { Type } from '@nestjs/common';
import type { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { configError } from '../../common/errors.js';
import type { SafetyWarnings } from '../../context/safety-warnings.js';
import { type Handler, isOn, type Route } from '../discovery.js';
import type { GuardCoverage } from '../guard/guard-coverage.js';
import { isRefusal, type RefusalFilter } from '../guard/refusal.filter.js';
import { hasJwtGuard, isDecorated, readRouteRules } from '../guard/route-rules.js';
import { graphqlOptionsOf, nestHasChanged, type NestModule } from '../internals.js';
import { closeFields } from './closed-fields.js';
import { trackSource } from './context-source.js';
import { GraphqlRefusal, type Translate, translateErrors } from './graphql-errors.js';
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

/** Readies each `GraphQLModule` for the guard. */
export class GraphqlSetup {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly coverage: GuardCoverage,
    private readonly filter: RefusalFilter,
    private readonly adapterHost: HttpAdapterHost,
    private readonly warnings: SafetyWarnings,
  ) {}

  /** Call it before they start. Nest starts a global module before them. */
  prepare(all: readonly Handler[]): void {
    for (const module of this.modules.values()) {
      const options: GraphqlOptions | null | undefined = graphqlOptionsOf(module);
      if (options === null) this.#stopIfGuarded(all);
      // A gateway runs no resolver of the app's, and that of Mercurius refuses `transformSchema`.
      if (!options || 'gateway' in options) continue;
      // Only a `context` function is shown the reply there, which a refusal's headers need.
      if (this.#isApolloOnFastify(options)) options.context ??= () => ({});
      const included = this.#modulesOf(options.include);
      const handlers = all.filter((handler) => included.has(handler.module));
      const unguarded = this.#reportUnguarded(options, handlers);
      const inherits = (field: string): boolean =>
        options.inheritResolversFromInterfaces === true &&
        !handlers.some(({ routes }) => routes.some(({ route }) => route === field));
      wrapOptions(options, {
        before: (schema) =>
          unguarded.forEach((problem, handler) => closeFields(schema, handler, problem, inherits)),
        after: (schema) => this.#adapt(schema, handlers),
      });
    }
  }

  #isApolloOnFastify({ driver }: GraphqlOptions): boolean {
    const isApollo = driver !== undefined && 'registerFastify' in driver.prototype;
    return isApollo && this.adapterHost.httpAdapter?.getType() === 'fastify';
  }

  /** Without the options, nothing shows whether Nest runs guards on field resolvers. */
  #stopIfGuarded(handlers: readonly Handler[]): void {
    const guarded = handlers.find((each) => isOn('graphql', each) && this.coverage.policyOf(each));
    if (guarded) throw configError(guarded.name, nestHasChanged('the guard may not reach it'));
  }

  #adapt(schema: Schema, handlers: Handler[]): void {
    const translate: Translate = (error) =>
      isRefusal(error) ? new GraphqlRefusal(this.filter.refuse(error), error) : error;
    fenceSubscriptions(schema, translate);
    const names = handlers
      .flatMap(({ routes }) => routes.filter(({ transport }) => transport === 'graphql'))
      .map(({ route }) => route.slice(route.indexOf('.') + 1));
    translateErrors(schema, new Set([...names, '_entities']), translate);
  }

  /** Gives the guarded handlers that no guard will reach, and with which the app may still start. */
  #reportUnguarded(options: GraphqlOptions, handlers: Handler[]): Map<Handler, string> {
    const unguarded = new Map<Handler, string>();
    for (const handler of handlers.filter((each) => isOn('graphql', each))) {
      const problem = this.coverage.whyUnbound(handler);
      if (problem) unguarded.set(handler, problem);
    }
    const runsGuards = options.fieldResolverEnhancers?.includes('guards');
    for (const handler of runsGuards ? [] : this.#skippedByNest(handlers)) {
      const problem = `is guarded, but Nest would run no guard on it. ${CURE}.`;
      // An app with a factory's or a value's resolver has always started.
      if (!handler.isCustom) throw configError(handler.name, problem);
      unguarded.set(handler, problem);
    }
    for (const [{ name }, problem] of unguarded)
      this.warnings.add(name, `${problem} Until then it refuses every call.`);
    return unguarded;
  }

  /** Unless it is told to, Nest runs no guard at all on field and reference resolvers. */
  #skippedByNest(handlers: Handler[]): Handler[] {
    const guarded = (kind: Route['resolves']): Handler[] =>
      handlers
        .filter(({ routes }) => routes.some(({ resolves }) => resolves === kind))
        .filter(
          ({ type, method, name }) =>
            this.coverage.covers(type, method) && readRouteRules(type, method, name),
        );
    // In Nest, a global guard or a class's `@UseGuards` makes no promise about field resolvers.
    const isRequired = ({ type, method }: Handler): boolean =>
      isDecorated(type) || hasJwtGuard(method);
    const fields = guarded('field');
    // A client reaches a reference resolver directly, with no guarded query above it.
    const skipped = [...fields.filter(isRequired), ...guarded('reference')];
    // Any other stops the start-up, with a message of its own.
    if (skipped.every(({ isCustom }) => isCustom))
      this.#warnOfOpenFields(fields.filter((field) => !isRequired(field)));
    return skipped;
  }

  #warnOfOpenFields(fields: Handler[]): void {
    if (fields.length === 0) return;
    const names = [...new Set(fields.map(({ name }) => name))].join(', ');
    const problem = `The guard does not run on field resolvers, which are as open as the queries that lead to them: ${names}. ${CURE}, or mark them @Anonymous().`;
    this.warnings.add('', problem);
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

/**
 * Apps that are made from one module class share its options, which must be wrapped only once.
 * So this outlives each app.
 */
const latestAdapters = new WeakMap<object, Adapters>();

function wrapOptions(options: GraphqlOptions, adapters: Adapters): void {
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
