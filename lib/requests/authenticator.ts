import { JoseError, type JoseErrorCode } from '../common/errors.js';
import { isYes } from '../common/hook-answers.js';
import { entryOf } from '../common/maps.js';
import { andThen, isPromise, type MaybePromise } from '../common/maybe-promise.js';
import type { RequestView } from '../common/request-view.js';
import type { Environment } from '../context/environment.js';
import type { ClaimSource } from '../tokens/claims/claim-source.js';
import { checkRoles, checkScopes, checkStepUp, type Demand, type StepUp } from './authorization.js';
import { boundKeyOf } from './dpop/binding.js';
import type { DpopVerifier } from './dpop/dpop-verifier.js';
import type { VerifiedToken } from './loader-router.js';
import { checkOrigin } from './origin-check.js';
import { nextNonceHeaders, type Refusal, refusalOf, type ResourceChallenge } from './refusal.js';
import { RefusalLog } from './refusal-log.js';
import type { DpopMode } from './request-options.js';
import type { Credential, TokenFinder } from './token-finder.js';

/** What a transport supplies for one request: where the token is, and how to refuse. */
export interface Call {
  readonly request: RequestView;
  /** Results that the calls of one request share, as the fields of a GraphQL query do. */
  readonly shared?: Map<object, unknown>;
  setHeaders?(headers: Record<string, string>): void;
  toError(refusal: Refusal, cause: JoseError): MaybePromise<Error>;
  /** Where a refusal may yet be overruled: takes what must wait until it is final. */
  defer?(effect: () => void, credential: Credential | undefined): void;
}

/** What a route or a strategy requires of a request. */
export interface Policy {
  /** For the log, such as `Class.method`. */
  name: string;
  finder: TokenFinder;
  /** Finders whose tokens must be there as well. */
  also: readonly TokenFinder[];
  optional: boolean;
  dpop: DpopMode | undefined;
  scopes: readonly Demand[];
  roles: readonly Demand[];
  stepUp: StepUp | undefined;
  endStreams: boolean;
}

/** Who made a request that may pass. */
export interface Caller {
  /** The user's token, and then those of `also`. */
  tokens: readonly [VerifiedToken, ...VerifiedToken[]];
  user: unknown;
}

export interface AuthenticatorOptions {
  environment: Environment;
  dpopVerifier: DpopVerifier;
  allowedOrigins: readonly string[];
  /** For loaders that do not say where these claims are. */
  rolesClaim?: ClaimSource;
  scopesClaim?: ClaimSource;
  /** Without it, the user is the claims. */
  findUser?: (token: VerifiedToken, request: RequestView) => Promise<unknown>;
  /** Names the protected resource of a request, for its challenges. */
  resourceOf?: (request: RequestView) => ResourceChallenge | undefined;
}

/** Where a refusal came up, and as much of the policy as is known there. */
type Origin = Pick<Policy, 'name'> & Partial<Policy>;

interface Attempt {
  readonly call: Call;
  readonly policy: Policy;
  /** The token in hand, for the log and the challenge. */
  credential: Credential | undefined;
}

const NO_TOKENS: readonly VerifiedToken[] = [];

/**
 * The one pipeline from a request to a verdict. The guard and the Passport strategies run all of it,
 * and the session routes end in its `refuse`. It makes a promise only when it has to wait.
 */
export class Authenticator {
  readonly #log: RefusalLog;

  constructor(private readonly options: AuthenticatorOptions) {
    this.#log = new RefusalLog(options.environment);
  }

  /** Gives nothing for an optional route with no token. Rejects with the call's own kind of error. */
  authenticate(call: Call, policy: Policy): MaybePromise<Caller | undefined> {
    const attempt: Attempt = { call, policy, credential: undefined };
    const startedAt = this.options.environment.telemetry ? performance.now() : 0;
    try {
      const caller = this.#identify(attempt);
      if (!isPromise(caller)) return this.#pass(attempt, startedAt, caller);
      return caller.then(
        (found) => this.#pass(attempt, startedAt, found),
        (error: unknown) => this.#fail(attempt, startedAt, error),
      );
    } catch (error) {
      return this.#fail(attempt, startedAt, error);
    }
  }

