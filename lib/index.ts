// The root entry. Every export is a promise.

export type { Clock } from './common/clock.js';
export type { Duration } from './common/duration.js';
export { JoseError, type JoseErrorCode } from './common/errors.js';
export {
  type JoseEventMap,
  JoseEvents,
  type SessionEvent,
  type TokenEvent,
  type TokenKind,
} from './common/events.js';
export type { JoseHeader } from './common/header.js';
export type { Limits } from './common/limits.js';
export type {
  AppClaims,
  ClaimName,
  DeclaredName,
  JoseTypes,
  LoaderName,
} from './common/declared-types.js';
export type { OneOrMany } from './common/lists.js';
export type { ServiceOptions } from './common/options.js';

export { analyzeKey, analyzeKeySet } from './keys/analysis/analyze.js';
export type { KeyFinding } from './keys/analysis/findings.js';
export { generateKey, type GenerateKeyOptions } from './keys/generate.js';
export type { ReadOptions } from './keys/import/read-context.js';
export type { KeyInput } from './keys/import/read-keys.js';
export type { SecretEncoding } from './keys/import/read-secret.js';
export type { JwkMembers, ThumbprintHash } from './keys/jwk-members.js';
export { JwkSet } from './keys/jwk-set.js';
export { Jwk } from './keys/jwk.js';
export type { KeyConfig } from './keys/key-config.js';
export type { KeyLabels } from './keys/key-options.js';
export type { KeyCurve, KeyRequirements, JwkType } from './keys/key-recipes.js';
export type { PemOptions } from './keys/pem.js';

export { FileStore, type FileStoreOptions } from './store/file-store.js';
export { MemoryStore, type MemoryStoreOptions } from './store/memory-store.js';
export type { StoreSecret } from './store/sealer.js';
export { Store } from './store/store.js';

export { type KeyRecord, KeyRepository } from './store/key-repository.js';
export { StoreKeyRepository } from './store/store-key-repository.js';

export type { ProviderClass } from './context/service-context.js';

export { type KeySetHealth, KeySource } from './keys/sources/key-source.js';
export type { KeysInput } from './keys/sources/resolve-keys.js';

export type { ConnectionOptions } from './keys/sources/remote/connection-options.js';
export type { PerKeyOptions } from './keys/sources/remote/per-key-options.js';
export type {
  FetchOptions,
  RemoteKeysOptions,
  RequestHeaders,
  RequestOptions,
} from './keys/sources/remote/remote-options.js';

export type { RotatingKeyInfo } from './keys/sources/rotating/key-listing.js';
export { RotatingKeySource } from './keys/sources/rotating/rotating-key-source.js';
export type { RotationOptions } from './keys/sources/rotating/rotation-options.js';
export type { RotatingKeySourceOptions } from './keys/sources/rotating/source-setup.js';

export type { JsonObject } from './common/json.js';
export type { CheckContext, Checker, CheckerInput } from './tokens/checkers/checker.js';
export { type CheckerFlags, checkers } from './tokens/checkers/checkers.js';
export { ClaimCheckerSet, type ClaimCheckOptions } from './tokens/checkers/claim-checker-set.js';
export { HeaderCheckerSet, type HeaderCheckOptions } from './tokens/checkers/header-checker-set.js';

export {
  JwsBuilder,
  type JwsBuilderOptions,
  type JwsCreateOptions,
  type JwsSignature,
} from './tokens/jws/jws-builder.js';
export {
  JwsLoader,
  type JwsLoaderOptions,
  type JwsLoadOptions,
  type VerifiedJws,
} from './tokens/jws/jws-loader.js';
export type { JwsSerializer } from './tokens/jws/serialization.js';
export type {
  SignatureAlgorithm,
  SignatureAlgorithmInput,
  SignatureAlgorithmName,
} from './tokens/jws/signature-algorithm.js';
export type { Payload } from './common/payload.js';

export { externalKey, type ExternalKeyOptions } from './tokens/external-keys/external-key.js';

