import type { ServerResponse } from 'node:http';
import {
  type ArgumentsHost,
  BadRequestException,
  ForbiddenException,
  type HttpException,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import { BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import type { JoseError } from '../../common/errors.js';
import { type HttpRequest, HttpRequestView } from '../../common/request-view.js';
import { httpBodyOf, type Refusal } from '../../requests/refusal.js';
import type { Call, Caller, Watch } from '../../requests/call.js';
import { putCaller, type Refuse, type Transport } from '../guard/transport.js';
import { EventStream } from './server-sent-events.js';

const EXCEPTIONS = {
  400: BadRequestException,
  401: UnauthorizedException,
  403: ForbiddenException,
  503: ServiceUnavailableException,
};

/** Express's response, Fastify's reply, or in Fastify's middleware Node's own response. */
export interface HttpResponse extends Partial<Pick<ServerResponse, 'setHeader' | 'headersSent'>> {
  header?(name: string, value: string): unknown;
  raw?: ServerResponse;
}

/** Nest also says `http` for a library's calls that name no type. */
export class HttpTransport implements Transport {
  constructor(private readonly adapterHost: HttpAdapterHost) {}

  open(host: ArgumentsHost): HttpCall | undefined {
    const request = host.getArgByIndex<HttpRequest | undefined>(0);
    const response = host.getArgByIndex<HttpResponse | undefined>(1);
    return request?.headers && response ? new HttpCall(request, response) : undefined;
  }

  catch(host: ArgumentsHost, cause: JoseError, refuse: Refuse): void {
    const [request, response] = host.getArgs<[HttpRequest, HttpResponse | undefined]>();
    if (typeof (response?.header ?? response?.setHeader) !== 'function') throw cause;
    const call = new HttpCall(request, response as HttpResponse);
    const refusal = refuse(call.request);
    call.setHeaders(refusal.headers);
    new BaseExceptionFilter(this.adapterHost.httpAdapter).catch(call.toError(refusal, cause), host);
  }
}

export class HttpCall implements Call {
  readonly request: HttpRequestView;

  constructor(
    request: HttpRequest,
    private readonly response: HttpResponse,
  ) {
    this.request = new HttpRequestView(request);
  }

  setHeaders(headers: Record<string, string>): void {
    const { response } = this;
    if ((response.raw ?? response).headersSent) return;
    for (const [name, value] of Object.entries(headers)) {
      if (response.header) response.header(name, value);
      else response.setHeader?.(name, value);
    }
  }

  toError(refusal: Refusal, cause: JoseError): HttpException {
    return httpExceptionOf(refusal, cause);
  }

  admit(caller: Caller | undefined): void {
    putCaller(caller, this.request.native, this.request.native);
  }

  offerStream(watch: Watch): void {
    const response = this.response.raw ?? (this.response as ServerResponse);
    response.once('close', watch.add(new EventStream(response)));
  }
}

export function httpExceptionOf(refusal: Refusal, cause: JoseError): HttpException {
  return new EXCEPTIONS[refusal.status](httpBodyOf(refusal), { cause });
}
