import { processUptime } from '../common/clock.js';
import { JoseError, type JoseErrorCode } from '../common/errors.js';
import { isYes } from '../common/hook-answers.js';
import { isObject } from '../common/json.js';
import { entryOf } from '../common/maps.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import { HttpRequestView, type RequestView } from '../common/request-view.js';
import type { Environment } from '../context/environment.js';
import type { ClaimSource } from '../tokens/claims/claim-source.js';
import type { JwtClaims } from '../tokens/claims/verified-jwt.js';
import { checkRoles, checkScopes, checkStepUp } from './authorization.js';
import type { Call, Caller, Policy } from './call.js';
import type { DpopVerifier } from './dpop/dpop-verifier.js';
import type { VerifiedToken } from './loader-router.js';
import { checkOrigin } from './origin-check.js';
import { nextNonceHeaders } from './refusal.js';
import { type Refuser, whenFinal } from './refuser.js';
import type { DpopMode } from './request-options.js';
import type { StreamWatcher } from './stream-watcher.js';
import type { Credential, TokenFinder } from './token-finder.js';

export interface AuthenticatorParts {
  environment: Environment;
  dpopVerifier: DpopVerifier;
  refuser: Refuser;
  streams?: StreamWatcher;
  allowedOrigins: readonly string[];
  /** For loaders that do not say where these claims are. */
  rolesClaim?: ClaimSource;
  scopesClaim?: ClaimSource;
  /** Without it, the user is the claims. */
  findUser?: (token: VerifiedToken, request: RequestView) => unknown;
}

interface Attempt {
  readonly call: Call;
  readonly policy: Policy;
  readonly startedAt: number;
  /** The token in hand, for the log and the challenge. */
  credential: Credential | undefined;
  also: readonly VerifiedToken[];
}

const NO_TOKENS: readonly VerifiedToken[] = [];

/**
 * The one pipeline from a request to a verdict, with its steps in order. It makes a promise only
 * when it has to wait, since one costs as much as the rest of a cached token's check.
 */
export class Authenticator {
  constructor(private readonly parts: AuthenticatorParts) {}

  /** Gives true, or rejects with the call's own kind of error. It never throws. */
  authenticate(call: Call, policy: Policy): MaybePromise<true> {
    const startedAt = this.parts.environment.telemetry ? processUptime() : 0;
    const attempt: Attempt = { call, policy, startedAt, credential: undefined, also: NO_TOKENS };
    try {
      const verdict = policy.also.length > 0 ? this.#checkAlso(attempt) : this.#checkUser(attempt);
      return verdict === true || verdict.catch((error: unknown) => this.#refuse(attempt, error));
    } catch (error) {
      return this.#refuse(attempt, error);
    }
  }

  /** Step 1: the other tokens that the route needs, such as App Check's. */
  async #checkAlso(attempt: Attempt): Promise<true> {
    for (const finder of attempt.policy.also) {
      const token = await this.#verify(attempt, finder, undefined);
      if (!token) throw missingToken();
      attempt.also = [...attempt.also, token];
    }
    return this.#checkUser(attempt);
  }

  /** Step 2: the user's token. */
  #checkUser(attempt: Attempt): MaybePromise<true> {
    const { finder, dpop, optional } = attempt.policy;
    const token = this.#verify(attempt, finder, dpop);
    if (!token && optional) return this.#admit(attempt, undefined);
    if (!token) throw missingToken();
    if ('then' in token) return token.then((found) => this.#authorize(attempt, found));
    return this.#authorize(attempt, token);
  }

