import { JoseError } from '../common/errors.js';
import { cloneJson } from '../common/json.js';
import { parseOptions } from '../common/options.js';
import { ServiceContext } from '../context/service-context.js';
import { isSessionId } from '../tokens/claims/session-id.js';
import { type AccessToken, AccessTokens } from './access-tokens.js';
import { GracePeriods } from './grace-periods.js';
import { type Arrival, LateRequests } from './late-requests.js';
import { RefreshToken } from './refresh-token.js';
import { copyOfClaims, parseEndAllOptions, parseStartOptions, subjectOf } from './session-input.js';
import { type HeldSession, type Presented, SessionLookup } from './session-lookup.js';
import {
  type RefreshTokenOptions,
  type SessionInfo,
  type SessionsOptions,
  sessionsSchema,
  type SessionTokens,
  type StartSessionOptions,
} from './session-options.js';
import type { SessionRecord } from './session-records.js';
import { claimName, resolveState, warnOfSharedName } from './session-setup.js';
import { SessionStore } from './session-store.js';
import { TokenRotation } from './token-rotation.js';

/** @internal What the routes know of the client behind a call. */
export interface Caller {
  /** The `Domain` and `Path` of the cookie that the new refresh token will be sent in. */
  cookieScope?: string;
  /** The refresh tokens in the cookies that it will replace. */
  replaces?: readonly string[];
  /** True once the client has hung up. */
  isGone?: () => boolean;
}

/**
 * An app's own logins: short access tokens, rotating refresh tokens, a device list and logout.
 *
 * @example
 * const user = await this.users.checkPassword(email, password);
 * const { accessToken, refreshToken } = await this.sessions.start({ sub: user.id });
 */
export class Sessions {
  /** @internal The `iss` of the access tokens. */
  readonly issuer: string | null;
  /** @internal The longest that one refresh token can be of use. */
  readonly refreshTokenLifetimeMs: number;
  /** @internal */
  readonly lookup: SessionLookup;
  readonly #context: ServiceContext;
  readonly #name: string;
  readonly #lifetimeMs: number;
  readonly #accessTokens: AccessTokens;
  readonly #store: SessionStore;
  readonly #rotation: TokenRotation;
  readonly #lateRequests: LateRequests;

