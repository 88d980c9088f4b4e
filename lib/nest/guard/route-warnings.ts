import type { Type } from '@nestjs/common';
import type { Handler } from '../discovery.js';
import { addsJwtGuard, ancestry, declaredOn, isAnonymous } from './route-rules.js';

/** Metadata: `@Authenticate` was given `undefined` for its loaders. */
export const UNDEFINED_LOADER = 'jose.undefined_loader';

/** Metadata on a method's name, which outlasts its function: that function, as `@Authenticate` saw it. */
export const DECORATED_FUNCTION = 'jose.decorated_function';

type Warning = [place: string, problem: string];

/** Finds where a handler is more open than its decorators read. */
export function routeWarnings(
  { type, key, method: handler, name }: Handler,
  hasGlobalGuard: boolean,
): Warning[] {
  const warnings: Warning[] = [];
  for (const target of [handler, ...ancestry(type)]) {
    const place = target === handler ? name : (target as Type).name;
    if (isAnonymous(target) && addsJwtGuard(target))
      warnings.push([
        place,
        'has both @Anonymous() and @UseGuards(JwtGuard), and is open to everyone. Keep one.',
      ]);
    if (Reflect.hasOwnMetadata(UNDEFINED_LOADER, target))
      warnings.push([
        place,
        "has @Authenticate(undefined), so it takes the tokens of the guard's default loaders. Is an environment variable unset? Name a loader, or leave the argument out.",
      ]);
  }
  const lost = lostDecorator(type, key, handler, hasGlobalGuard);
  return lost ? [...warnings, [name, lost]] : warnings;
}

/** Nest keeps a method's decorators on its function, so another function in its place has none. */
function lostDecorator(
  type: Type,
  method: string,
  handler: object,
  hasGlobalGuard: boolean,
): string | undefined {
  if (isAnonymous(handler) || declaredOn(handler).length > 0) return undefined;
  for (const prototype of ancestry(type.prototype as object)) {
    const current: unknown = Object.getOwnPropertyDescriptor(prototype, method)?.value;
    if (typeof current !== 'function') continue;
    if (isAnonymous(current)) return undefined;
    const written = (Reflect.getOwnMetadata(DECORATED_FUNCTION, prototype, method) ??
      current) as object;
    if (declaredOn(written).length === 0) continue;
    const isBare = declaredOn(written).every((options) => Object.keys(options).length === 0);
    if (isBare && requiresToken(type, hasGlobalGuard)) return undefined;
    return current === handler
      ? 'loses its @Authenticate to a decorator above it that replaces the method. Write @Authenticate above that one.'
      : `overrides ${prototype.constructor.name}.${method} and drops its @Authenticate or @UseGuards(JwtGuard). Repeat the decorator on the override, or mark it @Anonymous().`;
  }
  return undefined;
}

/** Whether a handler of this class needs a token with no decorator of its own. */
function requiresToken(type: Type, hasGlobalGuard: boolean): boolean {
  const nearest = ancestry(type).find((each) => isAnonymous(each) || declaredOn(each).length > 0);
  if (!nearest) return hasGlobalGuard;
  return declaredOn(nearest).some((options) => !('optional' in options && options.optional));
}
