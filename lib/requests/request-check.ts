import { JoseError, type JoseErrorCode } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { HttpRequestView, type RequestView } from '../common/request-view.js';
import type { Environment } from '../context/environment.js';
import type { DpopVerifier } from './dpop/dpop-verifier.js';
import { isPromise } from '../common/maybe-promise.js';
import type { DpopMode } from './gate-options.js';
import type { VerifiedToken } from './loader-router.js';
import {
  type ChallengeContext,
  nextNonceHeaders,
  type Refusal,
  refusalOf,
  type ResourceChallenge,
} from './refusal.js';
import { RefusalLog } from './refusal-log.js';
import type { Credential, TokenGate } from './token-gate.js';

/** One request, and the way to answer it. */
export interface Call {
  readonly request: RequestView;
  /** Results shared by the calls of one request, where it can make several. */
  readonly shared?: Map<object, Promise<unknown>>;
  setHeaders(headers: Record<string, string>): void;
  toError(refusal: Refusal, cause: JoseError): Error | Promise<Error>;
  /** Where a refusal may yet be overruled: takes what must wait until it is final. */
  hold?(effect: () => void, credential: Credential | undefined): void;
}

/** Which tokens a request needs. */
export interface Policy extends Pick<ChallengeContext, 'scopes' | 'stepUp'> {
  /** For the log. */
  name: string;
  gate: TokenGate;
  /** Gates whose tokens must be there as well. */
  also: readonly TokenGate[];
  optional: boolean;
  dpop: DpopMode | undefined;
}

/** A request's verified tokens: the user's, and then those of `also`. */
export type Tokens = readonly [VerifiedToken, ...VerifiedToken[]];

/** The last step, which may still refuse. `tokens` is undefined on an optional route with none. */
export type Admit<C, P, Result> = (
  call: C,
  policy: P,
  tokens: Tokens | undefined,
) => Result | Promise<Result>;

interface Attempt<C, P> {
  readonly call: C;
  readonly policy: P;
  /** The token in hand, for the log and the challenge. */
  credential: Credential | undefined;
  /** Why it failed. */
  code: JoseErrorCode | 'error' | undefined;
}

const NO_TOKENS: readonly VerifiedToken[] = [];

/**
 * Finds a request's token, verifies it, checks its binding, and logs and words a refusal. The guard
 * and the Passport strategies both run on it. It makes a promise only when it has to wait.
 */
export class RequestCheck<C extends Call, P extends Policy, Result> {
  readonly #log: RefusalLog;

  constructor(
    private readonly environment: Environment,
    private readonly dpopVerifier: DpopVerifier,
    private readonly admit: Admit<C, P, Result>,
    private readonly resourceOf?: (request: RequestView) => ResourceChallenge | undefined,
  ) {
    this.#log = new RefusalLog(environment);
  }

  /** Gives what `admit` gives, or rejects with the call's own kind of error. It never throws. */
  run(call: C, policy: P): Result | Promise<Result> {
    const attempt: Attempt<C, P> = { call, policy, credential: undefined, code: undefined };
    const { telemetry } = this.environment;
    if (!telemetry) return this.#decide(attempt);
    const startedAt = performance.now();
    const report = (): void =>
      telemetry.decided(startedAt, attempt.credential?.loader?.routing.context.name, attempt.code);
    const result = this.#decide(attempt);
    if (isPromise(result))
      return result.finally(() => (attempt.code ? whenFinal(attempt, report) : report()));
    report();
    return result;
  }

  /** Logs a refusal, and words it for the client. Undefined for what is a server error. */
  refusalOf(
    error: JoseError,
    policy: Partial<Policy> & { name: string },
    request?: RequestView,
  ): Refusal | undefined {
    const refusal = this.#word(error, policy, request);
    if (refusal) this.#log.record(policy.name, error, undefined);
    return refusal;
  }

