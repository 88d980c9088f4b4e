/** The kinds of named service, spelt as in the Symfony bundle's service ids. */
export type ServiceKind =
  | 'key'
  | 'key_set'
  | 'claim_checker'
  | 'header_checker'
  | 'opaque_loader'
  | 'sessions'
  | `${'jws' | 'jwe' | 'nested_token' | 'jwt'}_${'builder' | 'loader'}`;

export function providerToken(kind: ServiceKind, name: string): string {
  return `jose.${kind}.${name}`;
}

/** The module's `ServiceContext`, through which the modules of other entry points share its state. */
export const SERVICE_CONTEXT = 'jose.service_context';

/** A provider that does nothing until `withTestAuth` overrides it. */
export const TEST_AUTH = 'jose.test_auth';

/** Route metadata: `true` lets a route past `JwtGuard` with no token. */
export const ANONYMOUS_ROUTE = 'jose.anonymous';
