import { Stream as NodeStream } from 'node:stream';
import type { Refusal } from '../../requests/refusal.js';
import { QuietError } from '../graphql/graphql-errors.js';
import { grpcStatusOf } from '../transports/message-errors.js';
import type { GrpcMetadata } from './rpc-view.js';
import type { Stream } from '../transports/streams/stream.js';

/** The part of a streaming call of `@grpc/grpc-js` that this package uses. */
interface GrpcCall extends NodeStream {
  metadata: GrpcMetadata;
  cancelled: boolean;
  writableEnded: boolean;
  write(message: unknown): boolean;
}

const IS_NEST_10 = QuietError === Error;

/**
 * Nest 10 leaves the error of a `@GrpcStreamCall` handler unhandled, which ends the process. There
 * this answers the client itself and gives true, and the caller must then throw nothing.
 */
export function refuseRawCall([first]: readonly unknown[], refusal: Refusal): boolean {
  const stream = IS_NEST_10 ? grpcStreamIn([first]) : undefined;
  stream?.end(refusal);
  return stream !== undefined;
}

/** Finds the call among a handler's arguments. A unary call is no stream. */
export function grpcStreamIn(
  args: readonly unknown[],
): (Stream & { end(refusal: Refusal): void }) | undefined {
  const call = args.find((arg) => arg instanceof NodeStream) as GrpcCall | undefined;
  if (!call) return undefined;
  return {
    state: () => (call.cancelled || call.writableEnded ? 'closed' : 'open'),
    end(refusal: Refusal) {
      call.write = () => true;
      call.removeAllListeners('data');
      // The first listener is that of grpc-js, which sends the status, and then tells the handler
      // that the call is cancelled. Nest's would fail the handler's Observable of requests, and
      // that ends the process if the handler has subscribed with no error callback.
      const [sendStatus] = call.listeners('error') as ((status: object) => void)[];
      sendStatus?.(grpcStatusOf(refusal, call.metadata));
    },
  };
}
