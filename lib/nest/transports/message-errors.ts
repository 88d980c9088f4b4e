import type { JoseErrorCode } from '../../common/errors.js';
import type { Refusal } from '../../requests/refusal.js';
import type { GrpcMetadata, RpcView } from '../microservices/rpc-view.js';

/** What a socket's or a microservice's client is told. `status` is Nest's own convention. */
export interface RefusalBody {
  status: 'error';
  statusCode: number;
  code: JoseErrorCode;
  message: string;
}

export function bodyOf({ status, code, message }: Refusal): RefusalBody {
  return { status: 'error', statusCode: status, code, message };
}

const GRPC_STATUS = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  503: 14, // UNAVAILABLE
};

export function grpcStatusOf({ status, code, message }: Refusal, received: GrpcMetadata): object {
  const metadata = new (received.constructor as new () => GrpcMetadata)();
  metadata.set('jose-code', code);
  return { code: GRPC_STATUS[status], message, details: message, metadata };
}

export function rpcErrorOf(refusal: Refusal, { metadata }: RpcView): object {
  return metadata ? grpcStatusOf(refusal, metadata) : bodyOf(refusal);
}
