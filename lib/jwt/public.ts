export type { OtherText } from '../common/duration.js';
export type { ClaimSource } from './claim-source.js';
export { decodeUnverified, type UnverifiedJwt } from './decode-unverified.js';
export type { JwtBuilderOptions, JwtOverrides, TokenOptions } from './jwt-builder-options.js';
export { JwtBuilder } from './jwt-builder.js';
export type { JwtDecryptionOptions } from './jwt-decrypter.js';
export type { JwtEncryptionOptions } from './jwt-encrypter.js';
export type {
  EncryptedJwtLoaderOptions,
  FromBuilderOptions,
  IssuerTest,
  JwtLoaderInput,
  JwtLoaderOptions,
  JwtLoadOptions,
} from './jwt-loader-options.js';
export { JwtLoader } from './jwt-loader.js';
export {
  type RevocableSubject,
  type RevocableToken,
  type RevokeSubjectOptions,
  Revocations,
  type RevocationsOptions,
} from './revocations.js';
export {
  TenantJwtLoader,
  type TenantJwtLoaderOptions,
  type TenantResolution,
  type TenantResolver,
} from './tenant-jwt-loader.js';
export type { TokenLoader } from './token-loader.js';
export type { CommonClaims, JwtClaims, OtherClaims, VerifiedJwt } from './verified-jwt.js';
