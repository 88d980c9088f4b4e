import { isObject } from '../../common/json.js';
import { type HttpRequest, HttpRequestView, type RequestView } from '../../common/request-view.js';
import type { HttpResponse } from '../http/http.transport.js';
import { SocketView, type UpgradeRequest } from '../websockets/socket-view.js';

const REPLY = Symbol('the reply that Apollo on Fastify passes beside the request');
const SOURCE = Symbol('the request that this context was made for');

/** An HTTP request, or the connection that graphql-ws passes in its place. */
interface Source extends Partial<UpgradeRequest> {
  res?: HttpResponse;
  raw?: UpgradeRequest;
  connectionParams?: unknown;
  extra?: { request?: UpgradeRequest };
}

/** What Apollo's and Mercurius's contexts may hold. */
interface Context {
  [SOURCE]?: Source;
  [REPLY]?: HttpResponse;
  req?: Source;
  reply?: HttpResponse & { request?: Source };
  request?: Source;
  _connectionInit?: unknown;
}

export interface Carrier {
  request: RequestView;
  /** Undefined on a socket. */
  response?: HttpResponse;
}

class GraphqlHttpView extends HttpRequestView {
  /** The method does not tell what a GraphQL request will do. */
  override get needsOriginCheck(): boolean {
    return true;
  }
}

/** Finds the HTTP request or the socket that brought an operation. */
export function carrierOf(context: Context): Carrier {
  if ('_connectionInit' in context) return onSocket(context.request?.raw, context._connectionInit);
  const source = context[SOURCE] ?? context.reply?.request ?? context.req;
  // An app may have put an `extra` of its own on an HTTP request.
  if (source?.extra && !source.method)
    return onSocket(source.extra.request, source.connectionParams);
  const response = source?.res ?? context.reply ?? context[REPLY];
  // An operation that the app runs itself has no request, and so no token.
  if (!source?.headers) return onSocket(undefined);
  if (!response && source.headers.upgrade) return onSocket(source as UpgradeRequest);
  return { request: new GraphqlHttpView(source as HttpRequest), response };
}

function onSocket(upgrade: UpgradeRequest = { headers: {} }, parameters?: unknown): Carrier {
  return { request: new SocketView(upgrade, upgrade, parameters) };
}

/**
 * Wraps an app's `context` option, so that each call gives a new object that knows its request.
 * Nest 11 leaves the first request's `req` on a shared object, where it would sign in every caller.
 */
export function trackSource(option: unknown): (...args: unknown[]) => Promise<unknown> {
  return async (...args) => {
    const made: unknown =
      typeof option === 'function'
        ? await (option as (...args: unknown[]) => unknown)(...args)
        : option;
    const context = made ?? {};
    if (!isObject(context)) return context;
    const first = args[0] as Source & { req?: Source };
    const reply = (args[1] as HttpResponse | undefined)?.header ? args[1] : undefined;
    return copyWith(context, { [SOURCE]: first.req ?? first, [REPLY]: reply });
  };
}

export function copyWith(context: object, members: object): object {
  const copy = Object.create(Object.getPrototypeOf(context) as object | null) as object;
  return Object.assign(copy, context, members);
}
