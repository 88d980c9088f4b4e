import type { ExecutionContext } from '@nestjs/common';
import { JoseError } from '../../common/errors.js';
import { andThen } from '../../common/maybe-promise.js';
import { quote } from '../../common/text.js';
import type { Authenticator, Policy } from '../../requests/authenticator.js';
import type { RoutePolicies } from './route-policies.js';
import type { StreamWatcher } from './stream-watcher.js';
import type { TestOverrides } from './test-overrides.js';
import type { GuardedCall, Transport } from './transport.js';

/** By Nest's context type. `other` gets a call that none of the rest knows. */
export type Transports = Record<string, Transport | undefined> & { other: Transport };

/** What all of an app's `JwtGuard`s do their work with. */
export class RouteGuard {
  constructor(
    readonly policies: RoutePolicies,
    private readonly authenticator: Authenticator,
    private readonly transports: Transports,
    private readonly streams: StreamWatcher,
    readonly overrides: TestOverrides | null,
  ) {}

  /** Gives true, or rejects with the transport's own kind of exception. */
  check(context: ExecutionContext, policy: Policy): true | Promise<true> {
    const type = context.getType<string>();
    const call = this.transports[type]?.open(context) ?? this.transports.other.open(context);
    if (call) return this.checkCall(call, policy);
    throw new JoseError(
      'unsupported_transport',
      `JwtGuard cannot guard the transport ${quote(type)}. If its messages carry a token, set guard.tokenFromMessage.`,
    );
  }

  checkCall(call: GuardedCall, policy: Policy): true | Promise<true> {
    return andThen(this.authenticator.authenticate(call, policy), (caller): true => {
      call.admit(caller);
      if (caller && policy.endStreams) call.offerStream?.(this.streams.watch(policy.name, caller));
      return true;
    });
  }
}
