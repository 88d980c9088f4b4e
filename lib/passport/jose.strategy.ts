import { configError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import type { OneOrMany } from '../common/lists.js';
import type { HttpRequest } from '../common/request-view.js';
import { JwtLoader } from '../tokens/jwt/jwt-loader.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { isPromise } from '../common/maybe-promise.js';
import type { TenantJwtLoader } from '../tokens/jwt/tenant-jwt-loader.js';
import type { JwtClaims } from '../tokens/claims/verified-jwt.js';
import type { OpaqueLoader } from '../tokens/opaque/opaque-loader.js';
import { isYes } from '../common/hook-answers.js';
import { Chains } from './chain.js';
import { type RequestVerifier, requestVerifier } from './request-verifier.js';
import { StrategyCall } from './strategy-call.js';
import { type StrategyOptions, strategyOptions } from './strategy-options.js';
import { StrategyRefusal } from './strategy-refusal.js';

/** A `loader`, such as an injected one, or else the options of a new one. */
export type JoseStrategyOptions = StrategyOptions &
  ({ loader: OneOrMany<JwtLoader | TenantJwtLoader | OpaqueLoader> } | JwtLoaderOptions);

/** Ends a verify callback: with an error, with the user, or with `false` to refuse. */
export type VerifiedCallback = (error: unknown, user?: unknown, info?: unknown) => void;

/** Turns verified claims into the app's user. A method's type, so that it may ask for its own claims. */
export type VerifyCallback<Claims = JwtClaims> = {
  verify(claims: Claims, done: VerifiedCallback): unknown;
}['verify'];

/** The verify callback under `passReqToCallback`. It may ask for Express's `Request`. */
export type VerifyCallbackWithRequest<Claims = JwtClaims> = {
  verify(request: HttpRequest, claims: Claims, done: VerifiedCallback): unknown;
}['verify'];

/** What Passport adds to its per-request copy of a strategy. */
interface Actions {
  success: (user: unknown, info?: unknown) => void;
  fail: (info?: unknown, status?: number) => void;
  error: (error: unknown) => void;
}

/**
 * A Passport strategy for any loader, or for several.
 *
 * @example
 * class JwtStrategy extends PassportStrategy(JoseStrategy, 'jwt') {
 *   constructor(@InjectJwtLoader('access') loader: JwtLoader) {
 *     super({ loader });
 *   }
 *   validate(claims: JwtClaims) {
 *     return { id: claims.sub };
 *   }
 * }
 */
export class JoseStrategy {
  /** The name under which plain Passport registers it. */
  name = 'jose';
  // Not #private: Passport calls `authenticate` on an object that only inherits from this one.
  private readonly requestVerifier: RequestVerifier;
  private readonly passesRequest: boolean;
  private readonly verifyUser: (...input: unknown[]) => unknown;

  constructor(options: JoseStrategyOptions & { passReqToCallback?: false }, verify: VerifyCallback);
  constructor(options: JoseStrategyOptions, verify: VerifyCallbackWithRequest);
  constructor(options: JoseStrategyOptions, verify: VerifyCallback | VerifyCallbackWithRequest) {
    const path = new.target.name;
    if (typeof verify !== 'function') throw configError(path, 'needs a verify callback.');
    const [own, rest] = splitOptions(options, path);
    this.requestVerifier =
      'loader' in rest
        ? requestVerifier(rest.loader as JwtLoader, withoutLoader(options), path)
        : requestVerifier(new JwtLoader(rest as JwtLoaderOptions), own, path);
    this.passesRequest = own.passReqToCallback ?? false;
    this.verifyUser = verify as (...input: unknown[]) => unknown;
  }

  /** Passport calls this for each request. */
  authenticate(request: HttpRequest): void;
  /** @internal Passport gives one `options` object to each strategy of a chain. */
  authenticate(request: HttpRequest, options?: object): void;
  authenticate(request: HttpRequest, options?: object): void {
    const actions = actionsOf(this as unknown as Actions, request, options);
    this.run(request, options, actions).catch((error: unknown) => actions.error(error));
  }

  private async run(
    request: HttpRequest,
    options: object | undefined,
    actions: Actions,
  ): Promise<void> {
    const call = new StrategyCall(request);
    try {
      await this.requestVerifier(call);
    } catch (error) {
      // `PassportStrategy` adds this method, and only its `AuthGuard` lets an outage be raised later.
      const isUnderNest = 'getPassportInstance' in this;
      // An outage as a failure would become a 401, and make clients discard a good token.
      if (
        !(error instanceof StrategyRefusal) ||
        (error.status === 503 && !(isUnderNest && mayBeAnothers(error, call)))
      ) {
        call.publish();
        throw error;
      }
      const raise = error.status === 503 ? () => actions.error(error) : undefined;
      const publish = (): void => call.publish();
      if (isUnderNest || call.response)
        Chains.add(request, options, { refusal: error, isNamed: call.isNamed, publish, raise });
      // Nothing would show how the chain ends.
      else publish();
      return actions.fail(error, error.status);
    }
    const done: VerifiedCallback = (error, user, info) => {
      if (error) return actions.error(error);
      if (isPromise(user))
        return void Promise.resolve(user)
          .then((found) => done(null, found, info))
          .catch(actions.error);
      if (isYes(user)) return actions.success(user, info);
      Chains.add(request, options, { refusal: undefined, isNamed: true, publish: () => {} });
      actions.fail(info);
    };
    await this.verifyUser(...(this.passesRequest ? [request] : []), call.caller?.user, done);
  }
}

/** Taken at once: given a strategy and not its name, Passport replaces them at the next request. */
function actionsOf(strategy: Actions, request: HttpRequest, options: object | undefined): Actions {
  const { success, fail, error } = strategy;
  return {
    fail: (...input) => fail.apply(strategy, input),
    success: (user, info) => {
      Chains.drop(request, options);
      success.call(strategy, user, info);
    },
    error: (cause) => {
      Chains.drop(request, options);
      // Passport would hand a falsy one to `next`, which lets the request in.
      error.call(strategy, cause || new Error('The verify callback failed, and gave no reason.'));
    },
  };
}

/** What a loader cannot find out about revocations, no other strategy may overrule. */
function mayBeAnothers({ code }: StrategyRefusal, { isNamed, isJwt }: StrategyCall): boolean {
  return isJwt && !isNamed && (code === 'keys_unavailable' || code === 'resolver_unavailable');
}

/** Parts the strategy's own options from the loader's. */
export function splitOptions(options: object, path: string): [StrategyOptions, object] {
  if (!isObject(options)) throw configError(path, 'needs an options object.');
  const entries = Object.entries(options);
  const isOwn = ([name]: [string, unknown]): boolean => Object.hasOwn(strategyOptions, name);
  return [
    Object.fromEntries(entries.filter(isOwn)),
    Object.fromEntries(entries.filter((each) => !isOwn(each))),
  ];
}

function withoutLoader(options: object): StrategyOptions {
  return Object.fromEntries(Object.entries(options).filter(([name]) => name !== 'loader'));
}