export type {
  ContentEncryptionAlgorithm,
  ContentEncryptionAlgorithmInput,
  ContentEncryptionAlgorithmName,
  KeyEncryptionAlgorithmName,
  KeyEncryptionAlgorithm,
  KeyEncryptionAlgorithmInput,
} from './tokens/jwe/encryption-algorithm.js';
export type {
  DecryptionInput,
  EncryptionEngine,
  EncryptionInput,
  FlattenedJwe,
  GeneralJwe,
} from './tokens/jwe/encryption-engine.js';
export {
  JweBuilder,
  type JweBuilderOptions,
  type JweCreateOptions,
  type JweRecipient,
} from './tokens/jwe/jwe-builder.js';
export {
  type DecryptedJwe,
  JweLoader,
  type JweLoaderOptions,
  type JweLoadOptions,
} from './tokens/jwe/jwe-loader.js';
export type { JweSerializer } from './tokens/jwe/serialization.js';
export type { EncryptionOptions } from './tokens/jwe/pairings.js';
export type { Pbes2Options } from './tokens/jwe/pbes2.js';

export {
  NestedTokenBuilder,
  type NestedTokenBuilderOptions,
  type NestedTokenCreateOptions,
} from './tokens/nested/nested-token-builder.js';
export {
  NestedTokenLoader,
  type NestedTokenLoaderOptions,
  type NestedTokenLoadOptions,
  type VerifiedNestedToken,
} from './tokens/nested/nested-token-loader.js';
export type { NestedTokenOptions } from './tokens/nested/nested-options.js';

export type { OtherText } from './common/duration.js';
export type { ClaimSource } from './tokens/claims/claim-source.js';
export { decodeUnverified, type UnverifiedJwt } from './tokens/jwt/decode-unverified.js';
export type {
  JwtBuilderOptions,
  JwtOverrides,
  TokenOptions,
} from './tokens/jwt/jwt-builder-options.js';
export { JwtBuilder } from './tokens/jwt/jwt-builder.js';
export type { JwtDecryptionOptions } from './tokens/jwt/jwt-decrypter.js';
export type { JwtEncryptionOptions } from './tokens/jwt/jwt-encrypter.js';
export type {
  EncryptedJwtLoaderOptions,
  FromBuilderOptions,
  IssuerTest,
  JwtLoaderInput,
  JwtLoaderOptions,
  JwtLoadOptions,
} from './tokens/jwt/jwt-loader-options.js';
export { JwtLoader } from './tokens/jwt/jwt-loader.js';
export {
  type RevocableSubject,
  type RevocableToken,
  type RevokeSubjectOptions,
  Revocations,
  type RevocationsOptions,
} from './tokens/revocation/revocations.js';
export {
  TenantJwtLoader,
  type TenantJwtLoaderOptions,
  type TenantResolution,
  type TenantResolver,
} from './tokens/jwt/tenant-jwt-loader.js';
export type { TokenLoader } from './tokens/jwt/token-loader.js';
export type {
  CommonClaims,
  JwtClaims,
  OtherClaims,
  VerifiedJwt,
} from './tokens/claims/verified-jwt.js';

export { introspection } from './tokens/opaque/introspection.js';
export type { IntrospectionOptions } from './tokens/opaque/introspection-options.js';
export { OpaqueLoader, type OpaqueLoaderOptions } from './tokens/opaque/opaque-loader.js';
export type { TokenResolver } from './tokens/opaque/token-resolver.js';

