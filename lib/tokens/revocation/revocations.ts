import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_CLOCK_TOLERANCE_MS } from '../checkers/registered-claims.js';
import { type Clock, systemClock } from '../../common/clock.js';
import { DAY, type Duration, HOUR, MINUTE, SECOND } from '../../common/duration.js';
import { processLogger } from '../../common/logger.js';
import {
  clockOption,
  duration,
  optionsOf,
  parseOptions,
  present,
  type ShapeOf,
} from '../../common/options.js';
import { SafetyWarnings } from '../../context/safety-warnings.js';
import type { ServiceContext } from '../../context/service-context.js';
import { checkedStore } from '../../store/checked-store.js';
import type { Store } from '../../store/store.js';
import { newWriteId } from './change-feed.js';
import { KnownLoaders } from './known-loaders.js';
import {
  earliestDateOf,
  isRevokedSince,
  latestDateOf,
  revocationsOf,
  spares,
  stampOf,
  withRevocation,
} from './mark.js';
import { endOfMark, MarkClock } from './mark-clock.js';
import { sessionKey, subjectKey, tenantOf, tokenKey } from './mark-keys.js';
import { MarkStore } from './mark-store.js';
import { loginTimeOf, RevocationCheck } from './revocation-check.js';
import { SessionStarts } from './session-starts.js';
import { isSessionId } from '../claims/session-id.js';
import type { CommonClaims, JwtClaims, VerifiedJwt } from '../claims/verified-jwt.js';

/** The options of `Revocations`. In `JoseModule`, `store` and `clock` are the module's. */
export interface RevocationsOptions {
  /** Where revocations are kept. Instances that share it share them. */
  store: Store;
  /** Default: the system's. */
  clock?: Clock;
  /** How long a revoked subject is remembered. Older tokens are refused. Default: 366 days. */
  maxTokenAge?: Duration;
  /**
   * How long a revocation may take to reach the other instances, at most 5 min. In return, a token
   * that comes back costs no store read. Default: no delay, and the store is read for each token.
   */
  maxDelay?: Duration;
}

/** A token as text, as a loader's result, or as its unchanged claims. */
export type RevocableToken =
  | string
  | VerifiedJwt
  | VerifiedJwt<{ sub?: string | number }>
  | JwtClaims
  | (CommonClaims & { sub?: string | number })
  | { iss: null };

/** A user: a token's claims, or `{ iss, sub }` with `iss: null` for tokens that have no issuer. */
export type RevocableSubject =
  | { iss?: string | null; sub?: string | number }
  | ({ iss?: string | null; sub?: string | number } & Record<string, unknown>);

/** The second argument of `revokeSubject`. */
export interface RevokeSubjectOptions {
  /** The id of a session that goes on, as after a password change. Default: all of them end. */
  except?: string;
}

interface SessionSubject {
  iss: string | null;
  sub: string | number;
}

type SubjectListener = (iss: string | null, sub: string, except?: string) => Promise<void>;

const schema = optionsOf({
  store: present<Store>().transform(checkedStore),
  clock: clockOption.default(() => systemClock),
  maxTokenAge: duration({ min: SECOND }).default(366 * DAY),
  maxDelay: duration({ max: 5 * MINUTE }).optional(),
} satisfies ShapeOf<RevocationsOptions>);

/**
 * Withdraws tokens before they expire, on every instance that shares the store. Only loaders with
 * `revocation: true` look.
 *
 * @example
 * @Post('logout') logout(@Claims() claims: JwtClaims) {
 *   return this.revocations.revokeToken(claims);
 * }
 */
export class Revocations {
  /** @internal */
  readonly store: Store;
  /** @internal In milliseconds. */
  readonly maxTokenAge: number;
  /** @internal */
  readonly known: KnownLoaders = new KnownLoaders();
  /** @internal */
  readonly check: RevocationCheck;
  /** @internal */
  readonly sessionStarts: SessionStarts;
  readonly #marks: MarkStore;
  readonly #clock: MarkClock;
  readonly #subjectTtl: number;
  readonly #ownWarnings = new SafetyWarnings(processLogger);
  readonly #subjectListeners: SubjectListener[] = [];

  constructor(options: RevocationsOptions) {
    const { store, clock, maxTokenAge, maxDelay } = parseOptions(schema, options, 'revocations');
    this.store = store;
    this.maxTokenAge = maxTokenAge;
    this.#marks = new MarkStore(store, clock, maxDelay || undefined);
    this.#clock = new MarkClock(clock, store);
    this.#subjectTtl = maxTokenAge + MAX_CLOCK_TOLERANCE_MS;
    this.sessionStarts = new SessionStarts(store);
    this.check = new RevocationCheck(
      this.#marks,
      this.sessionStarts,
      this.#clock,
      maxTokenAge,
      this.#subjectTtl,
    );
  }

  /** @internal True with `maxDelay`. */
  get isCached(): boolean {
    return this.#marks.isCached;
  }

  /**
   * Revokes one token, given as text, as a loader's result, or as its unchanged claims. Text is not
   * verified here, so pass only a token that the caller may revoke.
   */
  async revokeToken(token: RevocableToken): Promise<void> {
    await this.#markToken(await this.known.tokenOf(token));
  }

