import { randomBytes } from 'node:crypto';
import { JoseError } from '../../common/errors.js';
import type { JsonObject } from '../../common/json.js';
import type { JwkMembers } from '../../keys/jwk-members.js';

/** Who talks to which server, with which keys. It is fixed when a login begins. */
export interface Binding {
  issuer: string;
  clientId: string;
  /** The client key, where the server ties a session to one. */
  kid?: string;
  dpopKey?: JwkMembers;
}

/** What any instance needs to go on talking to the server. */
export interface Contact {
  binding: Binding;
  /** The authorization server's last. While it is current, it saves a challenge. */
  dpopNonce?: string;
}

export interface Tokens {
  accessToken: string;
  refreshToken?: string;
  /** What the server says it granted. */
  scope?: string;
  /** Milliseconds since 1970, like all stored times. */
  expiresAt?: number;
  refreshAt?: number;
}

/** A session as it is stored. `docs/reference/storage-format.md` describes the format. */
export interface SessionRecord extends Contact {
  id: string;
  /** Tells this login from another under the same `id`. */
  login: string;
  /** Counts the refreshes. */
  revision: number;
  grant: 'authorization_code' | 'client_credentials';
  /** What was asked for. */
  scope?: string;
  tokens: Tokens;
  /** What is known of the user: the claims of the ID token, or the AT Protocol identity. */
  account?: JsonObject;
  createdAt: number;
  endsAt: number;
}

export type NewSession = Omit<SessionRecord, 'login' | 'revision' | 'createdAt' | 'endsAt'>;

export function randomId(): string {
  return randomBytes(32).toString('base64url');
}

export function isSameRevision(one: SessionRecord, other: SessionRecord): boolean {
  return one.login === other.login && one.revision === other.revision;
}

export function sessionEnded(reason = 'it was logged out, or reached its lifetime'): JoseError {
  return new JoseError('session_ended', `The session has ended: ${reason}. Log in again.`);
}