  /** For each token: find it, check where it came from, and have its loader verify it. */
  #verify(
    attempt: Attempt,
    finder: TokenFinder,
    dpop: DpopMode | undefined,
  ): MaybePromise<VerifiedToken> | undefined {
    const { call } = attempt;
    attempt.credential = undefined;
    const credential = (attempt.credential = finder.find(call.request));
    if (!credential) return undefined;
    if (credential.via === 'cookie' && call.request.needsOriginCheck)
      checkOrigin(call.request, this.parts.allowedOrigins);
    const token = call.shared
      ? once(call, finder, () => finder.verify(credential))
      : finder.verify(credential);
    if ('then' in token)
      return token.then((found) => this.#checkSender(call, credential, found, dpop));
    return this.#checkSender(call, credential, token, dpop);
  }

  /** And then its DPoP proof, if it is bound to a key. */
  #checkSender(
    call: Call,
    credential: Credential,
    verified: VerifiedToken,
    dpop: DpopMode | undefined,
  ): MaybePromise<VerifiedToken> {
    credential.loader = verified.loader;
    const jkt = boundKeyOf(verified.claims, credential.via, dpop, call.request);
    if (jkt === undefined) return verified;
    const { dpopVerifier } = this.parts;
    const bound = { token: verified.token, jkt };
    return once(call, verified, () => dpopVerifier.check(call.request, bound)).then((proof) => {
      call.setHeaders?.(nextNonceHeaders(dpopVerifier, proof));
      return verified;
    });
  }

  /** Step 3: the login's age and kind, the scopes and the roles. */
  #authorize(attempt: Attempt, token: VerifiedToken): MaybePromise<true> {
    const { stepUp, scopes, roles, endStreams } = attempt.policy;
    const { rolesClaim = 'roles', scopesClaim, findUser } = this.parts;
    const { claims, verifier, loader } = token;
    const tokens: Caller['tokens'] = attempt.also.length > 0 ? [token, ...attempt.also] : [token];
    // Before the app's code can change the claims.
    if (endStreams) for (const each of tokens) each.watch ??= each.verifier.watch(each.claims);
    if (stepUp) checkStepUp(claims, stepUp, loader.routing.context.environment.clock.now());
    if (scopes.length > 0) checkScopes(claims, scopes, verifier.scopesClaim ?? scopesClaim);
    if (roles.length > 0) checkRoles(claims, roles, verifier.rolesClaim ?? rolesClaim);
    return findUser
      ? this.#findUser(attempt, tokens)
      : this.#admit(attempt, { tokens, user: claims });
  }

  /** Step 4: the user hook. It is asked once for each token, which two fields may find in two locations. */
  async #findUser(attempt: Attempt, tokens: Caller['tokens']): Promise<true> {
    const [{ call }, [verified]] = [attempt, tokens];
    const ask = (): unknown => this.parts.findUser?.(verified, call.request);
    const asked = call.shared && once(call, verified.loader, () => new Map<string, unknown>());
    const user = await (asked ? entryOf(asked, verified.token, async () => ask()) : ask());
    if (isYes(user)) return this.#admit(attempt, { tokens, user });
    throw new JoseError('user_refused', 'The user hook gave no user for this token.');
  }

  /** Step 5: the verdict. */
  #admit(attempt: Attempt, caller: Caller | undefined): true {
    const { call, policy } = attempt;
    const { streams } = this.parts;
    call.admit(caller);
    if (caller && streams && policy.endStreams)
      call.offerStream?.(streams.watch(policy.name, caller));
    this.#measure(attempt, undefined);
    return true;
  }

  #refuse(attempt: Attempt, error: unknown): Promise<never> {
    const { call, policy, credential } = attempt;
    const code = error instanceof JoseError ? error.code : 'error';
    whenFinal(call, credential, () => this.#measure(attempt, code));
    return this.parts.refuser.refuse(call, policy, error, credential);
  }

  #measure({ startedAt, credential }: Attempt, code: JoseErrorCode | 'error' | undefined): void {
    const { telemetry } = this.parts.environment;
    telemetry?.decided(startedAt, credential?.loader?.routing.context.name, code);
  }
}

/** Does the work once for all calls of a request. */
function once<T>({ shared }: Call, key: object, work: () => T): T {
  return shared ? (entryOf(shared, key, work) as T) : work();
}

/**
 * Checks that a token was sent in the way that it is bound. Gives the thumbprint of the key whose
 * proof must come with it, or nothing for a Bearer token.
 */
function boundKeyOf(
  { cnf }: JwtClaims,
  via: Credential['via'],
  mode: DpopMode | undefined,
  request: RequestView,
): string | undefined {
  if (via !== 'dpop') {
    if (cnf !== undefined)
      throw wrongBinding('The token is bound to a key, so it is no Bearer token.');
    if (mode === 'required')
      throw new JoseError('dpop_required', 'This route takes only DPoP-bound tokens.');
    return undefined;
  }
  if (!mode)
    throw wrongBinding('The token came with the DPoP scheme, and the "dpop" option is not set.');
  if (!(request instanceof HttpRequestView)) {
    throw wrongBinding(
      'A DPoP proof covers one HTTP request, so a socket or a microservice takes no bound token.',
    );
  }
  if (isObject(cnf) && typeof cnf.jkt === 'string') return cnf.jkt;
  throw wrongBinding('The token came with the DPoP scheme, but has no "cnf.jkt".');
}

function wrongBinding(message: string): JoseError {
  return new JoseError('wrong_binding', message);
}

function missingToken(): JoseError {
  return new JoseError('missing_token', 'The request has no token.');
}
