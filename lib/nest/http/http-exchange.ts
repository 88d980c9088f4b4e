import type { ServerResponse } from 'node:http';
import {
  BadRequestException,
  ForbiddenException,
  type HttpException,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import type { JoseError } from '../../common/errors.js';
import { type HttpRequest, HttpRequestView } from '../../common/request-view.js';
import { httpBodyOf, type Refusal } from '../../requests/refusal.js';
import type { Exchange } from '../transports/exchange.js';
import { EventStream } from './event-stream.js';
import type { WatchStream } from '../transports/streams/stream.js';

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

export class HttpExchange implements Exchange {
  readonly request: HttpRequestView;

  constructor(
    readonly holder: HttpRequest,
    private readonly response: HttpResponse,
  ) {
    this.request = new HttpRequestView(holder);
  }

  setHeaders(headers: Record<string, string>): void {
    const { response } = this;
    for (const [name, value] of Object.entries(headers)) {
      if (response.header) response.header(name, value);
      else response.setHeader?.(name, value);
    }
  }

  toError(refusal: Refusal, cause: JoseError): HttpException {
    return new EXCEPTIONS[refusal.status](httpBodyOf(refusal), { cause });
  }

  offerStream(watch: WatchStream): void {
    const response = this.response.raw ?? (this.response as ServerResponse);
    response.once('close', watch(new EventStream(response)));
  }
}
