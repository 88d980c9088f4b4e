import {
  createParamDecorator,
  type ExecutionContext,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import type { ClaimName, LoaderName } from '../../common/declared-types.js';
import { isObject, ownMember } from '../../common/json.js';
import type { OneOrMany } from '../../common/lists.js';
import { ANONYMOUS_ROUTE } from '../../common/provider-tokens.js';
import { markAsBearer } from '../http/swagger/bearer-mark.js';
import { callOf } from '../transports/open-exchange.js';
import { claimsOf } from './admission.js';
import { claimsFromStub } from './guard-stubs.js';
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

const claimsParameter = createParamDecorator(
  (name: string | undefined, context: ExecutionContext) => {
    const verified = claimsOf(callOf(context));
    const claims = verified === undefined ? claimsFromStub(context) : (verified ?? undefined);
    return claims && name !== undefined ? ownMember(claims, name) : claims;
  },
);

/**
 * Gives the verified claims, or one of them. Undefined on a route that came with no token.
 *
 * @example
 * @Get('me') me(@Claims('sub') id: string) {}
 */
export function Claims(name?: ClaimName): ParameterDecorator {
  return claimsParameter(name);
}
