import type { JoseError } from '../../common/errors.js';
import type { Refusal } from '../../requests/refusal.js';
import { addMark } from '../transports/call-marks.js';
import type { Exchange } from '../transports/exchange.js';
import { rpcErrorOf } from '../transports/message-errors.js';
import { peerException } from '../transports/peer-exceptions.js';
import { RpcView } from './rpc-view.js';
import { grpcStreamIn, refuseRawCall } from './grpc-stream.js';
import type { WatchStream } from '../transports/streams/stream.js';

export class RpcExchange implements Exchange {
  readonly request: RpcView;
  readonly holder: object;
  readonly call: object;

  constructor(private readonly args: unknown[]) {
    this.request = new RpcView(args);
    this.holder = this.request.native;
    this.call = addMark(args);
  }

  setHeaders(): void {}

  toError(refusal: Refusal, cause: JoseError): Promise<Error> {
    if (refuseRawCall(this.args, refusal)) return new Promise(() => {});
    return peerException('RpcException', rpcErrorOf(refusal, this.request), cause);
  }

  offerStream(watch: WatchStream): void {
    const stream = this.request.metadata && grpcStreamIn(this.args);
    if (stream) watch(stream);
  }
}
