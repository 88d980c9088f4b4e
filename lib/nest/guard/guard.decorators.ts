import { SetMetadata, UseGuards } from '@nestjs/common';
import type { LoaderName } from '../../common/declared-types.js';
import { isObject } from '../../common/json.js';
import type { OneOrMany } from '../../common/lists.js';
import { ANONYMOUS_ROUTE } from '../../common/provider-tokens.js';
import { METADATA } from '../internals.js';
import { JwtGuard } from './jwt.guard.js';
import { AUTHENTICATE_ROUTE, type AuthenticateOptions } from './route-rules.js';
import { DECORATED_FUNCTION, UNDEFINED_LOADER } from './route-warnings.js';

/** A decorator for a handler, or for a class of them. */
export type RouteDecorator = ClassDecorator & MethodDecorator;

/**
 * Guards a handler, or all handlers of a class. It needs no `@UseGuards`. Write it below a
 * `@UseGuards` whose guard needs the user, since Nest runs the lower decorator's guard first.
 *
 * @example
 * @Authenticate('access', { scopes: ['orders:write'] })
 */
export function Authenticate(
  loaders?: OneOrMany<LoaderName>,
  options?: AuthenticateOptions,
): RouteDecorator;
/** Guards a handler, or all handlers of a class, with the guard's default loaders. */
export function Authenticate(options: AuthenticateOptions): RouteDecorator;
export function Authenticate(
  ...input: [(OneOrMany<string> | AuthenticateOptions)?, AuthenticateOptions?]
): RouteDecorator {
  const [first, second] = input;
  const options =
    first === undefined || isObject(first)
      ? { ...first, ...second }
      : { ...second, loaders: first };
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor) => {
    const holder = (descriptor?.value ?? target) as object;
    const earlier = (Reflect.getOwnMetadata(AUTHENTICATE_ROUTE, holder) ?? []) as unknown[];
    Reflect.defineMetadata(AUTHENTICATE_ROUTE, [...earlier, options], holder);
    if (input.length > 0 && first === undefined)
      Reflect.defineMetadata(UNDEFINED_LOADER, true, holder);
    if (key !== undefined) Reflect.defineMetadata(DECORATED_FUNCTION, holder, target, key);
    markAsBearer(holder, descriptor === undefined);
    Reflect.apply(UseGuards(JwtGuard), undefined, [target, key, descriptor]);
  };
}

/** Opens a handler, or all handlers of a class, to everyone. No token is looked at. */
export function Anonymous(): RouteDecorator {
  return SetMetadata(ANONYMOUS_ROUTE, true);
}

/** What `@ApiBearerAuth()` writes. `withJwtSecurity` knows ours by identity, and does better. */
export const BEARER_MARK = { bearer: [] };

/** Shows a handler, or a class's handlers, as guarded in a document made with no help from us. */
function markAsBearer(target: { prototype?: object }, isClass: boolean): void {
  // One by one, since a class's own mark would also show on its anonymous routes.
  const members = Object.entries(Object.getOwnPropertyDescriptors(target.prototype ?? {}));
  const methods = members.flatMap(([name, { value }]) =>
    name !== 'constructor' && typeof value === 'function' ? [value as object] : [],
  );
  for (const handler of isClass ? methods.filter(isGuardedRoute) : [target]) {
    const marks = (Reflect.getOwnMetadata(METADATA.apiSecurity, handler) ?? []) as unknown[];
    if (marks.length === 0) Reflect.defineMetadata(METADATA.apiSecurity, [BEARER_MARK], handler);
  }
}

function isGuardedRoute(method: object): boolean {
  return (
    Reflect.hasOwnMetadata(METADATA.path, method) &&
    !Reflect.hasOwnMetadata(ANONYMOUS_ROUTE, method)
  );
}
