import { z } from 'zod';
import { configError } from '../../common/errors.js';
import {
  functionOf,
  joinPath,
  omittable,
  optionsOf,
  parseOptions,
  satisfying,
  type ShapeOf,
} from '../../common/options.js';
import { originOption, urlOption } from '../../oauth/network-options.js';
import { type AtprotoClientOptions, atprotoClientSchema } from '../atproto-options.js';
import { isDid } from '../discovery/identifiers.js';
import type { AtprotoHooks, AtprotoRequest } from './hooks.js';

const DEFAULT_PATHS: Record<AtprotoRouteName, string> = {
  metadata: '/atproto/client-metadata.json',
  jwks: '/atproto/jwks.json',
  did: '/.well-known/atproto-did',
  login: '/atproto/login',
  callback: '/atproto/callback',
  logout: '/atproto/logout',
};

/** The routes that `AtprotoModule` serves. */
export type AtprotoRouteName = 'metadata' | 'jwks' | 'did' | 'login' | 'callback' | 'logout';

/** Each route is a path, `false` for none, or a path with decorators such as `Authenticate()`. */
export type AtprotoRoutes = {
  [Name in AtprotoRouteName]?:
    string | false | { path?: string; decorators?: readonly MethodDecorator[] };
};

/** The options of `AtprotoModule`: those of its client, the hooks, and these. */
export interface AtprotoModuleOptions<Request = AtprotoRequest>
  extends
    Omit<AtprotoClientOptions, 'redirectUri'>,
    Partial<Pick<AtprotoClientOptions, 'redirectUri'>>,
    AtprotoHooks<Request> {
  /** The app's public URL, with its global prefix. On `http://127.0.0.1` it is a loopback client. */
  baseUrl: string;
  /** The DID to serve at `/.well-known/atproto-did`, which makes this domain its handle. */
  did?: string;
  /** Further origins that may post to login and logout, and that `returnTo` may name. */
  allowedOrigins?: readonly string[];
}

export type RouteTable = Partial<
  Record<AtprotoRouteName, { path: string; decorators: readonly MethodDecorator[] }>
>;

export interface SiteSettings {
  client: AtprotoClientOptions;
  hooks: AtprotoHooks;
  did: string | undefined;
  /** The site's own comes first. */
  origins: readonly string[];
}

export const MODULE_PATH = 'AtprotoModule';

const routeSchema = optionsOf({
  path: satisfying<string>(
    (value) => typeof value === 'string' && /^(\/[\w.~-]+)+$/.test(value),
    "a plain path such as '/auth/login'",
  ).optional(),
  decorators: omittable(z.array(functionOf<MethodDecorator>())),
});
const routesSchema = optionsOf(
  Object.fromEntries(Object.keys(DEFAULT_PATHS).map((name) => [name, z.unknown().optional()])),
).default({});

const hookOption = omittable(functionOf());
const hooksShape = {
  beforeLogin: hookOption,
  onLogin: hookOption,
  didOf: hookOption,
  onLogout: hookOption,
  onError: hookOption,
} satisfies ShapeOf<AtprotoHooks>;
// The client reads its own options; they are listed here so that a misspelt one shows all choices.
const clientNames = Object.keys(atprotoClientSchema.shape);
const siteSchema = optionsOf({
  baseUrl: urlOption,
  did: satisfying<string>((value) => isDid(value, true), 'a did:plc or did:web').optional(),
  allowedOrigins: z.array(originOption).default([]),
  ...hooksShape,
  ...Object.fromEntries(clientNames.map((name) => [name, z.unknown().optional()])),
} satisfies ShapeOf<Omit<AtprotoModuleOptions, keyof AtprotoClientOptions>>);

export function readRoutes(routes: AtprotoRoutes | undefined): RouteTable {
  const given = parseOptions(routesSchema, routes, joinPath(MODULE_PATH, 'routes'));
  const table: RouteTable = {};
  for (const name of Object.keys(DEFAULT_PATHS) as AtprotoRouteName[]) {
    const route = given[name] ?? {};
    if (route === false) continue;
    const { path = DEFAULT_PATHS[name], decorators = [] } = parseOptions(
      routeSchema,
      typeof route === 'string' ? { path: route } : route,
      joinPath(MODULE_PATH, 'routes', name),
    );
    table[name] = { path, decorators };
  }
  return table;
}

export function readSiteOptions(options: AtprotoModuleOptions, routes: RouteTable): SiteSettings {
  const { baseUrl, did, allowedOrigins } = parseOptions(siteSchema, options, MODULE_PATH);
  const refusal = (name: string, problem: string): Error =>
    configError(joinPath(MODULE_PATH, name), problem);
  const { origin, pathname, href } = new URL(baseUrl);
  const isLoopback = /^http:\/\/(127\.0\.0\.1|\[::1\])(:\d+)?$/.test(origin);
  if (href !== origin + pathname || !(isLoopback || /^https:\/\/[^:]+$/.test(origin))) {
    const problem =
      'must be https with no port or query, or be on http://127.0.0.1 (not localhost).';
    throw refusal('baseUrl', problem);
  }
  if (routes.callback && !options.onLogin) throw refusal('onLogin', neededBy('callback'));
  if (routes.logout && !options.didOf) throw refusal('didOf', neededBy('logout'));

  const urlOf = (name: AtprotoRouteName): string | undefined =>
    routes[name] && href.replace(/\/$/, '') + routes[name].path;
  const client = {
    redirectUri: urlOf('callback'),
    ...(isLoopback ? {} : { clientId: urlOf('metadata') }),
    ...(!isLoopback && options.keys ? { jwksUri: urlOf('jwks') } : {}),
    ...Object.fromEntries(Object.entries(options).filter(([name]) => clientNames.includes(name))),
  };
  if (!routes.callback && !client.redirectUri) {
    throw refusal('redirectUri', 'is needed when routes.callback is false.');
  }
  const origins = [origin, ...allowedOrigins];
  return { client: client as AtprotoClientOptions, hooks: options, did, origins };
}

function neededBy(route: AtprotoRouteName): string {
  return `is needed by the ${route} route. Add the hook, or set routes.${route} to false.`;
}