  /**
   * Like the call without options, but one session goes on.
   *
   * @example
   * // After a password change, this device stays signed in.
   * await this.revocations.revokeSubject(claims, { except: sessionId });
   */
  // An overload, and generic, so that `users.map(revokeSubject)` and a subclass with a second
  // parameter of its own still compile.
  revokeSubject<Options extends RevokeSubjectOptions>(
    subject: RevocableSubject,
    options: Options | undefined,
  ): Promise<void>;
  /**
   * Revokes every token that an issuer has given to a user so far. A Firebase token's claims cover
   * the user of that tenant, and a bare `{ iss, sub }` covers all tenants.
   */
  revokeSubject(subject: RevocableSubject): Promise<void>;
  async revokeSubject(subject: RevocableSubject, options?: RevokeSubjectOptions): Promise<void> {
    const { claims, iss, subjects } = this.known.subjectsOf(subject);
    const except = this.#sessionToSpare(options);
    const dates = await this.#clock.newDates();
    const added = { id: newWriteId(), tenant: tenantOf(claims), except, ...dates };
    const latest = Math.max(latestDateOf(added), ...(added.ahead ?? []).map(({ until }) => until));
    for (const sub of subjects) {
      const key = subjectKey(iss, sub);
      const time = Math.max(latest, (await this.#marks.readFresh(key))?.time ?? 0);
      const ttlMs = await this.#clock.ttlUntil(key.key, time + this.#subjectTtl);
      await this.#marks.update(key, ttlMs, (mark) => withRevocation(mark, added));
      // For instances of a version that rounds ids. Its time alone means nothing to this version.
      if (!isRoundedByJson(sub)) continue;
      await this.#marks.update(subjectKey(iss, Number(sub)), ttlMs, (mark) => ({
        time: withRevocation(mark, added).time,
        revocations: revocationsOf(mark),
      }));
    }
    // The token at hand may be from a clock that was ahead, and dated after its revocation.
    const mayBeAhead =
      loginTimeOf(claims, 'iat') > earliestDateOf(added) || this.#clock.cannotDate(claims);
    if (mayBeAhead && !spares(added, claims.sid as string | undefined))
      await this.#markToken(claims);
    for (const sub of subjects) {
      for (const listener of this.#subjectListeners) await listener(iss, sub, except);
    }
    // A token issued after this call must fall in a later millisecond.
    await sleep(2);
  }

  /** @internal Has the module log this service's warnings, and close it. */
  joinModule(context: ServiceContext): void {
    this.known.warnings = context.environment.warnings;
    context.onClose(() => this.#marks.close());
  }

  /** @internal `keepForMs` is the longest that one of its access tokens may still live. */
  async revokeSession(sessionId: string, keepForMs: number): Promise<void> {
    const ttlMs = Math.ceil(keepForMs) + MAX_CLOCK_TOLERANCE_MS + HOUR + this.#clock.setback();
    await this.#marks.set(sessionKey(sessionId), ttlMs, { time: this.#clock.now() });
  }

  /** @internal Always reads the store. */
  async isSessionRevoked(sessionId: string): Promise<boolean> {
    return (await this.#marks.readFresh(sessionKey(sessionId))) !== undefined;
  }

  /** @internal Text that each `revokeSubject` of this user changes. Always reads the store. */
  async subjectStamp({ iss, sub }: SessionSubject): Promise<string> {
    return stampOf(await this.#marks.readFresh(subjectKey(iss, sub)));
  }

  /** @internal Needs no clock. A revocation that spares this session does not count. */
  async wasSubjectRevokedSince(
    { iss, sub }: SessionSubject,
    stamp: string,
    sessionId?: string,
  ): Promise<boolean> {
    return isRevokedSince(await this.#marks.readFresh(subjectKey(iss, sub)), stamp, sessionId);
  }

  /** @internal `revokeSubject` waits for the listener, once its mark is written. */
  onSubjectRevoked(listener: SubjectListener): void {
    this.#subjectListeners.push(listener);
  }

  /** No mistake here stops the revocation: it then covers every session. */
  #sessionToSpare(options: RevokeSubjectOptions | undefined): string | undefined {
    const warnings = this.known.warnings ?? this.#ownWarnings;
    warnings.ofUnknownOptions('revokeSubject', options, ['except']);
    const except = typeof options === 'string' ? null : options?.except;
    if (except === undefined || isSessionId(except)) return except;
    warnings.advise(
      'revokeSubject',
      'kept no session. To keep one, pass { except } with its id: the "sid" claim.',
    );
    return undefined;
  }

  async #markToken(claims: JwtClaims): Promise<void> {
    const key = tokenKey(claims);
    // Marks only move forward, so a later call can never shorten an earlier one.
    const stored = (await this.#marks.readFresh(key))?.time ?? 0;
    const time = Math.max(endOfMark(claims), stored);
    // Even the same mark is written again: an earlier write may have reached no replica.
    await this.#marks.update(key, await this.#clock.ttlUntil(key.key, time, claims.iat), (mark) =>
      mark && mark.time > time ? undefined : { time },
    );
  }
}

function isRoundedByJson(id: string): boolean {
  return /^-?\d{16,}$/.test(id) && String(Number(id)) !== id;
}
