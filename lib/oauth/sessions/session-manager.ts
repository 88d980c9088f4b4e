import { type JoseError, messageOf } from '../../common/errors.js';
import type { Environment } from '../../context/environment.js';
import { hasCode, OAuthError } from '../oauth-error.js';
import type { TokenResponse } from '../protocol/profile.js';
import { ServerConnection, type Transport } from '../protocol/server-connection.js';
import { RenewalCoordinator, type Renewal } from './renewal-coordinator.js';
import {
  type Contact,
  type NewSession,
  randomId,
  sessionEnded,
  type SessionRecord,
  type Tokens,
} from './session-record.js';
import { SessionStore } from './session-store.js';

export interface SessionSettings {
  readonly sessionLifetime: number;
  readonly timeout: number;
}

// Up to two requests for metadata, one for a nonce and one for tokens, and time for the store.
const TIMEOUTS_PER_LEASE = 5;
// Locating an account takes its DID document and the metadata of its PDS.
const TIMEOUTS_TO_LOCATE = 2;

const CLIENT_REFUSALS = ['invalid_client', 'unauthorized_client', 'invalid_request'];

/** The life of sessions: start, use, refresh and end. */
export class SessionManager {
  readonly sessions: SessionStore;
  readonly #renewals: RenewalCoordinator;

  constructor(
    readonly transport: Transport,
    private readonly environment: Environment,
    private readonly settings: SessionSettings,
  ) {
    this.sessions = new SessionStore(transport.profile.namespace, environment);
    const timeouts = TIMEOUTS_PER_LEASE + (transport.profile.locate ? TIMEOUTS_TO_LOCATE : 0);
    this.#renewals = new RenewalCoordinator({
      store: environment.store,
      sessions: this.sessions,
      leaseMs: settings.timeout * timeouts,
      renew: (record) => this.#renew(record),
      discard: (record) => this.revoke(record),
    });
  }

  newRecord(session: NewSession): SessionRecord {
    const createdAt = this.environment.clock.now();
    const endsAt = createdAt + this.settings.sessionLifetime;
    return { ...session, login: randomId(), revision: 0, createdAt, endsAt };
  }

  /** The record with an access token to use. `refused` is one that a server has just turned down. */
  async usable(id: string, refused?: string): Promise<SessionRecord> {
    await this.#renewals.flush(id);
    const record = await this.sessions.get(id);
    if (!record) throw sessionEnded();
    const { accessToken, refreshToken, refreshAt = Infinity, expiresAt = Infinity } = record.tokens;
    const { clock } = this.environment;
    const stillWorks = (): boolean => accessToken !== refused && clock.now() < expiresAt;
    if (stillWorks() && clock.now() < refreshAt) return record;
    if (record.grant === 'authorization_code' && refreshToken === undefined) {
      if (clock.now() < expiresAt) return record;
      await this.sessions.take(id, record);
      throw sessionEnded('its access token has expired, and it has no refresh token');
    }
    const next = await this.#renewals.refresh(record).catch(async (error) => {
      if (hasCode(error, 'server_unavailable', 'discovery_failed') && stillWorks()) return record;
      // A new login, or an instance that took over our lapsed lock, may have got there first.
      const newer = hasCode(error, 'session_ended') && (await this.sessions.get(id));
      if (newer) return newer;
      throw error;
    });
    // Another login has taken its place, and may have no token yet.
    return next.login === record.login ? next : this.usable(id);
  }

  /** Ends a session whose newest token is no good, where the profile says so. */
  async refused(record: SessionRecord): Promise<void> {
    if (!this.transport.profile.endsOnRefusal) return;
    if (!(await this.sessions.take(record.id, record))) return;
    await this.revoke(record);
    throw sessionEnded('the server refuses its newest token');
  }

  /** Removes the session first: a refresh under way then finds it gone, and revokes what it got. */
  async logout(id: string): Promise<{ revoked: boolean }> {
    await this.#renewals.flush(id);
    const record = await this.sessions.take(id);
    return { revoked: record !== undefined && (await this.revoke(record)) };
  }

  /** Tells whether it worked, and logs why not. */
  async revoke(session: Contact & { tokens: Tokens }): Promise<boolean> {
    try {
      return await this.#withEitherBinding(session, async (current) =>
        (await ServerConnection.open(this.transport, current)).revoke(session.tokens),
      );
    } catch (error) {
      this.environment.logger.warn(`Could not revoke a session's tokens: ${messageOf(error)}`);
      return false;
    }
  }

  /**
   * A server that has seen a client's new keys wants them on its older sessions too. One that still
   * has the old metadata may want none, so that is the second try.
   */
  async #withEitherBinding<Session extends Contact, Result>(
    session: Session,
    call: (session: Session) => Promise<Result>,
    onBothRefused?: (error: OAuthError) => Promise<Result>,
  ): Promise<Result> {
    const binding = await this.transport.profile.withClientKey?.(session);
    if (!binding) return call(session);
    try {
      return await call({ ...session, binding });
    } catch (error) {
      if (!refusesClient(error)) throw error;
    }
    return call(session).catch((error) => {
      if (onBothRefused && refusesClient(error)) return onBothRefused(error);
      throw error;
    });
  }

  async #renew(stored: SessionRecord): Promise<Renewal> {
    const found = await this.transport.profile.locate?.(stored);
    if (found && 'gone' in found) {
      await this.revoke(stored);
      return this.#end(stored, found.gone);
    }
    return this.#withEitherBinding(
      { ...stored, ...found },
      (record) => this.#fetchTokens(record),
      (error) => this.#end(stored, messageOf(error)),
    );
  }

  async #fetchTokens(record: SessionRecord): Promise<Renewal> {
    const old = record.tokens;
    const connection = await ServerConnection.open(this.transport, record);
    const next = (tokens: Tokens): SessionRecord => {
      const { refreshToken = old.refreshToken, scope = old.scope } = tokens;
      const changes = { revision: record.revision + 1, dpopNonce: connection.dpopNonce };
      return { ...record, ...changes, tokens: { ...tokens, refreshToken, scope } };
    };
    if (record.grant === 'client_credentials') {
      return { record: next((await connection.clientCredentials(record.scope)).tokens) };
    }
    let response: TokenResponse;
    try {
      response = await connection.refresh(old.refreshToken ?? '');
    } catch (error) {
      if (error instanceof OAuthError && error.error === 'invalid_grant') {
        return this.#end(record, messageOf(error));
      }
      const refreshToken = connection.issuedRefreshToken;
      if (refreshToken === undefined) throw error;
      return { record: next({ ...old, refreshToken }), failure: error as JoseError };
    }
    const renewed = next(response.tokens);
    try {
      this.transport.profile.checkRefresh(response, record);
    } catch (error) {
      await this.revoke(renewed);
      return this.#end(record, messageOf(error));
    }
    return { record: renewed };
  }

  async #end(record: SessionRecord, reason: string): Promise<never> {
    await this.sessions.take(record.id, record);
    throw sessionEnded(reason.replace(/^The /, 'the ').replace(/\.$/, ''));
  }
}

function refusesClient(error: unknown): error is OAuthError {
  return error instanceof OAuthError && CLIENT_REFUSALS.includes(error.error);
}
