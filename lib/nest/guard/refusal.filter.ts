import { type ArgumentsHost, Catch, type ExceptionFilter, type Type } from '@nestjs/common';
import { JoseError } from '../../common/errors.js';
import type { RequestView } from '../../common/request-view.js';
import type { Refuser } from '../../requests/refuser.js';
import { type Refusal, refusalOf } from '../../requests/refusal.js';
import { QuietError } from '../internals.js';
import type { Transports } from './transport.js';

/** Set on an error whose refusal is in the log already. */
export const IS_LOGGED = Symbol('is logged');

/** False for the app's own mistakes, which must stay its to log and answer. */
export function isRefusal(error: unknown): error is JoseError {
  return error instanceof JoseError && refusalOf(error) !== undefined;
}

/** For `@Catch`, which picks a filter with `instanceof`. */
export function errorsWhere(test: (error: unknown) => boolean): Type {
  return { [Symbol.hasInstance]: test } as unknown as Type;
}

/** A refusal in the form that a transport throws it. Nest 10 would log a stack for each. */
export class WordedRefusal extends QuietError {}

/** Answers a `JoseError` that no filter of the app's has caught, as the guard would have. */
@Catch(errorsWhere(isRefusal), WordedRefusal)
export class RefusalFilter implements ExceptionFilter {
  constructor(
    private readonly refuser: Refuser,
    private readonly transports: Transports,
  ) {}

  catch(error: unknown, host: ArgumentsHost): unknown {
    const transport = this.transports[host.getType<string>()];
    if (!transport || !isRefusal(error)) throw error;
    return transport.catch(host, error, (request) => this.refuse(error, request));
  }

  /** Logs an error that escaped a handler, and gives what the client is told. */
  refuse(error: JoseError, request?: RequestView): Refusal {
    if (!(IS_LOGGED in error)) this.refuser.log('a handler', error);
    return this.refuser.word(error, request) as Refusal;
  }
}
