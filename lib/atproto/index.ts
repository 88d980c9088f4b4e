export type { CallbackInput, LoginResult, LoginStart } from '../oauth/code-flow.js';
export type { ClientOptions } from '../oauth/client-options.js';
export type { NetworkOptions } from '../oauth/network-options.js';
export type { Session } from '../oauth/session.js';
export { OAuthError } from '../oauth/oauth-error.js';
export type { ServerMetadata } from '../oauth/protocol/server-directory.js';
export { type AtprotoAuthorizeOptions, AtprotoClient } from './atproto-client.js';
export type { AtprotoClientOptions } from './atproto-options.js';
export {
  type AtprotoDiscovery,
  type AtprotoIdentity,
  AtprotoResolver,
  type AtprotoResolverOptions,
} from './atproto-resolver.js';
export { AtprotoSession } from './atproto-session.js';
export { AtprotoModule, type AtprotoModuleAsyncOptions } from './atproto.module.js';
export type { ClientDetails, ClientMetadata } from './client-metadata.js';
export { DiscoveryError, type DiscoveryStep } from './discovery/discovery-error.js';
export { type AtprotoLoginOptions, login } from './login.js';
export type {
  AtprotoAnswer,
  AtprotoExchange,
  AtprotoHooks,
  AtprotoLoginEvent,
  AtprotoReply,
  AtprotoRequest,
} from './routes/hooks.js';
export type {
  AtprotoModuleOptions,
  AtprotoRouteName,
  AtprotoRoutes,
} from './routes/route-options.js';
export {
  type BlobRef,
  XrpcError,
  type XrpcOptions,
  type XrpcParams,
  type XrpcValue,
} from './xrpc.js';
