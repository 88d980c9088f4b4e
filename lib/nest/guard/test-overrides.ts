import type { CanActivate, ExecutionContext, Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { isObservable, lastValueFrom } from 'rxjs';
import { JoseError } from '../../common/errors.js';
import { isObject, type JsonObject } from '../../common/json.js';
import { TEST_AUTH } from '../../common/provider-tokens.js';
import { ServiceContext } from '../../context/service-context.js';
import { looksLikeJwt } from '../../requests/loader-router.js';
import type { VerifiedJwt } from '../../tokens/claims/verified-jwt.js';
import type { TokenLoader } from '../../tokens/jwt/token-loader.js';
import { hasJwtGuard, isOpen } from './route-rules.js';

const IS_STUBBED = Symbol('a stub of JwtGuard has seen this request');

type Holder = JsonObject & { [IS_STUBBED]?: true };

/** Has Nest's `overrideGuard` and `overrideProvider` reach every route. Only a testing module has one. */
export class TestOverrides {
  readonly #insideStub = new WeakSet<ExecutionContext>();

  constructor(
    private readonly modules: ModulesContainer,
    private readonly realGuard: Type,
  ) {}

  /** Gives undefined with no stub, and when the stub itself has called the real guard. */
  runGuard(context: ExecutionContext): Promise<boolean> | undefined {
    const stub = this.#guardStub();
    if (!stub || this.#insideStub.has(context)) return undefined;
    const run = async (): Promise<boolean> => {
      const holder = userHolderOf(context);
      if (holder) holder[IS_STUBBED] = true;
      const result = await stub.canActivate(context);
      return isObservable(result) ? lastValueFrom(result) : result;
    };
    this.#insideStub.add(context);
    return run().finally(() => this.#insideStub.delete(context));
  }

  /** What stands in the place of `own`, which the module provides under this token. */
  loader(token: string, own: TokenLoader): TokenLoader | undefined {
    const provided = [...this.modules.values()]
      .filter(({ isGlobal }) => isGlobal)
      .map(({ providers }) => providers.get(token)?.instance as TokenLoader | undefined)
      .find((instance) => instance && instance !== own);
    if (!provided || provided.routing?.context instanceof ServiceContext) return provided;
    return loaderAround(provided, own);
  }

  #guardStub(): CanActivate | undefined {
    const { modules, realGuard } = this;
    const root = [...modules.values()].find(({ providers }) => providers.has(TEST_AUTH));
    return [root?.injectables.get(realGuard), root?.providers.get(realGuard)]
      .filter((wrapper) => wrapper?.isDependencyTreeStatic())
      .map((wrapper) => wrapper?.instance as CanActivate)
      .find((guard) => guard.constructor !== realGuard);
  }
}

/** A loader with the settings of `original`, for which an object with a `load` method verifies. */
function loaderAround(stub: Pick<TokenLoader, 'load'>, { routing }: TokenLoader): TokenLoader {
  return {
    routing: { ...routing, testTokens: { owns: (token) => !looksLikeJwt(token) } },
    load: (token) => stub.load(token),
    verify: async (token) => {
      const { claims, header = {} } = ((await stub.load(token)) ?? {}) as Partial<VerifiedJwt>;
      if (isObject(claims)) return { claims, header, verifier: routing.verifier };
      const problem = `The stub of ${routing.context.path} gave no { claims } from load().`;
      throw new JoseError('invalid_argument', problem);
    },
  };
}

/** The classes of each running app that is no test. `@Claims()` has no injector to ask. */
const realApps = new Set<ReadonlySet<object>>();

/** Keeps a `user` from passing for claims in these classes, until the result is called. */
export function forbidStubs(classes: ReadonlySet<object>): () => void {
  realApps.add(classes);
  return () => realApps.delete(classes);
}

/** A stub signs a request in as any Nest guard does, by setting `user`. That stands for the claims. */
export function claimsFromStub(context: ExecutionContext): JsonObject | undefined {
  const [type, handler] = [context.getClass(), context.getHandler()];
  if (!type || !handler) return undefined;
  const holder = userHolderOf(context);
  if (!isObject(holder?.user) || isOpen(type, handler)) return undefined;
  if (holder[IS_STUBBED]) return holder.user;
  // Nest calls the stub of a decorator's guard itself, so nothing has marked the request.
  const isReal = [...realApps].some((classes) => classes.has(type));
  return !isReal && (hasJwtGuard(type) || hasJwtGuard(handler)) ? holder.user : undefined;
}

function userHolderOf(context: ExecutionContext): Holder | undefined {
  const args = context.getArgs<unknown[]>();
  const kind = context.getType<string>();
  const holder =
    kind === 'graphql'
      ? (args.at(-2) as JsonObject | undefined)?.req
      : args[kind === 'rpc' ? 1 : 0];
  return isObject(holder) ? holder : undefined;
}
