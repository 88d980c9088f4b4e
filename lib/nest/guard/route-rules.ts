import { z } from 'zod';
import type { LoaderName } from '../../common/declared-types.js';
import { type Duration, SECOND } from '../../common/duration.js';
import { configError } from '../../common/errors.js';
import type { OneOrMany } from '../../common/lists.js';
import {
  duration,
  omittable,
  oneOrMany,
  optionsOf,
  parseOptions,
  type ShapeOf,
  text,
} from '../../common/options.js';
import { ANONYMOUS_ROUTE } from '../../common/provider-tokens.js';
import { tokenFromOption, type TokenLocation } from '../../common/request-view.js';
import {
  acrOption,
  type Demand,
  type Requirement,
  rolesOption,
  scopesOption,
  type StepUp,
} from '../../requests/authorization.js';
import { type DpopMode, dpopModeOption } from '../../requests/request-options.js';
import { enhancersOf } from '../internals.js';

/** What a route demands, beside a token of one of its loaders. */
export interface AuthenticateOptions {
  /** The scopes that the token needs, from the claim at `scopesClaim`. Default: none. */
  scopes?: Requirement;
  /** The roles that the token needs, from the claim at `rolesClaim`. Default: none. */
  roles?: Requirement<string | number>;
  /** How long ago the user may have logged in, by `auth_time`. Default: any time. */
  maxLoginAge?: Duration;
  /** The kinds of login that will do, one of which must be in `acr`. Default: any. */
  acr?: OneOrMany<string>;
  /** Lets a request with no token through, with no user. A bad token is still refused. Default: `false`. */
  optional?: boolean;
  /** Loaders whose token must be there as well, each in its own place: App Check, say. Default: none. */
  also?: OneOrMany<LoaderName>;
  /** Where this route's token is. Default: the loader's `tokenFrom`, or else the guard's. */
  tokenFrom?: OneOrMany<TokenLocation>;
  /** Whether DPoP-bound tokens are demanded or allowed. Default: as the guard says. */
  dpop?: DpopMode;
  /** Ends a stream or a socket when its token expires or is revoked. Default: as the guard says. */
  endStreams?: boolean;
}

/** What the decorators on a handler and on its class add up to. Undefined leaves it to the guard. */
export interface RouteRules {
  loaders: readonly string[] | undefined;
  scopes: readonly Demand[];
  roles: readonly Demand[];
  stepUp: StepUp | undefined;
  also: readonly string[];
  optional: boolean;
  tokenFrom: readonly TokenLocation[] | undefined;
  dpop: DpopMode | undefined;
  endStreams: boolean | undefined;
  /** Where the rules are more open than they read. */
  warnings: readonly string[];
}

/** Route metadata: the arguments of each `@Authenticate`, nearest first. */
export const AUTHENTICATE_ROUTE = 'jose.authenticate';

/** Metadata on `JwtGuard`, which its subclasses inherit. The guard's own imports cannot name it. */
export const IS_JWT_GUARD = Symbol('is JwtGuard');

const schema = optionsOf({
  loaders: omittable(oneOrMany(text)),
  scopes: omittable(scopesOption),
  roles: omittable(rolesOption),
  maxLoginAge: omittable(duration({ min: SECOND })),
  acr: omittable(acrOption),
  optional: z.boolean().optional(),
  also: omittable(oneOrMany(text)),
  tokenFrom: omittable(tokenFromOption),
  dpop: dpopModeOption,
  endStreams: omittable(z.boolean()),
} satisfies ShapeOf<AuthenticateOptions & { loaders: unknown }>);

type Declared = z.output<typeof schema>;

export function isDecorated(target: object): boolean {
  return Reflect.hasMetadata(AUTHENTICATE_ROUTE, target);
}

export function isAnonymous(target: object): boolean {
  return Reflect.getOwnMetadata(ANONYMOUS_ROUTE, target) === true;
}

/** Takes a class or an instance. */
export function isJwtGuard(guard: unknown): boolean {
  const type = typeof guard === 'function' ? guard : (guard as object | undefined)?.constructor;
  return type !== undefined && Reflect.hasMetadata(IS_JWT_GUARD, type);
}

