import type { CanActivate } from '@nestjs/common';
import { JoseError } from '../../common/errors.js';
import type { RequestView } from '../../common/request-view.js';
import { isClassWith } from '../../context/service-context.js';
import { DpopVerifier } from '../../requests/dpop/dpop-verifier.js';
import { checkRoles, checkScopes, checkStepUp } from '../../requests/authorization.js';
import { isYes } from '../../common/hook-answers.js';
import type { VerifiedToken } from '../../requests/loader-router.js';
import type { Refusal, ResourceChallenge } from '../../requests/refusal.js';
import { once, RequestCheck, type Tokens } from '../../requests/request-check.js';
import type { ServiceContainer } from '../module/service-container.js';
import type { Exchange } from '../transports/exchange.js';
import type { UserProviders } from '../module/user-providers.js';
import { type Admission, admit, admitWithoutToken } from './admission.js';
import { guardSchema, type GuardSettings, type UserResolver } from './guard-options.js';
import { type RoutePlan, RoutePlans } from './route-plans.js';

/** Takes one request through a route's plan, on any transport. */
export class Authenticator {
  readonly plans: RoutePlans;
  readonly settings: GuardSettings;
  /** Names the protected resource of a request, for its challenges. */
  resourceOf: ((request: RequestView) => ResourceChallenge | undefined) | undefined;
  /** Hears of each admission on a route that ends its streams. */
  onAdmitted: ((exchange: Exchange, admission: Admission) => void) | undefined;
  /** What a test has put in the place of `JwtGuard`. */
  stub: CanActivate | undefined;
  readonly #check: RequestCheck<Exchange, RoutePlan, true>;
  #resolveUser: UserResolver['resolve'] | undefined;

  constructor(
    settings: GuardSettings | undefined,
    container: ServiceContainer,
    private readonly providers: UserProviders,
  ) {
    this.settings = settings ?? guardSchema.parse({});
    this.plans = new RoutePlans(this.settings, container, providers);
    this.#check = new RequestCheck(
      container.context.environment,
      container.own(DpopVerifier),
      (exchange, plan, tokens) => this.#authorize(exchange, plan, tokens),
      (request) => this.resourceOf?.(request),
    );
  }

  /** Finds the user hook, which may be one of the app's other providers. */
  init(): void {
    this.#resolveUser ??= this.#userResolver();
  }

  /** Gives true if the request may pass, and rejects with the transport's own error if not. */
  authenticate(exchange: Exchange, plan: RoutePlan): true | Promise<true> {
    return this.#check.run(exchange, plan);
  }

  /** Logs and words an error that came up after admission. Undefined for what is a server error. */
  refusalOf(
    error: JoseError,
    where: string,
    request?: RequestView,
    plan?: RoutePlan,
  ): Refusal | undefined {
    return this.#check.refusalOf(error, { ...plan, name: where }, request);
  }

  #authorize(exchange: Exchange, plan: RoutePlan, tokens?: Tokens): true | Promise<true> {
    if (!tokens) {
      admitWithoutToken(exchange);
      return true;
    }
    const { claims, verifier, loader } = tokens[0];
    const { stepUp, scopes, roles } = plan;
    const { rolesClaim, scopesClaim, user } = this.settings;
    // Before the app's code can change the claims.
    if (plan.endStreams) for (const each of tokens) each.watch ??= each.verifier.watch(each.claims);
    if (stepUp) checkStepUp(claims, stepUp, loader.routing.context.environment.clock.now());
    if (scopes.length > 0) checkScopes(claims, scopes, verifier.scopesClaim ?? scopesClaim);
    if (roles.length > 0) checkRoles(claims, roles, verifier.rolesClaim ?? rolesClaim);
    if (!user) return this.#admit(exchange, plan, tokens, claims);
    return this.#userOf(exchange, tokens[0]).then((found) =>
      this.#admit(exchange, plan, tokens, found),
    );
  }

  #admit(exchange: Exchange, plan: RoutePlan, tokens: Tokens, user: unknown): true {
    admit(exchange, tokens[0], user);
    if (plan.endStreams) this.onAdmitted?.(exchange, { plan, tokens });
    return true;
  }

  /** Asks once for each token of a request. Two fields may read one loader's tokens from two places. */
  async #userOf(exchange: Exchange, verified: VerifiedToken): Promise<unknown> {
    if (!exchange.shared) return this.#askForUser(exchange, verified);
    const { loader, token } = verified;
    const users = await once(exchange, loader, async () => new Map<string, Promise<unknown>>());
    if (!users.has(token)) users.set(token, this.#askForUser(exchange, verified));
    return users.get(token);
  }

  async #askForUser(
    { request }: Exchange,
    { claims, header, token, loader }: VerifiedToken,
  ): Promise<unknown> {
    const context = { loader: this.plans.nameOf(loader), header, token, request: request.native };
    const user: unknown = await (this.#resolveUser ??= this.#userResolver())?.(claims, context);
    if (isYes(user)) return user;
    throw new JoseError('user_refused', 'The user hook gave no user for this token.');
  }

  #userResolver(): UserResolver['resolve'] | undefined {
    const { user } = this.settings;
    if (!isClassWith<UserResolver>(user, 'resolve')) return user;
    const resolverFor = this.providers.perRequest<UserResolver>(user, 'guard.user');
    return async (claims, context) => (await resolverFor(context.request)).resolve(claims, context);
  }
}
