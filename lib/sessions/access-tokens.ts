import { isDriverResult } from '../common/driver-values.js';
import { SECOND } from '../common/duration.js';
import { JoseError } from '../common/errors.js';
import { cloneJson, isObject, type JsonObject } from '../common/json.js';
import type { ServiceContext } from '../context/service-context.js';
import type { JwtBuilder } from '../tokens/jwt/jwt-builder.js';
import { isYes } from '../common/hook-answers.js';
import { asOwnMistake, copyOfClaims, subjectOf } from './session-input.js';
import type {
  SessionClaimsResolver,
  SessionInfo,
  SessionsSettings,
  SessionTokens,
} from './session-options.js';
import type { SessionRecord } from './session-records.js';

export type AccessToken = Pick<SessionTokens, 'accessToken' | 'expiresIn'>;

/** Claims of the login that routes ask for. A hook may drop them, but seldom means to. */
const STEP_UP_CLAIMS = ['acr', 'amr'];

/** Decides the claims and the lifetime of a session's access tokens, and signs them. */
export class AccessTokens {
  readonly issuer: string | null;
  /** The issuer and the audiences, which tell one login's tokens from another's. */
  readonly identity: string;
  readonly builder: JwtBuilder;
  readonly #lifetimeMs: number;
  readonly #resolveClaims: SessionClaimsResolver['resolve'] | undefined;

  constructor(
    { builder, claims, idleTimeout }: SessionsSettings,
    private readonly context: ServiceContext,
  ) {
    this.builder =
      typeof builder === 'string'
        ? (context.at('builder').lookUp(['jwt_builder'], builder) as JwtBuilder)
        : builder;
    this.issuer = this.builder.issuer ?? null;
    this.identity = JSON.stringify([this.issuer, ...this.builder.audiences.toSorted()]);
    // Only a refresh shows that the user is active, and clients refresh when this has run out.
    this.#lifetimeMs = Math.min(this.builder.lifetime, idleTimeout / 2);
    this.#resolveClaims =
      claims && context.at('claims').methodOf<SessionClaimsResolver, 'resolve'>(claims, 'resolve');
  }

  /** The claims for a refresh, or undefined if the hook refuses the user. */
  async currentClaims(
    record: SessionRecord,
    describe: () => SessionInfo,
  ): Promise<JsonObject | undefined> {
    if (!this.#resolveClaims) return record.claims;
    let answer: unknown;
    try {
      answer = await this.#resolveClaims(cloneJson(record.claims) as { sub: string }, describe());
    } catch (cause) {
      throw new JoseError('resolver_unavailable', "The session's claims hook failed.", { cause });
    }
    if (answer === undefined || answer === null || answer === false) return undefined;
    if (!isYes(answer) || (isObject(answer) && answer.sub == null && isDriverResult(answer))) {
      throw new JoseError('invalid_argument', 'The claims hook must give claims, or nothing.');
    }
    const claims = copyOfClaims(answer, this.issuer);
    checkSamePeople(record, claims);
    this.#warnOfDropped(record.claims, claims);
    return claims;
  }

  async create(record: SessionRecord, claims: JsonObject, leftMs: number): Promise<AccessToken> {
    const { sub, act, auth_time = Math.floor(record.createdAt / SECOND) } = record.claims;
    const expiresIn = Math.max(Math.floor(Math.min(this.#lifetimeMs, leftMs) / SECOND), 1);
    const accessToken = await this.builder
      .create(
        { ...claims, sub, act: claims.act || act, sid: record.id, auth_time },
        { expiresIn, ...(record.jkt !== undefined && { bindTo: { jkt: record.jkt } }) },
      )
      .catch(asOwnMistake);
    return { accessToken, expiresIn };
  }

  #warnOfDropped(login: JsonObject, claims: JsonObject): void {
    if (!STEP_UP_CLAIMS.some((name) => name in login && !(name in claims))) return;
    this.context.environment.warnings.advise(
      this.context.at('claims').path,
      'dropped the "acr" or "amr" of a login, so routes that ask for a strong login refuse the ' +
        "user after a refresh. The hook's answer replaces the claims: give { ...claims, yours }.",
    );
  }
}

/** The user, and whoever acts for the user, are those of the login. */
function checkSamePeople({ sub, claims: { act } }: SessionRecord, answer: JsonObject): void {
  const refuse = (name: string): never => {
    throw new JoseError('invalid_argument', `The claims hook may not change "${name}".`);
  };
  const actorOf = (claim: unknown): string =>
    isObject(claim) ? `${String(claim.iss)} ${String(claim.sub)}` : String(claim);
  if (answer.sub !== undefined && subjectOf(answer.sub) !== sub) refuse('sub');
  if (act && answer.act && actorOf(answer.act) !== actorOf(act)) refuse('act');
}
