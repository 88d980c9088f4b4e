import { describeDuration, SECOND } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { andThen, isPromise, type MaybePromise } from '../../common/maybe-promise.js';
import { isSessionId } from '../claims/session-id.js';
import { readTokenId } from '../claims/token-id.js';
import type { JwtClaims } from '../claims/verified-jwt.js';
import {
  coversAhead,
  isRevokedSince,
  latestDateOf,
  type Mark,
  revocationsOf,
  spares,
  type SubjectRevocation,
} from './mark.js';
import type { MarkClock } from './mark-clock.js';
import { keysOfToken, type MarkKey, type SubjectRules, tenantOf } from './mark-keys.js';
import type { MarkStore } from './mark-store.js';
import type { SessionStart, SessionStarts } from './session-starts.js';

/** All that the check needs of a token. The token cache keeps it, since the keys are hashes. */
export interface TokenFacts {
  readonly keys: readonly MarkKey[];
  readonly tenant: string | null | undefined;
  readonly loginTimeClaim: string;
  /** The earliest that the login can have been. A token that does not say counts as old. */
  readonly loginTime: number;
  /** The run of the clock that dated it, if a `JwtBuilder` did. */
  readonly run: string | undefined;
  readonly expiresAt: number;
  /** The `sid` of a token of `Sessions`. */
  readonly sessionId: string | undefined;
  /** Read once, and only if the user has a mark. It is null if the store has none. */
  sessionStart: SessionStart | null | undefined;
}

export function factsOf(
  claims: JwtClaims,
  rounded: JwtClaims | undefined,
  rules: SubjectRules,
): TokenFacts {
  return {
    keys: keysOfToken(claims, rounded, rules),
    tenant: tenantOf(claims),
    loginTimeClaim: rules.loginTimeClaim,
    loginTime: loginTimeOf(claims, rules.loginTimeClaim),
    run: readTokenId(claims.jti)?.run,
    expiresAt: (claims.exp ?? Infinity) * SECOND,
    sessionId: isSessionId(claims.sid) ? claims.sid : undefined,
    sessionStart: undefined,
  };
}

export function loginTimeOf(claims: JwtClaims, loginTimeClaim: string): number {
  const seconds = claims[loginTimeClaim];
  if (typeof seconds !== 'number') return -Infinity;
  const precise = loginTimeClaim === 'iat' ? readTokenId(claims.jti)?.time : undefined;
  const isSameSecond = precise !== undefined && Math.floor(precise / SECOND) === seconds;
  return isSameSecond ? precise : seconds * SECOND;
}

/** Decides whether the marks in the store refuse a token. */
export class RevocationCheck {
  constructor(
    private readonly marks: MarkStore,
    private readonly sessionStarts: SessionStarts,
    private readonly clock: MarkClock,
    private readonly maxTokenAge: number,
    private readonly subjectTtl: number,
  ) {}

  run(token: TokenFacts): MaybePromise<void> {
    this.#checkAge(token);
    const marks = this.marks.read(token.keys);
    if (!isPromise(marks) && !marks.some(Boolean)) return undefined;
    return andThen(marks, (found) => this.#checkMarks(token, found));
  }

  /** A subject's mark expires, and the tokens that it covered must not come back to life then. */
  #checkAge({ loginTime, loginTimeClaim, expiresAt }: TokenFacts): void {
    const now = this.clock.now();
    const isDated = loginTime !== -Infinity;
    // A token that does not say when it began must at least end before a mark made now would.
    if ((isDated ? now - loginTime : expiresAt - now) <= this.maxTokenAge) return;
    const limit = `revocations.maxTokenAge (${describeDuration(this.maxTokenAge)})`;
    throw isDated
      ? new JoseError('expired', `"${loginTimeClaim}" is longer ago than ${limit}.`)
      : new JoseError('missing_claim', `A token that outlives ${limit} needs "${loginTimeClaim}".`);
  }

  async #checkMarks(token: TokenFacts, marks: (Mark | undefined)[]): Promise<void> {
    for (const [index, key] of token.keys.entries()) {
      const mark = marks[index];
      if (!mark) continue;
      if (key.kind === 'token') throw revoked('The token was revoked.');
      if (key.kind === 'session') throw revoked("The token's session has ended.");
      if (await this.#isSubjectRevoked(key, mark, token))
        throw revoked("The subject's tokens were revoked after this one was issued.");
    }
  }

  /** A session's token goes by the order of login and revocation, and any other by its date. */
  async #isSubjectRevoked(key: MarkKey, mark: Mark, token: TokenFacts): Promise<boolean> {
    const { sessionId } = token;
    if (sessionId !== undefined && token.sessionStart === undefined)
      token.sessionStart = (await this.sessionStarts.read(sessionId)) ?? null;
    if (token.sessionStart?.subject === key.id) {
      const { stamp } = token.sessionStart;
      if (!isRevokedSince(mark, stamp, sessionId)) return false;
      // A cached mark may differ from the stamp because it is older than the login.
      if (!this.marks.isCached) return true;
      return isRevokedSince(await this.marks.readFresh(key), stamp, sessionId);
    }
    for (const revocation of revocationsOf(mark, token.tenant)) {
      // One with an id was made with exact digits, and so is about another subject.
      if (key.kind === 'rounded' && revocation.id !== undefined) continue;
      if (spares(revocation, sessionId)) continue;
      if (await this.#covers(key, revocation, token)) return true;
    }
    return false;
  }

  async #covers(
    key: MarkKey,
    revocation: SubjectRevocation,
    { loginTime, run }: TokenFacts,
  ): Promise<boolean> {
    if (coversAhead(revocation, run, loginTime)) return true;
    if (loginTime > latestDateOf(revocation)) return false;
    const date = await this.clock.dateOf(revocation);
    if (date !== undefined) return loginTime <= date;
    // Either the mark is ahead or this clock is behind. It is likely the second if the token is in
    // the future too, or is from a time that the revoking instance lived through.
    if (loginTime > this.clock.now() || loginTime >= (revocation.steadySince ?? Infinity))
      return true;
    return loginTime <= (await this.#redate(key, revocation));
  }

  /**
   * A date in the future would refuse every new login. The first instance to notice adds a second
   * date, for all to use. The first date stays, as it may be this instance's clock that is wrong.
   */
  async #redate(key: MarkKey, revocation: SubjectRevocation): Promise<number> {
    const known = this.clock.secondDateOf(revocation);
    if (known !== undefined) return known;
    let date = this.clock.latestPossible(revocation);
    await this.marks.update(key, this.subjectTtl + revocation.time - date, (mark) => {
      const revocations = revocationsOf(mark);
      const stored = revocations.find(
        ({ id, time }) => id === revocation.id && time === revocation.time,
      );
      if (!mark || !stored) return undefined;
      const added = this.clock.secondDateOf(stored);
      if (added !== undefined) date = added;
      else if (stored.redated === undefined) stored.redated = date;
      else stored.redatedAgain = [...(stored.redatedAgain ?? []), date];
      return { time: mark.time, revocations };
    });
    return date;
  }
}

function revoked(message: string): JoseError {
  return new JoseError('revoked', message);
}
