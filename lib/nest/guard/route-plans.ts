import type { Type } from '@nestjs/common';
import { configError } from '../../common/errors.js';
import { providerToken } from '../../common/provider-tokens.js';
import type { TokenLocation } from '../../common/request-view.js';
import { ServiceContext } from '../../context/service-context.js';
import type { TokenLoader } from '../../tokens/jwt/token-loader.js';
import { stubbedLoader } from '../../requests/stand-ins.js';
import { TokenGate } from '../../requests/token-gate.js';
import { ownLocationsOf, type Place, placeOf } from '../../requests/token-locations.js';
import type { ServiceContainer } from '../module/service-container.js';
import type { Handler, Method } from '../transports/app-scan.js';
import type { UserProviders } from '../module/user-providers.js';
import type { GuardSettings } from './guard-options.js';
import { messagePlace } from './message-place.js';
import { isDecorated, readRouteRules, type RouteRules } from './route-rules.js';
import { routeWarnings } from './route-warnings.js';

const LOADER_KINDS = ['jwt_loader', 'opaque_loader'] as const;

/** A route's rules with their names resolved: all that the guard needs for a request. */
export interface RoutePlan extends Omit<
  RouteRules,
  'loaders' | 'also' | 'tokenFrom' | 'endStreams' | 'warnings'
> {
  /** For the log: `Class.method`. */
  name: string;
  gate: TokenGate;
  also: readonly TokenGate[];
  endStreams: boolean;
}

/** Works out each route's plan once. */
export class RoutePlans {
  readonly #plans = new WeakMap<object, WeakMap<Method, RoutePlan | null>>();
  readonly #gates = new Map<string, TokenGate>();
  readonly #loaders = new Map<string, TokenLoader>();
  readonly #names = new Map<TokenLoader, string>();
  readonly #inMessage: Place;

