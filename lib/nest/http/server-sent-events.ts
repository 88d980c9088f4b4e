import type { ServerResponse } from 'node:http';
import { HttpException } from '@nestjs/common';
import { catchError, isObservable } from 'rxjs';
import { SECOND } from '../../common/duration.js';
import { httpBodyOf, type Refusal } from '../../requests/refusal.js';
import { type JoseError, type JoseErrorCode, markAsJoseError } from '../../common/errors.js';
import { andThen } from '../../common/maybe-promise.js';
import type { Handler } from '../discovery.js';
import { IS_LOGGED, isRefusal, type RefusalFilter } from '../guard/refusal.filter.js';
import type { Stream } from '../../requests/call.js';
import { METADATA, metadataOf } from '../internals.js';
import { wrapMethod } from '../wrap-method.js';

const FLUSH_TIMEOUT_MS = 5 * SECOND;

/** Server-sent events, whoever writes them: `@Sse()`, a library, or the handler itself. */
export class EventStream implements Stream {
  constructor(private readonly response: ServerResponse & { _header?: string }) {}

  state(): ReturnType<Stream['state']> {
    const { response } = this;
    if (response.writableEnded || response.req.socket.destroyed) return 'closed';
    if (!response.headersSent) return 'undecided';
    // Node keeps headers that were given to `writeHead` alone only as text.
    const type =
      response.getHeader('content-type') ??
      /^content-type:(.*)/im.exec(response._header ?? '')?.[1];
    return /text\/event-stream/i.test(String(type)) ? 'open' : 'closed';
  }

  end(refusal: Refusal): void {
    const { response } = this;
    // Whoever writes the events stops only when the connection closes, and may write until then.
    response.on('error', () => {});
    // The socket of an injected request, in a test, has no such method.
    const close = (): void => void response.req.socket.destroy?.();
    const timer = setTimeout(close, FLUSH_TIMEOUT_MS).unref();
    response.once('finish', () => {
      clearTimeout(timer);
      close();
    });
    response.end(`event: error\ndata: ${JSON.stringify(httpBodyOf(refusal))}\n\n`);
  }
}

/**
 * Once a stream has begun, Nest sends this exception's message as the last event. Before that it
 * goes to the filters, for which it is still a `JoseError`.
 */
class StreamRefusal extends HttpException {
  readonly [IS_LOGGED] = true;
  readonly code: JoseErrorCode;

  constructor(refusal: Refusal, cause: JoseError) {
    super(httpBodyOf(refusal), refusal.status, { cause });
    this.name = cause.name;
    this.code = cause.code;
    this.message = JSON.stringify(this.getResponse());
  }
}
markAsJoseError(StreamRefusal);

type SseHandler = (this: object, ...input: unknown[]) => unknown;

/**
 * No filter sees the error of an `@Sse()` stream that has begun, and an interceptor would make Nest
 * send the status before the handler has run. So the handlers are wrapped. Gives the functions that
 * undo it.
 */
export function refuseInEventStreams(
  handlers: readonly Handler[],
  filter: RefusalFilter,
): (() => void)[] {
  const rethrow = (error: unknown): never => {
    if (!isRefusal(error) || error instanceof StreamRefusal) throw error;
    throw new StreamRefusal(filter.refuse(error), error);
  };
  const wrap = (original: SseHandler): SseHandler =>
    function (...input) {
      return andThen(original.apply(this, input), (events) =>
        isObservable(events) ? events.pipe(catchError(rethrow)) : events,
      );
    };
  return handlers
    .filter(({ role, method }) => role === 'controller' && metadataOf(METADATA.isSse, method))
    .map((handler) => {
      const { instance, type, key } = handler;
      return wrapMethod(handler.isScoped() ? (type.prototype as object) : instance, key, wrap);
    });
}