  constructor(options: SessionsOptions);
  /** @internal */
  constructor(options: SessionsOptions, outer?: ServiceContext);
  constructor(options: SessionsOptions, outer?: ServiceContext) {
    const settings = parseOptions(sessionsSchema, options, outer?.path ?? '');
    const context = (this.#context = ServiceContext.of(settings, outer));
    const { environment, revocations } = resolveState(settings, context);
    const name = (this.#name = settings.name ?? context.name ?? 'default');
    const { issuer, identity, builder } = (this.#accessTokens = new AccessTokens(
      settings,
      context,
    ));
    claimName(environment.store, name, identity, context);
    this.issuer = issuer;
    this.refreshTokenLifetimeMs = Math.min(settings.idleTimeout, settings.lifetime);
    this.#lifetimeMs = settings.lifetime;
    this.#store = new SessionStore({
      name,
      settings,
      environment,
      revocations,
      issuer,
      accessLifetimeMs: builder.lifetime,
      onEnded: (sessionId, sub, reason) =>
        environment.events.emit('sessionEnded', { name: context.name, sessionId, sub, reason }),
    });
    this.#rotation = new TokenRotation(
      this.#store.records,
      new GracePeriods(environment.store, environment.clock, settings.gracePeriod),
      settings.allowLateRetry,
    );
    this.lookup = new SessionLookup(this.#store);
    this.#lateRequests = new LateRequests(environment.clock, settings.gracePeriod);
    context.onClose(() => this.#lateRequests.close());
  }

  /**
   * Starts a session for a user whom the app has authenticated. The claims go into each access
   * token; `auth_time` is now, unless they give it.
   */
  start<Claims extends { sub: string | number }>(
    claims: Claims,
    options?: StartSessionOptions,
  ): Promise<SessionTokens>;
  /** @internal */
  start(claims: object, options: StartSessionOptions, caller: Caller): Promise<SessionTokens>;
  async start(
    claims: object,
    options: StartSessionOptions = {},
    caller: Caller = {},
  ): Promise<SessionTokens> {
    const given = copyOfClaims(claims, this.issuer);
    const sub = subjectOf(given.sub);
    const { device, bindTo } = parseStartOptions(options);
    const { token, keys } = RefreshToken.generate();
    const subjectStamp = await this.#store.subjectStampOf(sub);
    const now = this.#now();
    const record: SessionRecord = {
      id: token.sessionId,
      sub,
      claims: given,
      device,
      jkt: bindTo?.jkt,
      createdAt: now,
      lastUsedAt: now,
      lifetime: this.#lifetimeMs,
      subjectStamp,
      counter: 0,
      isPending: false,
      identity: this.#accessTokens.identity,
      cookieScope: caller.cookieScope,
      ...keys,
    };
    const access = await this.#accessTokens.create(record, given, this.#lifetimeMs);
    const replaced = await this.#replacedBy(record, caller);
    // The browser keeps its old cookie, and nobody would get the new one.
    if (caller.isGone?.()) throw tooLate('The client hung up before its session began.');
    await this.#store.add(
      record,
      replaced.map(({ id }) => id),
    );
    for (const session of replaced) await this.#end(session);
    return this.#handOut('sessionStarted', record, token, access);
  }

  /**
   * Trades a refresh token for new tokens. Only the code `invalid_refresh_token` means that the
   * user must sign in again; after any other failure the token is not spent.
   */
  refresh(refreshToken: string, options?: RefreshTokenOptions): Promise<SessionTokens>;
  /** @internal */
  refresh(text: string, options: RefreshTokenOptions, caller: Caller): Promise<SessionTokens>;
  async refresh(
    refreshToken: string,
    options?: RefreshTokenOptions,
    caller: Caller = {},
  ): Promise<SessionTokens> {
    const jkt = this.#provenKey('refresh', options);
    const arrival = await this.#lateRequests.arrival();
    const { token, stored } = await this.#admit(refreshToken, jkt, arrival, caller);
    const { record } = stored;
    const access = await this.#nextAccessToken(record);
    const { identity } = this.#accessTokens;
    if ((record.identity ?? identity) !== identity) warnOfSharedName(this.#name, this.#context);
    for (const session of await this.#replacedBy(record, caller)) await this.#end(session);
    // After signing: a revocation that this misses is later than the token, and so covers it.
    const [isLive] = await Promise.all([
      this.#store.isLive(record),
      this.#store.writeStart(record),
    ]);
    const next =
      isLive &&
      (await this.#rotation.advance(stored, {
        presented: token.counter,
        now: this.#now(),
        notes: { identity, cookieScope: caller.cookieScope },
        isAbandoned: () => caller.isGone?.() || this.#lateRequests.isLate(arrival),
      }));
    if (!next) throw refused('belongs to a session that has ended');
    return this.#handOut('sessionRefreshed', next, token, access);
  }

  /** The subject's running sessions, oldest first. */
  async list(sub: string | number): Promise<SessionInfo[]> {
    const records = await this.#store.liveSessionsOf(subjectOf(sub));
    return records.map((record) => this.#describe(record));
  }

  /** Ends a session, and revokes its access tokens. Check first that it is the caller's own. */
  async end(sessionId: string): Promise<void> {
    if (typeof sessionId !== 'string') {
      throw new JoseError('invalid_argument', 'end takes a session id: the "sid" claim.');
    }
    if (isSessionId(sessionId)) await this.#store.endById(sessionId);
  }

  /** Ends the subject's sessions, but for the one whose id is `except`. */
  async endAll(sub: string | number, options: { except?: string } = {}): Promise<void> {
    await this.#store.endAll(subjectOf(sub), 'ended', parseEndAllOptions(options).except);
  }

  /** Ends the session of a refresh token, spent or not. Any other text ends nothing. */
  async logout(refreshToken: string, options?: RefreshTokenOptions): Promise<void> {
    const jkt = this.#provenKey('logout', options);
    const session = await this.lookup.findHeld(refreshToken);
    if (session?.record) checkBinding(session.record, jkt);
    if (session) await this.#end(session);
  }

  #provenKey(method: string, options: RefreshTokenOptions | undefined): string | undefined {
    this.#context.environment.warnings.ofUnknownOptions(`Sessions.${method}`, options, ['proof']);
    return options?.proof?.jkt;
  }

  /** Gives the session of a token that may be traded. A spent one ends its session. */
  async #admit(
    text: string,
    jkt: string | undefined,
    arrival: Arrival,
    caller: Caller,
  ): Promise<Presented> {
    const found = await this.lookup.find(text);
    if (!found) throw refused('is damaged, or its session has ended');
    checkBinding(found.stored.record, jkt);
    const { token } = found;
    const stored = await this.#store.catchUp(found.stored, token.counter);
    if (!stored) throw refused('belongs to a session that has ended');
    const { record } = stored;
    if (this.#store.hasExpired(record)) throw refused('belongs to a session that has expired');
    if (!(await this.#rotation.isReuse(record, token.counter))) return { token, stored };
    if (caller.isGone?.() || this.#lateRequests.excuses(arrival, `${record.id} ${token.counter}`)) {
      throw tooLate('The refresh waited so long that its token was spent meanwhile.');
    }
    await this.#store.end(record.sub, [record.id], 'reuse');
    throw refused('was already spent, so its session has been ended');
  }

  async #nextAccessToken(record: SessionRecord): Promise<AccessToken> {
    const claims = await this.#accessTokens.currentClaims(record, () => this.#describe(record));
    const leftMs = this.#store.absoluteEndOf(record) - this.#now();
    if (claims) return this.#accessTokens.create(record, claims, leftMs);
    await this.#store.end(record.sub, [record.id], 'refused');
    throw refused('belongs to a user whom the claims hook has refused');
  }

  /** A bound session is replaced only by its own user, or with its own key. */
  async #replacedBy(successor: SessionRecord, { replaces = [] }: Caller): Promise<HeldSession[]> {
    const held: (HeldSession | undefined)[] = [];
    // One by one, since a request can hold many cookies.
    for (const text of replaces) held.push(await this.lookup.findHeld(text));
    const mayEnd = ({ id, record }: HeldSession): boolean =>
      id !== successor.id &&
      (record?.jkt === undefined || record.jkt === successor.jkt || record.sub === successor.sub);
    return held.filter((session) => session !== undefined).filter(mayEnd);
  }

  #end({ id, record }: HeldSession): Promise<void> {
    return record ? this.#store.end(record.sub, [id], 'ended') : this.#store.endById(id);
  }

  #handOut(
    event: 'sessionStarted' | 'sessionRefreshed',
    record: SessionRecord,
    token: RefreshToken,
    { accessToken, expiresIn }: AccessToken,
  ): SessionTokens {
    const { id: sessionId, sub, counter } = record;
    this.#context.environment.events.emit(event, { name: this.#context.name, sessionId, sub });
    return { accessToken, refreshToken: token.textAt(counter, record), expiresIn, sessionId };
  }

  #describe(record: SessionRecord): SessionInfo {
    return {
      sessionId: record.id,
      device: cloneJson(record.device),
      createdAt: new Date(record.createdAt),
      lastUsedAt: new Date(record.lastUsedAt),
      endsAt: new Date(this.#store.endOf(record)),
    };
  }

  #now(): number {
    return this.#context.environment.clock.now();
  }
}

/** Whoever fails here has shown no right to the session, so nothing may happen to it. */
function checkBinding({ jkt }: SessionRecord, proven: string | undefined): void {
  if (jkt === undefined || jkt === proven) return;
  throw new JoseError('wrong_binding', 'The session is bound to a key, and needs its proof.');
}

/** An outage, so that a client that still listens tries again. */
function tooLate(problem: string): JoseError {
  return new JoseError('store_unavailable', `${problem} Was the process or the store paused?`);
}

function refused(problem: string): JoseError {
  return new JoseError('invalid_refresh_token', `The refresh token ${problem}.`);
}
