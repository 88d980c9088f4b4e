import type { ServerResponse } from 'node:http';
import type { JoseError } from '../common/errors.js';
import { type HttpRequest, HttpRequestView } from '../common/request-view.js';
import { looksLikeJwt } from '../requests/loader-router.js';
import type { Refusal } from '../requests/refusal.js';
import type { Call, Caller } from '../requests/call.js';
import type { Credential } from '../requests/token-finder.js';
import { StrategyRefusal } from './strategy-refusal.js';

const CHALLENGE = 'www-authenticate';

/** One strategy's turn at a request. What a refusal would write waits for `publish`. */
export class StrategyCall implements Call {
  readonly request: HttpRequestView;
  /** Only Express leads from a request to its response. */
  readonly response: ServerResponse | undefined;
  /** Whether the refused token names the strategy's issuer and audience. */
  isNamed = false;
  /** Whether it looks like a JWT, and so may be some issuer's. */
  isJwt = false;
  /** Set once the token has passed. */
  caller: Caller | undefined;
  readonly #held: (() => void)[] = [];
  /** The reply's challenge at the time of the refusal. */
  #earlierChallenge: unknown;

  constructor(request: HttpRequest) {
    this.request = new HttpRequestView(request);
    this.response = (request as { res?: ServerResponse }).res;
  }

  admit(caller: Caller | undefined): void {
    this.caller = caller;
  }

  setHeaders(headers: Record<string, string>): void {
    const { response } = this;
    if (!response || response.headersSent) return;
    // Another strategy, or the app, may have put its own challenge there meanwhile.
    const isOverruled = this.#challenge() !== this.#earlierChallenge;
    for (const [name, value] of Object.entries(headers)) {
      if (name !== CHALLENGE || !isOverruled) response.setHeader(name, value);
    }
  }

  toError(refusal: Refusal, cause: JoseError): StrategyRefusal {
    return new StrategyRefusal(refusal, cause);
  }

  defer(effect: () => void, credential: Credential | undefined): void {
    this.isNamed = credential?.isNamed ?? false;
    this.isJwt = credential !== undefined && looksLikeJwt(credential.token);
    this.#earlierChallenge = this.#challenge();
    this.#held.push(effect);
  }

  publish(): void {
    for (const effect of this.#held.splice(0)) effect();
  }

  #challenge(): unknown {
    // A test's stand-in for the reply may have only `setHeader`.
    return this.response?.getHeader?.(CHALLENGE);
  }
}
