import { JoseError } from '../common/errors.js';
import type { Refusal } from '../requests/refusal.js';

/** What Passport reports as `info` for a refused token, and as the error in an outage. */
export class StrategyRefusal extends JoseError {
  /** The HTTP status of the reply. */
  readonly status: number;
  /** The same as `status`. */
  readonly statusCode: number;
  /** Completes the shape of `http-errors`, from which Nest and Express take the status. */
  readonly expose: boolean = true;
  /** The reply headers that RFC 6750 and RFC 9449 ask for. */
  readonly headers: Record<string, string>;

  /** @internal */
  constructor({ code, message, status, headers }: Refusal, cause: JoseError) {
    super(code, message, { cause });
    this.status = this.statusCode = status;
    this.headers = headers;
  }
}
