import type { ArgumentsHost } from '@nestjs/common';
import type { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { entryOf } from '../../common/maps.js';
import type { Call, Caller } from '../../requests/call.js';
import type { VerifiedToken } from '../../requests/loader-router.js';
import { putCaller, type Refuse, type Transport } from '../guard/transport.js';
import { SocketView } from '../websockets/socket-view.js';
import { carrierOf } from './context-source.js';
import { executionOf, recordField, replaceRequest, resolverCallOf } from './field-records.js';
import { GraphqlRefusal } from './graphql-errors.js';

/** Each guarded field is a call. Those of one request share their work, and mostly their `req`. */
export class GraphqlTransport implements Transport {
  readonly #sharedWork = new WeakMap<object, Map<object, unknown>>();
  /** The token whose user is on `req`: by HTTP request, or by a socket's operation. */
  readonly #firstTokens = new WeakMap<object, Partial<VerifiedToken>>();
  readonly #operationRequests = new WeakMap<object, object>();

  open(host: ArgumentsHost): Call {
    const args = host.getArgs<unknown[]>();
    const { context, info } = resolverCallOf(args);
    const { request, response } = carrierOf(context);
    const isSocket = request instanceof SocketView;
    const given = isObject(context.req) ? context.req : request.native;
    // On a socket `req` is the connection's. The operation gets one of its own, to hold its user.
    const req = isSocket
      ? entryOf(
          this.#operationRequests,
          context,
          () => (context.req = Object.create(given) as object),
        )
      : given;
    const record = recordField({ context, info });
    // A socket outlives its token, so nothing is kept from one execution to the next.
    const scope = isSocket ? executionOf(info) : request.native;
    return {
      request,
      shared: entryOf(this.#sharedWork, scope, () => new Map<object, unknown>()),
      setHeaders(headers) {
        // A field can still be running when the failure of another has ended the request.
        if (response?.headersSent) return;
        for (const [name, value] of Object.entries(headers)) response?.header?.(name, value);
      },
      toError: (refusal, cause) => new GraphqlRefusal(refusal, cause),
      admit: (caller) => {
        const isFirst = this.#hasFirstToken(isSocket ? req : request.native, caller);
        putCaller(caller, record, isFirst ? req : giveOwnRequest(args, req));
      },
      offerStream: (watch) => record.endWith?.(watch),
    };
  }

  catch(_host: ArgumentsHost, cause: JoseError, refuse: Refuse): never {
    throw new GraphqlRefusal(refuse(), cause);
  }

  #hasFirstToken(scope: object, caller: Caller | undefined): boolean {
    const { token, loader }: Partial<VerifiedToken> = caller?.tokens[0] ?? {};
    const first = entryOf(this.#firstTokens, scope, () => ({ token, loader }));
    return first.token === token && first.loader === loader;
  }
}

/** `req` keeps its first user. A field with another token, or with none, gets a `req` of its own. */
function giveOwnRequest(args: unknown[], shared: object): object {
  const req = Object.assign(Object.create(shared) as object, { user: undefined });
  replaceRequest(args, req);
  return req;
}
