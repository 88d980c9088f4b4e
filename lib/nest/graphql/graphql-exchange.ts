import type { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { entryOf } from '../../common/maps.js';
import type { RequestView } from '../../common/request-view.js';
import type { VerifiedToken } from '../../requests/loader-router.js';
import type { Refusal } from '../../requests/refusal.js';
import type { Exchange } from '../transports/exchange.js';
import { SocketView } from '../websockets/socket-view.js';
import type { WatchStream } from '../transports/streams/stream.js';
import { type Carrier, carrierOf } from './context-source.js';
import {
  executionOf,
  recordField,
  replaceRequest,
  type ResolverCall,
  resolverCallOf,
} from './field-records.js';
import { GraphqlRefusal } from './graphql-errors.js';
import { subscriptionsByField } from './subscription-fence.js';

const sharedWork = new WeakMap<object, Map<object, Promise<unknown>>>();
/** The token whose user is on `req`: by HTTP request, or by a socket's operation. */
const firstTokens = new WeakMap<object, Partial<VerifiedToken>>();
const ownRequests = new WeakMap<object, object>();

export class GraphqlExchange implements Exchange {
  readonly request: RequestView;
  readonly holder: object;
  readonly call: object;
  readonly shared: Map<object, Promise<unknown>>;
  readonly #response: Carrier['response'];

  constructor(private readonly args: unknown[]) {
    const call = resolverCallOf(args);
    const { request, response } = carrierOf(call.context);
    const isSocket = request instanceof SocketView;
    const req = isObject(call.context.req) ? call.context.req : request.native;
    this.request = request;
    this.#response = response;
    this.holder = isSocket ? ownRequest(call, req) : req;
    this.call = recordField(call);
    // A socket outlives its token, so nothing is kept from one execution to the next.
    const scope = isSocket ? executionOf(call.info) : request.native;
    this.shared = entryOf(sharedWork, scope, () => new Map<object, Promise<unknown>>());
  }

  /** `req` keeps its first user. A field with another token, or with none, gets a `req` of its own. */
  ownHolder({ token, loader }: Partial<VerifiedToken> = {}): object | undefined {
    const scope = this.request instanceof SocketView ? this.holder : this.request.native;
    const first = entryOf(firstTokens, scope, () => ({ token, loader }));
    if (first.token === token && first.loader === loader) return undefined;
    const req = Object.create(this.holder) as object;
    replaceRequest(this.args, req);
    return req;
  }

  setHeaders(headers: Record<string, string>): void {
    // A field can still be running when the failure of another has ended the request.
    if (this.#response?.headersSent) return;
    for (const [name, value] of Object.entries(headers)) this.#response?.header?.(name, value);
  }

  toError(refusal: Refusal, cause: JoseError): Error {
    return new GraphqlRefusal(refusal, cause);
  }

  offerStream(watch: WatchStream): void {
    subscriptionsByField.get(this.call)?.(watch);
  }
}

/** On a socket `req` is the connection's. The operation gets one of its own, to hold its user. */
function ownRequest({ context }: ResolverCall, ofConnection: object): object {
  return entryOf(ownRequests, context, () => (context.req = Object.create(ofConnection) as object));
}
