import type { DeclaredName } from '../common/declared-types.js';
import { providerToken, type ServiceKind } from '../common/provider-tokens.js';

/** Gives the provider token of a named service, for `inject`, `app.get` and `overrideProvider`. */
export type TokenByName<Name extends string = string> = (name: Name) => string;

function tokenOf(kind: ServiceKind): TokenByName {
  return (name) => providerToken(kind, name);
}

/** The provider token of an entry of `keys`. */
export const getKeyToken: TokenByName<DeclaredName<'keys'>> = tokenOf('key');
/** The provider token of an entry of `keySets`. */
export const getKeySetToken: TokenByName<DeclaredName<'keySets'>> = tokenOf('key_set');
/** The provider token of an entry of `checkers.claims`. */
export const getClaimCheckerToken: TokenByName<DeclaredName<'checkers'>> = tokenOf('claim_checker');
/** The provider token of an entry of `checkers.headers`. */
export const getHeaderCheckerToken: TokenByName<DeclaredName<'checkers'>> =
  tokenOf('header_checker');
/** The provider token of an entry of `jwt.builders`. */
export const getJwtBuilderToken: TokenByName<DeclaredName<'builders'>> = tokenOf('jwt_builder');
/** The provider token of an entry of `jwt.loaders`. */
export const getJwtLoaderToken: TokenByName<DeclaredName<'loaders'>> = tokenOf('jwt_loader');
/** The provider token of an entry of `jws.builders`. */
export const getJwsBuilderToken: TokenByName<DeclaredName<'builders'>> = tokenOf('jws_builder');
/** The provider token of an entry of `jws.loaders`. */
export const getJwsLoaderToken: TokenByName<DeclaredName<'loaders'>> = tokenOf('jws_loader');
/** The provider token of an entry of `jwe.builders`. */
export const getJweBuilderToken: TokenByName<DeclaredName<'builders'>> = tokenOf('jwe_builder');
/** The provider token of an entry of `jwe.loaders`. */
export const getJweLoaderToken: TokenByName<DeclaredName<'loaders'>> = tokenOf('jwe_loader');
/** The provider token of an entry of `nestedToken.builders`. */
export const getNestedTokenBuilderToken: TokenByName<DeclaredName<'builders'>> =
  tokenOf('nested_token_builder');
/** The provider token of an entry of `nestedToken.loaders`. */
export const getNestedTokenLoaderToken: TokenByName<DeclaredName<'loaders'>> =
  tokenOf('nested_token_loader');
/** The provider token of an entry of `sessions`. */
export const getSessionsToken: TokenByName<DeclaredName<'sessions'>> = tokenOf('sessions');
/** The provider token of the `HttpSessions` that `SessionRoutesModule` makes for an entry of `sessions`. */
export const getHttpSessionsToken: TokenByName<DeclaredName<'sessions'>> = (name) =>
  `jose.http_sessions.${name}`;
/** The provider token of an entry of `opaque.loaders`. */
export const getOpaqueLoaderToken: TokenByName<DeclaredName<'loaders'>> = tokenOf('opaque_loader');
