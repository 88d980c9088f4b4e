import type { Type } from '@nestjs/common';
import { configError } from '../../common/errors.js';
import { entryOf } from '../../common/maps.js';
import { providerToken } from '../../common/provider-tokens.js';
import type { TokenLocation } from '../../common/request-view.js';
import type { Container, ServiceContext } from '../../context/service-context.js';
import type { Policy } from '../../requests/call.js';
import {
  type Extractor,
  extractorOf,
  MESSAGE_EXTRACTOR,
  ownLocationsOf,
} from '../../requests/extractors.js';
import { TokenFinder } from '../../requests/token-finder.js';
import type { TokenLoader } from '../../tokens/jwt/token-loader.js';
import type { Method } from '../discovery.js';
import { guardSchema, type GuardSettings } from './guard-options.js';
import { readRouteRules, type RouteRules } from './route-rules.js';
import type { TestOverrides } from './test-overrides.js';

const LOADER_KINDS = ['jwt_loader', 'opaque_loader'] as const;

/** Turns the decorators of each route into its policy, once. */
export class RoutePolicies {
  readonly settings: GuardSettings;
  readonly #policies = new WeakMap<object, WeakMap<Method, Policy | null>>();
  readonly #finders = new Map<string, TokenFinder>();
  readonly #loaders = new Map<string, TokenLoader>();
  readonly #names = new Map<TokenLoader, string>();
  readonly #container: Container;

  constructor(
    given: GuardSettings | undefined,
    private readonly context: ServiceContext,
    private readonly overrides: TestOverrides | null,
  ) {
    const settings = (this.settings = given ?? guardSchema.parse({}));
    this.#container = context.container as Container;
    if (!settings.global && !settings.loaders) return;
    // Only the names: the loaders' providers are not made yet.
    for (const name of this.#defaultLoaders('guard.loaders'))
      context.at('guard.loaders').lookUp(LOADER_KINDS, name);
  }

  /** Gives null for an anonymous route. */
  of(type: Type, handler: Method): Policy | null {
    const known = this.#policies.get(type)?.get(handler);
    if (known !== undefined) return known;
    const name = `${type.name}.${handler.name}`;
    const rules = readRouteRules(type, handler, name);
    const policy = rules ? this.compile(name, rules) : null;
    entryOf(this.#policies, type, () => new WeakMap()).set(handler, policy);
    return policy;
  }

  /** `path` is how an error names these rules. */
  compile(
    name: string,
    { loaders, also, tokenFrom, warnings, ...rules }: RouteRules,
    path = `${name} @Authenticate`,
  ): Policy {
    for (const problem of warnings) this.context.environment.warnings.add(path, problem);
    const finder = this.#finderOf(loaders ?? this.#defaultLoaders(path), tokenFrom, path);
    const others = also.map((loader) => this.#alsoFinderOf(loader, `${path}.also`));
    checkOpaqueLocations([finder, ...others], `${path}.also`);
    return {
      ...rules,
      name,
      dpop: rules.dpop ?? this.settings.dpop,
      endStreams: rules.endStreams ?? this.settings.endStreams ?? false,
      finder,
      also: others,
    };
  }

  /** The name under which routes know a loader. */
  nameOf(loader: TokenLoader): string {
    return this.#names.get(loader) ?? '';
  }

  #defaultLoaders(path: string): readonly string[] {
    if (this.settings.loaders) return this.settings.loaders;
    const byKind = LOADER_KINDS.map((kind) => this.#container.namesOf(kind));
    const names = byKind.find(({ length }) => length > 0) ?? [];
    if (names.length === 1) return names;
    const advice =
      names.length > 0
        ? `Set guard.loaders, or name one of: ${byKind.flat().join(', ')}.`
        : 'Add one to jwt.loaders.';
    throw configError(path, `names no loader. ${advice}`);
  }

  /** Routes with the same loaders and locations share a finder, and so one verification in a GraphQL request. */
  #finderOf(
    names: readonly string[],
    tokenFrom: readonly TokenLocation[] | undefined,
    path: string,
  ): TokenFinder {
    const loaders = [...new Set(names)].map((name) => this.#loaderOf(name, path));
    const locationsOf = (loader: TokenLoader): readonly TokenLocation[] =>
      tokenFrom ?? ownLocationsOf(loader) ?? this.settings.tokenFrom;
    const hasRivals = loaders.filter(({ routing }) => routing.isOpaque).length > 1;
    const extractorsOf = (loader: TokenLoader): Extractor[] => {
      const { tokenHeader, isOpaque } = loader.routing;
      const extractors = locationsOf(loader).map(extractorOf);
      const after = locationsOf(loader).indexOf('authorization');
      if ((tokenHeader && !tokenFrom) || (isOpaque && hasRivals && after === -1)) return extractors;
      // A socket's or a message's own token ranks with the header that it stands in for.
      return extractors.toSpliced(
        after === -1 ? extractors.length : after + 1,
        0,
        MESSAGE_EXTRACTOR,
      );
    };
    const create = (): TokenFinder =>
      new TokenFinder(loaders, extractorsOf, this.settings.severalTokens, path);
    if (tokenFrom?.some((location) => typeof location === 'function')) return create();
    return this.#shared([names, tokenFrom], create);
  }

  #alsoFinderOf(name: string, path: string): TokenFinder {
    const loader = this.#loaderOf(name, path);
    const extractors = ownLocationsOf(loader)?.map(extractorOf);
    if (extractors)
      return this.#shared(
        name,
        () => new TokenFinder([loader], () => extractors, this.settings.severalTokens, path),
      );
    throw configError(
      path,
      `needs loaders with a tokenHeader, and "${name}" has none. A tokenFrom will do too.`,
    );
  }

  #shared(identity: unknown, create: () => TokenFinder): TokenFinder {
    return entryOf(this.#finders, JSON.stringify(identity), create);
  }

  #loaderOf(name: string, path: string): TokenLoader {
    const loader = this.#loaders.get(name) ?? this.#findLoader(name, path);
    this.#loaders.set(name, loader);
    this.#names.set(loader, name);
    return loader;
  }

  #findLoader(name: string, path: string): TokenLoader {
    const own = this.context.at(path).lookUp(LOADER_KINDS, name) as TokenLoader;
    const kinds = LOADER_KINDS.filter((kind) => this.#container.namesOf(kind).includes(name));
    if (kinds.length > 1)
      throw configError(path, `"${name}" names both a JWT loader and an opaque one. Rename one.`);
    return this.overrides?.loader(providerToken(kinds[0] ?? 'jwt_loader', name), own) ?? own;
  }
}

/** Each finder verifies what it finds, so a resolver would be shown the token of another loader. */
function checkOpaqueLocations(finders: readonly TokenFinder[], path: string): void {
  const extractors = finders.flatMap((finder) => finder.extractors);
  const isShared = (extractor: Extractor): boolean =>
    extractors.some((other) => other !== extractor && other.id === extractor.id);
  const ofOpaque = extractors.filter(({ router }) =>
    router.loaders.some((each) => each.routing.isOpaque),
  );
  if (ofOpaque.some(isShared)) {
    throw configError(
      path,
      "has an opaque loader that reads the place of another loader's token. Give each its own tokenFrom.",
    );
  }
}
