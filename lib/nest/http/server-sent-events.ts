import type { ServerResponse } from 'node:http';
import {
  type CallHandler,
  type ExecutionContext,
  HttpException,
  type NestInterceptor,
} from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { catchError, isObservable, type Observable } from 'rxjs';
import { SECOND } from '../../common/duration.js';
import { httpBodyOf, type Refusal } from '../../requests/refusal.js';
import { type JoseError, type JoseErrorCode, markAsJoseError } from '../../common/errors.js';
import { andThen } from '../../common/maybe-promise.js';
import type { Handler } from '../discovery.js';
import { IS_LOGGED, isRefusal, type RefusalFilter } from '../guard/refusal.filter.js';
import type { Stream } from '../../requests/call.js';
import { addEnhancer, enhancersOf, mapResultsOf, METADATA, metadataOf } from '../internals.js';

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

class InterceptorPlaceholder implements NestInterceptor {
  intercept(_context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return next.handle();
  }
}

/**
 * No filter sees the error of an `@Sse()` stream that has begun, so the outermost interceptor does.
 * But no handler may get its first one from here: Nest would then send the status before the handler
 * has run. Such a handler's stream is watched as it is returned. Gives the functions that undo this.
 */
export function refuseInEventStreams(
  handlers: readonly Handler[],
  config: ApplicationConfig,
  filter: RefusalFilter,
): (() => void)[] {
  const watch = (events: Observable<unknown>, mayHaveBegun = () => true): Observable<unknown> =>
    events.pipe(
      catchError((error: unknown) => {
        if (!isRefusal(error) || error instanceof StreamRefusal || !mayHaveBegun()) throw error;
        throw new StreamRefusal(filter.refuse(error), error);
      }),
    );
  const interceptor: NestInterceptor = {
    intercept(context, next) {
      if (context.getType() !== 'http' || !isSse(context.getHandler())) return next.handle();
      const response = context.getArgByIndex<ServerResponse & { raw?: ServerResponse }>(1);
      return watch(next.handle(), () => (response.raw ?? response).headersSent);
    },
  };
  const streams = handlers.filter(({ role, method }) => role === 'controller' && isSse(method));
  const globals = config.getGlobalInterceptors();
  if (streams.length > 0 && globals.length + config.getGlobalRequestInterceptors().length > 0) {
    globals.unshift(interceptor);
    return [];
  }
  return streams.flatMap(({ module, type, method }) => {
    const outermost = [type, method].find((each) => enhancersOf('interceptors', each).length > 0);
    if (
      outermost &&
      addEnhancer(module, outermost, 'interceptor', InterceptorPlaceholder, interceptor)
    )
      return [];
    return mapResultsOf(method, (result) =>
      andThen(result, (events) => (isObservable(events) ? watch(events) : events)),
    );
  });
}

function isSse(handler: object): boolean {
  return metadataOf(METADATA.isSse, handler) !== undefined;
}