export { apple, type AppleOptions } from './providers/apple.js';
export { authJs, type AuthJsOptions } from './providers/auth-js.js';
export { auth0, type Auth0Options } from './providers/auth0.js';
export { awsAlb, type AwsAlbOptions } from './providers/aws-alb.js';
export { azureB2c, type AzureB2cOptions } from './providers/azure-b2c.js';
export { clerk, type ClerkOptions } from './providers/clerk.js';
export { cloudflareAccess, type CloudflareAccessOptions } from './providers/cloudflare-access.js';
export { cognito, type CognitoOptions } from './providers/cognito.js';
export { entra, type EntraOptions } from './providers/entra.js';
export { firebaseAppCheck, type FirebaseAppCheckOptions } from './providers/firebase-app-check.js';
export {
  FirebaseCustomTokens,
  type FirebaseCustomTokensOptions,
} from './providers/firebase-custom-tokens.js';
export {
  firebase,
  type FirebaseClaims,
  type FirebaseOptions,
  firebaseSessionCookie,
} from './providers/firebase.js';
export { githubActions, type GithubActionsOptions } from './providers/github-actions.js';
export { googleIap, type GoogleIapOptions } from './providers/google-iap.js';
export { google, type GoogleOptions } from './providers/google.js';
export { keycloak, type KeycloakOptions } from './providers/keycloak.js';
export { oidc, type OidcOptions } from './providers/oidc.js';
export { okta, type OktaOptions } from './providers/okta.js';
export type { PresetOverrides } from './providers/preset.js';
export { supabase, type SupabaseOptions } from './providers/supabase.js';
export { zitadel, type ZitadelOptions } from './providers/zitadel.js';

export type { DpopOptions, DpopVerifierOptions } from './requests/dpop/dpop-options.js';
export { type DpopProof, DpopVerifier } from './requests/dpop/dpop-verifier.js';

export type { HttpRequest, TokenExtractor, TokenLocation } from './common/request-view.js';
export type { Demand, Requirement } from './requests/authorization.js';
export type { DpopMode, GateOptions } from './requests/request-options.js';
export {
  type CookieResponse,
  TokenCookie,
  type TokenCookieOptions,
} from './requests/token-cookie.js';

export type {
  RefreshTokenOptions,
  SessionClaimsResolver,
  SessionDevice,
  SessionInfo,
  SessionsOptions,
  SessionTokens,
  StartSessionOptions,
} from './sessions/session-options.js';
export { Sessions } from './sessions/sessions.js';

export type { TelemetryOptions } from './telemetry/telemetry-options.js';

export type {
  JoseModuleAsyncOptions,
  JoseNames,
  JoseOptionsFactory,
  TokenNames,
} from './nest/module/async-options.js';
export { type BundleConfigOptions, fromBundleConfig } from './nest/symfony/from-bundle-config.js';
export * from './nest/inject.decorators.js';
export type {
  JoseFeatureOptions,
  JoseModuleOptions,
  KeySetOptions,
  Named,
} from './nest/module/jose-options.js';
export { JoseModule } from './nest/module/jose.module.js';
export { JoseRegistry } from './nest/module/jose.registry.js';
export { withJwtSecurity } from './nest/swagger/with-jwt-security.js';
export * from './nest/provider-tokens.js';

export type { OpenApiDocument } from './nest/swagger/with-jwt-security.js';
export type {
  GuardOptions,
  UserContext,
  UserFunction,
  UserResolver,
} from './nest/guard/guard-options.js';
export { Claims } from './nest/claims.decorator.js';
export { Anonymous, Authenticate, type RouteDecorator } from './nest/guard/guard.decorators.js';
export { JwtGuard } from './nest/guard/jwt.guard.js';
export type { AuthenticateOptions } from './nest/guard/route-rules.js';
export { type HandlerAccess, listHandlers } from './nest/module/list-handlers.js';

export { type HandshakeOptions, JwtHandshake } from './nest/websockets/jwt-handshake.js';

export {
  HttpSessions,
  type HttpSessionOptions,
  type SessionReply,
} from './nest/sessions/http-sessions.js';
export type {
  SessionCookieOptions,
  SessionRoutesAsyncOptions,
  SessionRoutesOptions,
  SessionTransportOptions,
} from './nest/sessions/route-options.js';
export { SessionRoutesModule } from './nest/sessions/session-routes.module.js';

export type { ProtectedResourceOptions } from './nest/http/protected-resources/resource-options.js';
