import type { ExecutionContext } from '@nestjs/common';
import type { HttpRequest } from '../../common/request-view.js';
import { markOf } from './call-marks.js';
import type { Exchange } from './exchange.js';
import { nearestField } from '../graphql/field-records.js';
import { GraphqlExchange } from '../graphql/graphql-exchange.js';
import { HttpExchange, type HttpResponse } from '../http/http-exchange.js';
import { RpcExchange } from '../microservices/rpc-exchange.js';
import { openWsExchange } from '../websockets/ws-exchange.js';

/** Gives undefined for a transport that this package does not know. */
export function openExchange(context: ExecutionContext): Exchange | undefined {
  switch (context.getType<string>()) {
    case 'http': {
      // Nest also says `http` for a library's calls that name no type.
      const request = context.getArgByIndex<HttpRequest | undefined>(0);
      const response = context.getArgByIndex<HttpResponse | undefined>(1);
      return request?.headers && response ? new HttpExchange(request, response) : undefined;
    }
    case 'graphql':
      return new GraphqlExchange(context.getArgs());
    case 'ws':
      return openWsExchange(context.getArgs());
    case 'rpc':
      return new RpcExchange(context.getArgs());
    default:
      return undefined;
  }
}

/** The object on which the guard left this call's claims, if it ran. */
export function callOf(context: ExecutionContext): object | undefined {
  switch (context.getType<string>()) {
    case 'http':
      return context.getArgByIndex(0);
    case 'graphql':
      return nearestField(context.getArgs());
    default:
      return markOf(context.getArgs());
  }
}
