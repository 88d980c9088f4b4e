import type { ArgumentsHost } from '@nestjs/common';
import { of, throwError } from 'rxjs';
import type { JoseError } from '../../common/errors.js';
import type { RequestView } from '../../common/request-view.js';
import type { Call } from '../../requests/call.js';
import { messageBodyOf, type Refusal } from '../../requests/refusal.js';
import type { GuardOptions } from '../guard/guard-options.js';
import { addClaimsArgument, putCaller, type Refuse, type Transport } from '../guard/transport.js';
import { httpExceptionOf } from '../http/http.transport.js';
import { peerException } from '../internals.js';
import {
  type GrpcMetadata,
  grpcStatusOf,
  grpcStreamIn,
  isGrpcMetadata,
  refuseRawCall,
} from './grpc.js';

type TokenFromMessage = GuardOptions['tokenFromMessage'];

/** The handlers of `@nestjs/microservices`. */
export class RpcTransport implements Transport {
  constructor(private readonly tokenFromMessage: TokenFromMessage) {}

  open(host: ArgumentsHost): Call {
    const args = host.getArgs<unknown[]>();
    const request = new RpcView(args, this.tokenFromMessage);
    return {
      ...messageCall(request, args),
      toError(refusal, cause) {
        if (refuseRawCall(args, refusal)) return new Promise(() => {});
        return peerException('RpcException', replyOf(refusal, request), cause);
      },
      offerStream(watch) {
        const stream = request.metadata && grpcStreamIn(args);
        if (stream) watch.add(stream);
      },
    };
  }

  catch(host: ArgumentsHost, _cause: JoseError, refuse: Refuse): unknown {
    const args = host.getArgs<unknown[]>();
    const refusal = refuse();
    if (refuseRawCall(args, refusal)) return of(undefined);
    const reply = args.length > 0 ? replyOf(refusal, new RpcView(args)) : replyForAny(refusal);
    return throwError(() => reply);
  }
}

/** Handlers that another package calls, such as a RabbitMQ consumer. Its errors are its own to answer. */
export class LibraryTransport implements Transport {
  constructor(private readonly tokenFromMessage: TokenFromMessage) {}

  open(host: ArgumentsHost): Call | undefined {
    if (!this.tokenFromMessage) return undefined;
    const args = host.getArgs<unknown[]>();
    // Nest too throws an `HttpException` there when a guard says no.
    return {
      ...messageCall(new RpcView(args, this.tokenFromMessage), args),
      toError: httpExceptionOf,
    };
  }

  catch(_host: ArgumentsHost, cause: JoseError): never {
    throw cause;
  }
}

function messageCall(request: RpcView, args: unknown[]): Pick<Call, 'request' | 'admit'> {
  const ofClaims = addClaimsArgument(args);
  return { request, admit: (caller) => putCaller(caller, ofClaims, request.native) };
}

function replyOf(refusal: Refusal, { metadata }: RpcView): object {
  return metadata ? grpcStatusOf(refusal, metadata) : messageBodyOf(refusal);
}

/** For a message that is not at hand. gRPC reads the members, and the other transports send JSON. */
function replyForAny(refusal: Refusal): object {
  return { ...grpcStatusOf(refusal), toJSON: () => messageBodyOf(refusal) };
}

/** One microservice message. Only gRPC has headers: its metadata. */
class RpcView implements RequestView {
  readonly method = undefined;
  readonly url = undefined;
  /** A gRPC-Web proxy passes on a browser's cookies, and its origin with them. */
  readonly needsOriginCheck = true;
  readonly metadata: GrpcMetadata | undefined;
  readonly native: object;

  constructor(
    private readonly args: readonly unknown[],
    private readonly tokenFromMessage?: TokenFromMessage,
  ) {
    const [payload, context] = args;
    // `@GrpcStreamCall` gets the call itself in place of a payload and metadata.
    const ofCall = (payload as { metadata?: unknown } | null | undefined)?.metadata;
    this.metadata = [context, ofCall].find(isGrpcMetadata);
    this.native = this.metadata ?? (typeof context === 'object' ? (context ?? {}) : {});
  }

  header(name: string): readonly string[] {
    return this.metadata?.get(name).filter((value) => typeof value === 'string') ?? [];
  }

  origin(): undefined {
    return undefined;
  }

  ownToken(): unknown {
    const [payload, context] = this.args as never[];
    return this.metadata ? undefined : this.tokenFromMessage?.(payload as never, context as never);
  }
}
