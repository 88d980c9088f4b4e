import type { ClientAuth } from 'oauth4webapi';
import type { JsonObject } from '../../common/json.js';
import type { Binding, Contact, SessionRecord, Tokens } from '../sessions/session-record.js';
import type { ServerMetadata } from './server-directory.js';

export interface TokenResponse {
  tokens: Tokens;
  /** Of the ID token, if there is one. */
  claims?: JsonObject;
  /** The `sub` member, which AT Protocol adds. */
  sub?: unknown;
}

/** Where plain OAuth and AT Protocol differ. */
export interface Profile {
  /** Keeps this client's records apart from those of others in the store. */
  readonly namespace: string;
  readonly usesPar: boolean;
  /** Resource indicators (RFC 8707). */
  readonly resources: readonly string[];
  /** Added to each token request. */
  readonly tokenParameters?: Readonly<Record<string, string>>;
  /** Whether a session is over once its API turns down a token that cannot be bettered. */
  readonly endsOnRefusal?: boolean;
  server(issuer: string): Promise<ServerMetadata>;
  /** For a server that goes by more names than its metadata's `issuer`. */
  isIssuer?(named: unknown): boolean;
  /** For one request, which goes to `endpoint`. */
  authentication(binding: Binding, endpoint: string): ClientAuth;
  /** A session's binding with a client key, if it began before the client had any. */
  withClientKey?(session: Contact & { endsAt?: number }): Promise<Binding | undefined>;
  /** Asked before each refresh. Gives the `account` as it is now, or says why the session is over. */
  locate?(session: SessionRecord): Promise<{ account: JsonObject } | { gone: string }>;
  /** Throws to refuse what a refresh brought for a session. */
  checkRefresh(response: TokenResponse, session: SessionRecord): void;
}