  #identify(attempt: Attempt): MaybePromise<Caller | undefined> {
    const { call, policy } = attempt;
    return andThen(policy.also.length > 0 ? this.#verifyAlso(attempt) : NO_TOKENS, (also) =>
      andThen(this.#verify(attempt, policy.finder, policy.dpop), (token) => {
        if (!token && policy.optional) return undefined;
        if (!token) throw missingToken();
        const tokens = [token, ...also] as const;
        this.#authorize(tokens, policy);
        if (!this.options.findUser) return { tokens, user: token.claims };
        return this.#userOf(call, token).then((user) => ({ tokens, user }));
      }),
    );
  }

  async #verifyAlso(attempt: Attempt): Promise<readonly VerifiedToken[]> {
    const tokens: VerifiedToken[] = [];
    for (const finder of attempt.policy.also) {
      const token = await this.#verify(attempt, finder, undefined);
      if (!token) throw missingToken();
      tokens.push(token);
    }
    return tokens;
  }

  /** Finds one token, and checks where it came from, its signature and claims, and its DPoP proof. */
  #verify(
    attempt: Attempt,
    finder: TokenFinder,
    dpop: DpopMode | undefined,
  ): MaybePromise<VerifiedToken | undefined> {
    const { call } = attempt;
    attempt.credential = undefined;
    const credential = (attempt.credential = finder.find(call.request));
    if (!credential) return undefined;
    if (credential.via === 'cookie' && call.request.needsOriginCheck)
      checkOrigin(call.request, this.options.allowedOrigins);
    const verified = once(call, finder, () => finder.verify(credential));
    return andThen(verified, (token) => {
      credential.loader = token.loader;
      const jkt = boundKeyOf(token.claims, credential.via, dpop, call.request);
      return jkt === undefined ? token : this.#checkProof(call, token, jkt);
    });
  }

  async #checkProof(call: Call, verified: VerifiedToken, jkt: string): Promise<VerifiedToken> {
    const { dpopVerifier } = this.options;
    const bound = { token: verified.token, jkt };
    const proof = await once(call, verified, () => dpopVerifier.check(call.request, bound));
    call.setHeaders?.(nextNonceHeaders(dpopVerifier, proof));
    return verified;
  }

  #authorize(tokens: Caller['tokens'], { stepUp, scopes, roles, endStreams }: Policy): void {
    const { claims, verifier, loader } = tokens[0];
    const { rolesClaim = 'roles', scopesClaim } = this.options;
    // Before the app's code can change the claims.
    if (endStreams) for (const each of tokens) each.watch ??= each.verifier.watch(each.claims);
    if (stepUp) checkStepUp(claims, stepUp, loader.routing.context.environment.clock.now());
    if (scopes.length > 0) checkScopes(claims, scopes, verifier.scopesClaim ?? scopesClaim);
    if (roles.length > 0) checkRoles(claims, roles, verifier.rolesClaim ?? rolesClaim);
  }

  /** Asks once for each token of a request, which two fields may have read from two locations. */
  async #userOf(call: Call, verified: VerifiedToken): Promise<unknown> {
    const users = once(call, verified.loader, () => new Map<string, unknown>());
    const ask = (): unknown => this.options.findUser?.(verified, call.request);
    const user = await entryOf(users, verified.token, ask);
    if (isYes(user)) return user;
    throw new JoseError('user_refused', 'The user hook gave no user for this token.');
  }

  /** Logs a failure, and rejects with the call's own kind of error. A server error stays as it is. */
  async refuse(
    call: Call,
    origin: Origin,
    error: unknown,
    credential?: Credential,
  ): Promise<never> {
    if (!(error instanceof JoseError)) throw error;
    const refusal = this.refusalOf(error, origin, call.request, credential);
    if (!refusal) throw error;
    whenFinal(call, credential, () => {
      credential?.announce?.();
      this.log(origin.name, error, credential);
      call.setHeaders?.(refusal.headers);
    });
    throw await call.toError(refusal, error);
  }

  /** What the client is told of an error. Undefined for what is a server error. */
  refusalOf(
    error: JoseError,
    { dpop: mode, scopes, stepUp }: Partial<Policy> = {},
    request?: RequestView,
    credential?: Credential,
  ): Refusal | undefined {
    const { dpopVerifier: verifier, resourceOf } = this.options;
    const dpop = mode && { mode, verifier, isUsed: credential?.via === 'dpop' };
    return refusalOf(error, { dpop, scopes, stepUp, resource: request && resourceOf?.(request) });
  }

  log(where: string, error: JoseError, credential?: Credential): void {
    this.#log.record(where, error, credential);
  }

  #pass(attempt: Attempt, startedAt: number, caller: Caller | undefined): Caller | undefined {
    this.#measure(attempt, startedAt, undefined);
    return caller;
  }

  #fail(attempt: Attempt, startedAt: number, error: unknown): Promise<never> {
    const { call, policy, credential } = attempt;
    const code = error instanceof JoseError ? error.code : 'error';
    whenFinal(call, credential, () => this.#measure(attempt, startedAt, code));
    return this.refuse(call, policy, error, credential);
  }

  #measure({ credential }: Attempt, startedAt: number, code?: JoseErrorCode | 'error'): void {
    const { telemetry } = this.options.environment;
    telemetry?.decided(startedAt, credential?.loader?.routing.context.name, code);
  }
}

function whenFinal(call: Call, credential: Credential | undefined, effect: () => void): void {
  if (call.defer) call.defer(effect, credential);
  else effect();
}

/** Does the work once for all calls of a request. */
function once<T>({ shared }: Call, key: object, work: () => T): T {
  return shared ? (entryOf(shared, key, work) as T) : work();
}

function missingToken(): JoseError {
  return new JoseError('missing_token', 'The request has no token.');
}
