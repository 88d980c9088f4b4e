import type { Type } from '@nestjs/common';
import { EscapedErrors } from './escaped-errors.js';
import { GraphqlSetup } from '../graphql/graphql-setup.js';
import { GuardReach } from './guard-reach.js';
import { StreamWatcher } from './streams/stream-watcher.js';
import { GatewaySetup } from '../websockets/gateway-setup.js';
import { JwtHandshake } from '../websockets/jwt-handshake.js';

/** What `JoseModule.forRoot` provides, and exports, for the transports. */
export const TRANSPORT_PROVIDERS: Type[] = [
  GuardReach,
  GraphqlSetup,
  GatewaySetup,
  JwtHandshake,
  EscapedErrors,
  StreamWatcher,
];
