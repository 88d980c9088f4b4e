import { Inject } from '@nestjs/common';
import type { DeclaredName } from '../common/declared-types.js';
import { providerToken, type ServiceKind } from '../common/provider-tokens.js';
import { getHttpSessionsToken } from './provider-tokens.js';

/** A decorator that injects the service of this name. */
export type InjectByName<Name extends string = string> = (
  name: Name,
) => PropertyDecorator & ParameterDecorator;

function injecting(kind: ServiceKind): InjectByName {
  return (name) => Inject(providerToken(kind, name));
}

/** Injects the `Jwk` of an entry of `keys`. */
export const InjectKey: InjectByName<DeclaredName<'keys'>> = injecting('key');
/** Injects the `KeySource` of an entry of `keySets`. */
export const InjectKeySet: InjectByName<DeclaredName<'keySets'>> = injecting('key_set');
/** Injects the `ClaimCheckerSet` of an entry of `checkers.claims`. */
export const InjectClaimChecker: InjectByName<DeclaredName<'checkers'>> =
  injecting('claim_checker');
/** Injects the `HeaderCheckerSet` of an entry of `checkers.headers`. */
export const InjectHeaderChecker: InjectByName<DeclaredName<'checkers'>> =
  injecting('header_checker');
/**
 * Injects the `JwtBuilder` of an entry of `jwt.builders`.
 *
 * @example
 * constructor(@InjectJwtBuilder('access') private readonly tokens: JwtBuilder) {}
 */
export const InjectJwtBuilder: InjectByName<DeclaredName<'builders'>> = injecting('jwt_builder');
/** Injects the `JwtLoader` of an entry of `jwt.loaders`. */
export const InjectJwtLoader: InjectByName<DeclaredName<'loaders'>> = injecting('jwt_loader');
/** Injects the `JwsBuilder` of an entry of `jws.builders`. */
export const InjectJwsBuilder: InjectByName<DeclaredName<'builders'>> = injecting('jws_builder');
/** Injects the `JwsLoader` of an entry of `jws.loaders`. */
export const InjectJwsLoader: InjectByName<DeclaredName<'loaders'>> = injecting('jws_loader');
/** Injects the `JweBuilder` of an entry of `jwe.builders`. */
export const InjectJweBuilder: InjectByName<DeclaredName<'builders'>> = injecting('jwe_builder');
/** Injects the `JweLoader` of an entry of `jwe.loaders`. */
export const InjectJweLoader: InjectByName<DeclaredName<'loaders'>> = injecting('jwe_loader');
/** Injects the `NestedTokenBuilder` of an entry of `nestedToken.builders`. */
export const InjectNestedTokenBuilder: InjectByName<DeclaredName<'builders'>> =
  injecting('nested_token_builder');
/** Injects the `NestedTokenLoader` of an entry of `nestedToken.loaders`. */
export const InjectNestedTokenLoader: InjectByName<DeclaredName<'loaders'>> =
  injecting('nested_token_loader');
/** Injects the `Sessions` of an entry of `sessions`. */
export const InjectSessions: InjectByName<DeclaredName<'sessions'>> = injecting('sessions');
/** Injects the `HttpSessions` that `SessionRoutesModule` makes for an entry of `sessions`. */
export const InjectHttpSessions: InjectByName<DeclaredName<'sessions'>> = (name) =>
  Inject(getHttpSessionsToken(name));
/** Injects the `OpaqueLoader` of an entry of `opaque.loaders`. */
export const InjectOpaqueLoader: InjectByName<DeclaredName<'loaders'>> = injecting('opaque_loader');
