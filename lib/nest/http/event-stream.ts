import type { ServerResponse } from 'node:http';
import { SECOND } from '../../common/duration.js';
import { httpBodyOf, type Refusal } from '../../requests/refusal.js';
import type { Stream } from '../transports/streams/stream.js';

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
