import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  InternalServerErrorException,
  Logger,
  Optional,
  SetMetadata,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { configError, hasOtherCopies, JoseError } from '../../common/errors.js';
import { SERVICE_CONTEXT } from '../../common/provider-tokens.js';
import { quote } from '../../common/text.js';
import type { Authenticator } from '../../requests/authenticator.js';
import type { Call } from '../../requests/call.js';
import { isTestingModule } from '../internals.js';
import type { RoutePolicies } from './route-policies.js';
import { IS_JWT_GUARD, isOpen } from './route-rules.js';
import type { TestOverrides } from './test-overrides.js';
import type { Transports } from './transport.js';

/** The provider of the instance that guards globally. It follows a test's override of `JwtGuard`. */
export const APP_JWT_GUARD = Symbol('the global JwtGuard');

const PASSED = Symbol('passed JwtGuard');
const NEEDS_MODULE = 'needs JoseModule. Import JoseModule.forRoot() in the root module.';

/** @internal What all of an app's `JwtGuard`s do their work with. */
export class GuardParts {
  constructor(
    readonly policies: RoutePolicies,
    readonly authenticator: Authenticator,
    readonly transports: Transports,
    readonly overrides: TestOverrides | null,
  ) {}
}

/**
 * Lets a request through only with a good token. Turn it on with `guard: { global: true }`,
 * `@Authenticate()` or `@UseGuards(JwtGuard)`.
 */
@Injectable()
@SetMetadata(IS_JWT_GUARD, true)
export class JwtGuard implements CanActivate {
  // A property, so that a subclass needs no constructor arguments. Optional, so that a test can
  // compile a controller alone.
  @Optional() @Inject(GuardParts) private readonly authenticator?: GuardParts;

  /** Gives true, or rejects with the transport's own kind of exception. */
  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const parts = this.authenticator;
    // An automatic mock would let anyone in.
    if (!(parts instanceof GuardParts)) return refuseWithoutModule(context);
    const isSubclass = this.constructor !== JwtGuard;
    const stubbed = isSubclass ? undefined : parts.overrides?.runGuard(context);
    if (stubbed) return stubbed;
    const policy = parts.policies.of(context.getClass(), context.getHandler());
    if (!policy) return true;
    // The guard may be on the app, the class and the handler at once. All get the same context.
    const marked = context as ExecutionContext & { [PASSED]?: true | Promise<true> };
    marked[PASSED] ??= parts.authenticator.authenticate(callOf(context, parts.transports), policy);
    // A subclass may chain on the result.
    return isSubclass ? Promise.resolve(marked[PASSED]) : marked[PASSED];
  }
}

// Stops a real app that lacks the module. Injected through a setter, since a constructor argument
// or a life-cycle hook would be every subclass's business.
const MODULES = Symbol("the app's modules");
Inject(ModulesContainer)(JwtGuard.prototype, MODULES);
Object.defineProperty(JwtGuard.prototype, MODULES, {
  set(modules: ModulesContainer) {
    const has = (token: string | typeof GuardParts): boolean =>
      [...modules.values()].some(({ providers }) => providers.has(token));
    if (has(GuardParts)) return;
    if (has(SERVICE_CONTEXT) && hasOtherCopies())
      throw configError('JwtGuard', 'is from another copy of the package than JoseModule.');
    if (!isTestingModule(modules)) throw configError('JwtGuard', NEEDS_MODULE);
  },
});

function callOf(context: ExecutionContext, transports: Transports): Call {
  const type = context.getType<string>();
  const call = transports[type]?.open(context) ?? transports.other.open(context);
  if (call) return call;
  throw new JoseError(
    'unsupported_transport',
    `JwtGuard cannot guard the transport ${quote(type)}. If its messages carry a token, set guard.tokenFromMessage.`,
  );
}

function refuseWithoutModule(context: ExecutionContext): true {
  if (isOpen(context.getClass(), context.getHandler())) return true;
  const message = `JwtGuard refuses every request, because it ${NEEDS_MODULE} Let Nest make the guard, or use overrideGuard(JwtGuard) in a test.`;
  new Logger('JoseModule').error(message);
  throw new InternalServerErrorException(message);
}
