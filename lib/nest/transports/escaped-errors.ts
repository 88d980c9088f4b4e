import {
  type ArgumentsHost,
  Catch,
  type ExceptionFilter,
  Injectable,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { BaseExceptionFilter, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { of, throwError } from 'rxjs';
import { JoseError } from '../../common/errors.js';
import type { HttpRequest } from '../../common/request-view.js';
import { httpBodyOf, type Refusal, refusalOf } from '../../requests/refusal.js';
import { Authenticator } from '../guard/authenticator.js';
import { addAsLastFilter, onEventStreamError } from './error-hooks.js';
import { GraphqlRefusal } from '../graphql/graphql-errors.js';
import { HttpExchange, type HttpResponse } from '../http/http-exchange.js';
import { bodyOf, rpcErrorOf } from './message-errors.js';
import { RpcView } from '../microservices/rpc-view.js';
import { refuseRawCall } from '../microservices/grpc-stream.js';
import { type Client, sendException } from '../websockets/sockets.js';

const WHERE = 'a handler';

function isRefusal(error: unknown): error is JoseError {
  return error instanceof JoseError && refusalOf(error) !== undefined;
}

/** Nest picks a filter with `instanceof`. The app's own mistakes must stay its to log and answer. */
const Answerable = {
  // Nest 10 would log a stack for each `GraphqlRefusal`.
  [Symbol.hasInstance]: (error: unknown) => isRefusal(error) || error instanceof GraphqlRefusal,
} as unknown as Type;

/** Answers a `JoseError` that no filter of the app's has caught, as the guard would have. */
@Injectable()
@Catch(Answerable)
export class EscapedErrors implements ExceptionFilter, OnModuleInit {
  constructor(
    modules: ModulesContainer,
    private readonly authenticator: Authenticator,
    private readonly adapterHost: HttpAdapterHost,
  ) {
    addAsLastFilter(modules, this);
  }

  onModuleInit(): void {
    const { httpAdapter } = this.adapterHost;
    if (!httpAdapter) return;
    onEventStreamError(httpAdapter, (error) =>
      isRefusal(error) ? { type: 'error', data: httpBodyOf(this.#refuse(error)) } : undefined,
    );
  }

  catch(error: JoseError | GraphqlRefusal, host: ArgumentsHost): unknown {
    const type = host.getType<string>();
    const [first, second] = host.getArgs<unknown[]>();
    if (type === 'graphql' || !isRefusal(error)) throw this.forGraphql(error);
    if (type === 'rpc') {
      const refusal = this.#refuse(error);
      if (refuseRawCall(host.getArgs(), refusal)) return of(undefined);
      const body = rpcErrorOf(refusal, new RpcView(host.getArgs()));
      return throwError(() => body);
    }
    if (type === 'ws' && hasMethod(first, 'emit')) {
      const cause = { pattern: host.getArgs<unknown[]>().at(-1) };
      return sendException(first as Client, { ...bodyOf(this.#refuse(error)), cause });
    }
    // Nest also says `http` for a library's calls that name no type.
    if (type === 'http' && (hasMethod(second, 'header') || hasMethod(second, 'setHeader')))
      return this.#reply(error, host);
    throw error;
  }

  /** Gives any other error back as it is. */
  forGraphql<Thrown>(error: Thrown): Thrown | GraphqlRefusal {
    return isRefusal(error) ? new GraphqlRefusal(this.#refuse(error), error) : error;
  }

  #reply(error: JoseError, host: ArgumentsHost): void {
    const { httpAdapter } = this.adapterHost;
    const [request, response] = host.getArgs<[HttpRequest, HttpResponse]>();
    const exchange = new HttpExchange(request, response);
    const refusal = this.authenticator.refusalOf(error, WHERE, exchange.request) as Refusal;
    if (!(response.raw ?? response).headersSent) exchange.setHeaders(refusal.headers);
    new BaseExceptionFilter(httpAdapter).catch(exchange.toError(refusal, error), host);
  }

  #refuse(error: JoseError): Refusal {
    return this.authenticator.refusalOf(error, WHERE) as Refusal;
  }
}

function hasMethod(value: unknown, name: string): boolean {
  return typeof (value as Record<string, unknown> | null | undefined)?.[name] === 'function';
}