  constructor(
    private readonly settings: GuardSettings,
    private readonly container: ServiceContainer,
    private readonly providers: UserProviders,
  ) {
    this.#inMessage = messagePlace(settings.tokenFromMessage);
    if (!settings.global && !settings.loaders) return;
    // Only the names: the loaders' providers, which a test may override, are not made yet.
    for (const name of this.#defaultLoaders('guard.loaders'))
      container.context.at('guard.loaders').lookUp(LOADER_KINDS, name);
  }

  /** Gives null for an anonymous route. */
  planOf(type: Type, handler: Method): RoutePlan | null {
    const ofType = this.#plans.get(type) ?? new WeakMap<Method, RoutePlan | null>();
    let plan = ofType.get(handler);
    if (plan === undefined) {
      const name = `${type.name}.${handler.name}`;
      const rules = readRouteRules(type, handler, name);
      plan = rules ? this.compile(name, rules) : null;
      this.#plans.set(type, ofType.set(handler, plan));
    }
    return plan;
  }

  /** Plans a decorated handler now, so that a misspelt name fails at start-up. */
  check(handler: Handler): void {
    const { type, method } = handler;
    if (isDecorated(type) || isDecorated(method)) this.planOf(type, method);
    for (const [place, problem] of routeWarnings(handler, this.settings.global))
      this.container.context.environment.warnings.add(place, problem);
  }

  /** `path` is how an error names these rules. */
  compile(
    name: string,
    { loaders, also, tokenFrom, warnings, ...rules }: RouteRules,
    path = `${name} @Authenticate`,
  ): RoutePlan {
    for (const problem of warnings) this.container.context.environment.warnings.add(path, problem);
    const gate = this.#gateOf(loaders ?? this.#defaultLoaders(path), tokenFrom, path);
    const others = also.map((loader) => this.#alsoGateOf(loader, `${path}.also`));
    checkOpaquePlaces([gate, ...others], `${path}.also`);
    return {
      ...rules,
      name,
      dpop: rules.dpop ?? this.settings.dpop,
      endStreams: rules.endStreams ?? this.settings.endStreams ?? false,
      gate,
      also: others,
    };
  }

  /** The name under which routes know a loader. */
  nameOf(loader: TokenLoader): string {
    return this.#names.get(loader) ?? '';
  }

  #defaultLoaders(path: string): readonly string[] {
    if (this.settings.loaders) return this.settings.loaders;
    const byKind = LOADER_KINDS.map((kind) => this.container.namesOf(kind));
    const names = byKind.find(({ length }) => length > 0) ?? [];
    if (names.length === 1) return names;
    const advice =
      names.length > 0
        ? `Set guard.loaders, or name one of: ${byKind.flat().join(', ')}.`
        : 'Add one to jwt.loaders.';
    throw configError(path, `names no loader. ${advice}`);
  }

  /** Routes with the same loaders and places share a gate, and so one verification in a GraphQL request. */
  #gateOf(
    names: readonly string[],
    tokenFrom: readonly TokenLocation[] | undefined,
    path: string,
  ): TokenGate {
    const loaders = [...new Set(names)].map((name) => this.#loaderOf(name, path));
    const locationsOf = (loader: TokenLoader): readonly TokenLocation[] =>
      tokenFrom ?? ownLocationsOf(loader) ?? this.settings.tokenFrom;
    const hasRivals = loaders.filter(({ routing }) => routing.isOpaque).length > 1;
    const placesOf = (loader: TokenLoader): Place[] => {
      const { tokenHeader, isOpaque } = loader.routing;
      const places = locationsOf(loader).map(placeOf);
      const after = locationsOf(loader).indexOf('authorization');
      if ((tokenHeader && !tokenFrom) || (isOpaque && hasRivals && after === -1)) return places;
      // A socket's or a message's own token ranks with the header that it stands in for.
      return places.toSpliced(after === -1 ? places.length : after + 1, 0, this.#inMessage);
    };
    const create = (): TokenGate => new TokenGate(loaders, placesOf, this.settings, path);
    if (tokenFrom?.some((location) => typeof location === 'function')) return create();
    return this.#shared([names, tokenFrom], create);
  }

  #alsoGateOf(name: string, path: string): TokenGate {
    const loader = this.#loaderOf(name, path);
    const places = ownLocationsOf(loader)?.map(placeOf);
    if (places)
      return this.#shared(name, () => new TokenGate([loader], () => places, this.settings, path));
    throw configError(
      path,
      `needs loaders with a tokenHeader, and "${name}" has none. A tokenFrom will do too.`,
    );
  }

  #shared(identity: unknown, create: () => TokenGate): TokenGate {
    const id = JSON.stringify(identity);
    const gate = this.#gates.get(id) ?? create();
    this.#gates.set(id, gate);
    return gate;
  }

  #loaderOf(name: string, path: string): TokenLoader {
    const loader = this.#loaders.get(name) ?? this.#findLoader(name, path);
    this.#loaders.set(name, loader);
    this.#names.set(loader, name);
    return loader;
  }

  /** The loader's provider decides, since a test may have overridden it. */
  #findLoader(name: string, path: string): TokenLoader {
    const own = this.container.context.at(path).lookUp(LOADER_KINDS, name) as TokenLoader;
    const kinds = LOADER_KINDS.filter((kind) => this.container.namesOf(kind).includes(name));
    if (kinds.length > 1)
      throw configError(path, `"${name}" names both a JWT loader and an opaque one. Rename one.`);
    const provided = this.providers.overrideOf(providerToken(kinds[0] ?? 'jwt_loader', name), own);
    if (!provided) return own;
    const isReal = (provided as Partial<TokenLoader>).routing?.context instanceof ServiceContext;
    return isReal ? (provided as TokenLoader) : stubbedLoader(own, provided as TokenLoader);
  }
}

/** Each gate verifies what it finds, so a resolver would be shown the token of another loader. */
function checkOpaquePlaces(gates: readonly TokenGate[], path: string): void {
  const places = gates.flatMap((gate) => gate.places);
  const isShared = (place: Place): boolean =>
    places.some((other) => other !== place && other.id === place.id);
  const ofOpaque = places.filter(({ router }) =>
    router.loaders.some((each) => each.routing.isOpaque),
  );
  if (ofOpaque.some(isShared)) {
    throw configError(
      path,
      "has an opaque loader that reads the place of another loader's token. Give each its own tokenFrom.",
    );
  }
}
