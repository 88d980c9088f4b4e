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
import { configError, JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import { openExchange } from '../transports/open-exchange.js';
import { isTestingModule } from '../module/user-providers.js';
import { Authenticator } from './authenticator.js';
import { IS_JWT_GUARD } from './guard-marks.js';
import { runStub } from './guard-stubs.js';
import { isOpen } from './route-rules.js';

/** The provider of the instance that guards globally. It follows a test's override of `JwtGuard`. */
export const APP_JWT_GUARD = Symbol('the global JwtGuard');

const PASSED = Symbol('passed JwtGuard');
const NEEDS_MODULE = 'needs JoseModule. Import JoseModule.forRoot() in the root module.';

/**
 * Lets a request through only with a good token. Turn it on with `guard: { global: true }`,
 * `@Authenticate()` or `@UseGuards(JwtGuard)`.
 */
@Injectable()
@SetMetadata(IS_JWT_GUARD, true)
export class JwtGuard implements CanActivate {
  // A property, so that a subclass needs no constructor arguments. Optional, so that a test can
  // compile a controller alone.
  @Optional() @Inject(Authenticator) private readonly authenticator?: Authenticator;

  /** Gives true, or rejects with the transport's own kind of exception. */
  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const { authenticator } = this;
    // A test's automatic mock is no authenticator either.
    if (!(authenticator instanceof Authenticator)) return refuseWithoutModule(context);
    const isSubclass = this.constructor !== JwtGuard;
    const stubbed = authenticator.stub && !isSubclass && runStub(authenticator.stub, context);
    if (stubbed) return stubbed;
    const plan = authenticator.plans.planOf(context.getClass(), context.getHandler());
    if (!plan) return true;
    // The guard may be on the app, the class and the handler at once. All get the same context.
    const call = context as ExecutionContext & { [PASSED]?: true | Promise<true> };
    if (!call[PASSED]) {
      const exchange = openExchange(context);
      if (!exchange) {
        throw new JoseError(
          'unsupported_transport',
          `JwtGuard cannot guard the transport ${quote(context.getType())}.`,
        );
      }
      call[PASSED] = authenticator.authenticate(exchange, plan);
    }
    // A subclass may chain on the result.
    return isSubclass ? Promise.resolve(call[PASSED]) : call[PASSED];
  }
}

// Stops a real app that lacks the module. Injected through a setter, since a constructor argument
// or a life-cycle hook would be every subclass's business.
const MODULES = Symbol("the app's modules");
Inject(ModulesContainer)(JwtGuard.prototype, MODULES);
Object.defineProperty(JwtGuard.prototype, MODULES, {
  set(modules: ModulesContainer) {
    const hasModule = [...modules.values()].some(({ providers }) => providers.has(Authenticator));
    if (!hasModule && !isTestingModule(modules)) throw configError('JwtGuard', NEEDS_MODULE);
  },
});

function refuseWithoutModule(context: ExecutionContext): true {
  if (isOpen(context.getClass(), context.getHandler())) return true;
  const message = `JwtGuard refuses every request, because it ${NEEDS_MODULE} Let Nest make the guard, or use overrideGuard(JwtGuard) in a test.`;
  new Logger('JoseModule').error(message);
  throw new InternalServerErrorException(message);
}
