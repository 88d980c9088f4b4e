export type { ClientOptions } from './client-options.js';
export type { NetworkOptions } from './network-options.js';
export type { Session } from './session.js';
export type { CallbackForm, CallbackInput, LoginResult, LoginStart } from './code-flow.js';
export { type AuthorizeOptions, OAuthClient } from './oauth-client.js';
export { OAuthError } from './oauth-error.js';
export type { OAuthClientOptions } from './oauth-options.js';
export { OAuthSession } from './oauth-session.js';
export {
  getOAuthClientToken,
  InjectOAuthClient,
  OAuthModule,
  type OAuthModuleAsyncOptions,
  type OAuthModuleOptions,
} from './oauth.module.js';
export type { ServerMetadata } from './protocol/server-directory.js';
