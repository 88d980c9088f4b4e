import type { ServerResponse } from 'node:http';
import { isOutage, type JoseErrorCode } from '../common/errors.js';
import type { HttpRequest } from '../common/request-view.js';
import type { StrategyRefusal } from './strategy-refusal.js';

/** A strategy's refusal, which a later strategy may overrule. */
export interface Failure {
  /** Undefined where the verify callback refused the user. */
  refusal: StrategyRefusal | undefined;
  /** Whether the token names the strategy's issuer and audience. */
  isNamed: boolean;
  /** Writes the reply's headers, the log line, the event and the metric. */
  publish(): void;
  /** Ends the chain with the refusal as an error. Set for an outage. */
  raise?(): void;
}

type PassportRequest = HttpRequest & Record<string, unknown> & { res?: ServerResponse };

/** What a strategy says of a token that may not be its own, from the least telling to the most. */
const DOUBTS: readonly (JoseErrorCode | 'outage')[] = [
  'missing_token',
  'too_large',
  'malformed',
  'wrong_issuer',
  'unknown_token',
  'wrong_audience',
  'algorithm_not_allowed',
  'unknown_key',
  'decryption_failed',
  'bad_signature',
  'outage',
  'invalid_header',
  'missing_claim',
  'invalid_claim',
  'wrong_binding',
  'dpop_required',
];

/** By request, and then by the options object, which Passport gives to each strategy of one chain. */
const chains = new WeakMap<object, Map<unknown, Chain>>();

/**
 * Holds the refusals of one `passport.authenticate` call, and publishes the most telling one if the
 * request is refused in the end. Passport tells a strategy neither whether another follows nor how
 * that one fared, so the end is read from what Nest's `AuthGuard` and the reply do next.
 */
export class Chain {
  #failures: Failure[] = [];
  /** Some other strategy's result has been seen. */
  #mayHavePassed = false;

  private constructor(private readonly request: PassportRequest) {}

  static of(request: HttpRequest, options: { assignProperty?: string } | undefined): Chain {
    const ofRequest = chains.get(request) ?? new Map<unknown, Chain>();
    let chain = ofRequest.get(options);
    if (!chain) {
      chain = new Chain(request as PassportRequest);
      chains.set(request, ofRequest.set(options, chain));
      chain.#watchAuthInfo();
      chain.#watchReply(options?.assignProperty ?? 'user');
    }
    return chain;
  }

  /** For a strategy that ends the chain itself, with a user or an error. */
  static drop(request: HttpRequest, options: unknown): void {
    const chain = chains.get(request)?.get(options);
    if (chain) chain.#failures = [];
  }

  add(failure: Failure): void {
    this.#failures.push(failure);
    // On Fastify the app copies them, from whichever refusal it picks.
    const headers = this.#blamed()?.refusal?.headers ?? {};
    for (const { refusal } of this.#failures) if (refusal) Object.assign(refusal, { headers });
  }

  #blamed(): Failure | undefined {
    return this.#failures.toSorted((a, b) => weightOf(a) - weightOf(b)).at(-1);
  }

  #end(): Failure | undefined {
    const blamed = this.#blamed();
    this.#failures = [];
    blamed?.publish();
    return blamed;
  }

  /** `AuthGuard` puts the chain's `info` on the request just before it calls `handleRequest`. */
  #watchAuthInfo(): void {
    const { request } = this;
    const earlier = Object.getOwnPropertyDescriptor(request, 'authInfo');
    let value = request.authInfo;
    Object.defineProperty(request, 'authInfo', {
      configurable: true,
      enumerable: true,
      get: () => value,
      set: (info: unknown) => {
        value = info;
        earlier?.set?.call(request, info);
        const infos = [info].flat();
        const isRefused = this.#failures.some(({ refusal }) => refusal && infos.includes(refusal));
        this.#mayHavePassed ||= !isRefused;
        const blamed = isRefused ? this.#end() : undefined;
        if (!blamed?.raise) return;
        blamed.raise();
        // `handleRequest` has had the error. The guard catches this, and does not call it again.
        throw blamed.refusal as StrategyRefusal;
      },
    });
  }

  /** In plain Passport, only the reply shows the end. A new user shows that the request passed. */
  #watchReply(userProperty: string): void {
    const { request } = this;
    const { res, [userProperty]: userBefore } = request;
    if (typeof res?.writeHead !== 'function') return;
    const writeHead = res.writeHead.bind(res) as (...input: unknown[]) => ServerResponse;
    res.writeHead = (status: number, ...rest: unknown[]) => {
      const user = request[userProperty];
      const hasPassed = this.#mayHavePassed || (user && user !== userBefore);
      // An app's own callback may admit another strategy's user, and not put it on the request.
      const isRefused = !hasPassed && (status >= 300 || this.#blamed()?.isNamed);
      if (!isRefused) return writeHead(status, ...rest);
      const [first] = this.#failures;
      const blamed = this.#end();
      // Passport answers with the status of the first failure, whoever's token it is.
      const isMisled = blamed?.raise
        ? status === 401
        : blamed !== first && status === first?.refusal?.status;
      return writeHead(isMisled ? (blamed?.refusal?.status ?? 401) : status, ...rest);
    };
  }
}

function weightOf({ refusal, isNamed }: Failure): number {
  if (!refusal) return 3 * DOUBTS.length;
  const doubt = DOUBTS.indexOf(isOutage(refusal) ? 'outage' : refusal.code);
  return (doubt === -1 ? DOUBTS.length : doubt) + (isNamed ? DOUBTS.length : 0);
}
