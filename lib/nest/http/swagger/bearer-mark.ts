import { ANONYMOUS_ROUTE } from '../../../common/provider-tokens.js';

export const API_SECURITY = 'swagger/apiSecurity';

/** What `@ApiBearerAuth()` writes. `withJwtSecurity` knows ours by identity, and does better. */
export const BEARER_MARK = { bearer: [] };

/** Shows a handler, or a class's handlers, as guarded in a document made with no help from us. */
export function markAsBearer(target: { prototype?: object }, isClass: boolean): void {
  // One by one, since a class's own mark would also show on its anonymous routes.
  const members = Object.entries(Object.getOwnPropertyDescriptors(target.prototype ?? {}));
  const methods = members.flatMap(([name, { value }]) =>
    name !== 'constructor' && typeof value === 'function' ? [value as object] : [],
  );
  for (const handler of isClass ? methods.filter(isGuardedRoute) : [target]) {
    const marks = (Reflect.getOwnMetadata(API_SECURITY, handler) ?? []) as unknown[];
    if (marks.length === 0) Reflect.defineMetadata(API_SECURITY, [BEARER_MARK], handler);
  }
}

function isGuardedRoute(method: object): boolean {
  return Reflect.hasOwnMetadata('path', method) && !Reflect.hasOwnMetadata(ANONYMOUS_ROUTE, method);
}