  #word(
    error: JoseError,
    { dpop: mode, scopes, stepUp }: Partial<Policy>,
    request?: RequestView,
    credential?: Credential,
  ): Refusal | undefined {
    const dpop = mode && { mode, verifier: this.dpopVerifier, isUsed: credential?.via === 'dpop' };
    const resource = request && this.resourceOf?.(request);
    return refusalOf(error, { dpop, scopes, stepUp, resource });
  }

  #decide(attempt: Attempt<C, P>): Result | Promise<Result> {
    try {
      const result =
        attempt.policy.also.length === 0
          ? this.#checkUser(attempt, NO_TOKENS)
          : this.#checkAlso(attempt).then((also) => this.#checkUser(attempt, also));
      return isPromise(result) ? result.catch((error) => this.#refuse(attempt, error)) : result;
    } catch (error) {
      return this.#refuse(attempt, error);
    }
  }

  async #checkAlso(attempt: Attempt<C, P>): Promise<VerifiedToken[]> {
    const tokens: VerifiedToken[] = [];
    for (const gate of attempt.policy.also) {
      const verified = await this.#verify(attempt, gate, undefined);
      if (!verified) throw missingToken();
      tokens.push(verified);
    }
    return tokens;
  }

  #checkUser(attempt: Attempt<C, P>, also: readonly VerifiedToken[]): Result | Promise<Result> {
    const { call, policy } = attempt;
    const verified = this.#verify(attempt, policy.gate, policy.dpop);
    if (!verified) {
      if (policy.optional) return this.admit(call, policy, undefined);
      throw missingToken();
    }
    return isPromise(verified)
      ? verified.then((token) => this.admit(call, policy, [token, ...also]))
      : this.admit(call, policy, [verified, ...also]);
  }

  #verify(
    attempt: Attempt<C, P>,
    gate: TokenGate,
    dpop: DpopMode | undefined,
  ): VerifiedToken | Promise<VerifiedToken> | undefined {
    const { call } = attempt;
    attempt.credential = undefined;
    const credential = (attempt.credential = gate.find(call.request));
    if (!credential) return undefined;
    const verified = call.shared
      ? once(call, gate, async () => gate.verify(call.request, credential))
      : gate.verify(call.request, credential);
    return isPromise(verified)
      ? verified.then((token) => this.#checkBinding(call, credential, token, dpop))
      : this.#checkBinding(call, credential, verified, dpop);
  }

  /** Checks that the sender may use the token. */
  #checkBinding(
    call: C,
    credential: Credential,
    verified: VerifiedToken,
    mode: DpopMode | undefined,
  ): VerifiedToken | Promise<VerifiedToken> {
    credential.loader = verified.loader;
    const { token, via } = credential;
    const { cnf } = verified.claims;
    if (via !== 'dpop') {
      if (cnf !== undefined)
        throw wrongBinding('The token is bound to a key, so it is no Bearer token.');
      if (mode === 'required')
        throw new JoseError('dpop_required', 'This route takes only DPoP-bound tokens.');
      return verified;
    }
    if (!mode)
      throw wrongBinding('The token came with the DPoP scheme, and the "dpop" option is not set.');
    if (!(call.request instanceof HttpRequestView)) {
      throw wrongBinding(
        'A DPoP proof covers one HTTP request, so a socket or a microservice takes no bound token.',
      );
    }
    const jkt = isObject(cnf) ? cnf.jkt : undefined;
    if (typeof jkt !== 'string')
      throw wrongBinding('The token came with the DPoP scheme, but has no "cnf.jkt".');
    const { dpopVerifier } = this;
    return once(call, verified, () => dpopVerifier.check(call.request, { token, jkt })).then(
      (proof) => {
        call.setHeaders(nextNonceHeaders(dpopVerifier, proof));
        return verified;
      },
    );
  }

  async #refuse(attempt: Attempt<C, P>, error: unknown): Promise<never> {
    const { call, policy, credential } = attempt;
    attempt.code = error instanceof JoseError ? error.code : 'error';
    if (!(error instanceof JoseError)) throw error;
    const refusal = this.#word(error, policy, call.request, credential);
    if (!refusal) throw error;
    whenFinal(attempt, () => {
      credential?.announce?.();
      this.#log.record(policy.name, error, credential);
      call.setHeaders(refusal.headers);
    });
    throw await call.toError(refusal, error);
  }
}

function whenFinal({ call, credential }: Attempt<Call, Policy>, effect: () => void): void {
  if (call.hold) call.hold(effect, credential);
  else effect();
}

/** Does the work once for all calls of a request. */
export function once<T>({ shared }: Call, key: object, work: () => Promise<T>): Promise<T> {
  if (!shared) return work();
  if (!shared.has(key)) shared.set(key, work());
  return shared.get(key) as Promise<T>;
}

function missingToken(): JoseError {
  return new JoseError('missing_token', 'The request has no token.');
}

function wrongBinding(message: string): JoseError {
  return new JoseError('wrong_binding', message);
}
