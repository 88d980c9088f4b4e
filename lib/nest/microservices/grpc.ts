import { Stream as NodeStream } from 'node:stream';
import type { Refusal } from '../../requests/refusal.js';
import type { Stream } from '../../requests/call.js';
import { IS_NEST_10 } from '../internals.js';

/** The part of `Metadata` from `@grpc/grpc-js` that this package uses. */
export interface GrpcMetadata {
  get(name: string): unknown[];
  set(name: string, value: string): void;
  getMap(): object;
}

/** The part of a streaming call of `@grpc/grpc-js` that this package uses. */
interface GrpcCall extends NodeStream {
  metadata: GrpcMetadata;
  cancelled: boolean;
  writableEnded: boolean;
  write(message: unknown): boolean;
}

const GRPC_STATUS = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  503: 14, // UNAVAILABLE
};

export function isGrpcMetadata(value: unknown): value is GrpcMetadata {
  return typeof (value as Partial<GrpcMetadata> | null | undefined)?.getMap === 'function';
}

/** `received` lends its class for the trailer. */
export function grpcStatusOf({ status, code, message }: Refusal, received?: GrpcMetadata): object {
  const metadata = received && new (received.constructor as new () => GrpcMetadata)();
  metadata?.set('jose-code', code);
  return { code: GRPC_STATUS[status], message, details: message, ...(metadata && { metadata }) };
}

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