/** Whether a decorator puts the guard on this class or method, or on a parent of the class. */
export function hasJwtGuard(target: object): boolean {
  return enhancersOf('guards', target).some(isJwtGuard);
}

/** Whether the decorator is on this very target. Nest copies a parent's guards into a class's list. */
export function addsJwtGuard(target: object): boolean {
  const countOn = (each: object | null): number =>
    each ? enhancersOf('guards', each).filter(isJwtGuard).length : 0;
  return countOn(target) > countOn(Object.getPrototypeOf(target) as object | null);
}

/** The options of the decorators on this very target. `@UseGuards(JwtGuard)` counts as `@Authenticate()`. */
export function declaredOn(target: object): readonly object[] {
  const own = Reflect.getOwnMetadata(AUTHENTICATE_ROUTE, target) as object[] | undefined;
  return own ?? (addsJwtGuard(target) && !isAnonymous(target) ? [{}] : []);
}

/**
 * Gives undefined for an anonymous route. Requirements add up; for everything else the decorator nearest
 * to the handler decides.
 */
export function readRouteRules(
  type: object,
  handler: object,
  path: string,
): RouteRules | undefined {
  if (isOpen(type, handler, path)) return undefined;
  const targets = [handler, ...ancestry(type)];
  for (const target of targets) checkAgreement(target, path);
  return combineRules(targets.flatMap(declaredOn), `${path} @Authenticate`);
}

/** Whether `@Anonymous()` is nearer to the handler than any decorator that guards it. */
export function isOpen(type: object, handler: object, path = ''): boolean {
  const nearest = [handler, ...ancestry(type)].find(
    (target) => isAnonymous(target) || declaredOn(target).length > 0,
  );
  if (nearest) checkAgreement(nearest, path);
  return nearest !== undefined && isAnonymous(nearest);
}

function checkAgreement(target: object, path: string): void {
  if (isAnonymous(target) && declaredOn(target).length > 0)
    throw configError(path, 'has both @Anonymous and @Authenticate. Keep one.');
}

/** Validates the options of several decorators, nearest first, and adds them up. */
export function combineRules(declared: readonly unknown[], path: string): RouteRules {
  const all = declared.map((options) => parseOptions(schema, options, path));
  const nearest = <Name extends keyof Declared>(name: Name): Declared[Name] | undefined =>
    all.find((options) => options[name] !== undefined)?.[name];
  const requiring = all.filter((options) => requirementsOf(options).length > 0);
  // A request with no token meets no requirement.
  const optional = (all[0]?.optional ?? false) && requiring.every((each) => each.optional);
  const waived = optional ? [...new Set(requiring.flatMap(requirementsOf))].join(' and ') : '';
  return {
    loaders: nearest('loaders'),
    scopes: all.flatMap(({ scopes }) => scopes ?? []),
    roles: all.flatMap(({ roles }) => roles ?? []),
    stepUp: stepUpOf(all, path),
    also: [...new Set(all.flatMap(({ also }) => also ?? []))],
    optional,
    tokenFrom: nearest('tokenFrom'),
    dpop: nearest('dpop'),
    endStreams: nearest('endStreams'),
    warnings: waived
      ? [
          `has optional with ${waived}, so a request with no token gets in while a signed-in user can be refused. Remove optional, or check ${waived} in the handler.`,
        ]
      : [],
  };
}

export function ancestry(type: object | null): object[] {
  return type ? [type, ...ancestry(Object.getPrototypeOf(type) as object | null)] : [];
}

function requirementsOf(options: Declared): string[] {
  return (['scopes', 'roles', 'acr', 'maxLoginAge'] as const).filter((name) => options[name]);
}

function stepUpOf(all: readonly Declared[], path: string): StepUp | undefined {
  const lists = all.flatMap(({ acr }) => (acr ? [acr] : []));
  const ages = all.flatMap(({ maxLoginAge }) => maxLoginAge ?? []);
  const acr = lists[0]?.filter((value) => lists.every((list) => list.includes(value)));
  if (acr?.length === 0)
    throw configError(`${path}.acr`, 'has no value that every decorator takes, so nobody gets in.');
  if (!acr && ages.length === 0) return undefined;
  return { acr, maxLoginAge: ages.length > 0 ? Math.min(...ages) : undefined };
}
