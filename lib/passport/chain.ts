import type { ServerResponse } from 'node:http';
import { isOutage, type JoseErrorCode } from '../common/errors.js';
import { entryOf } from '../common/maps.js';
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

const CHAINS = Symbol('the refusals of Passport strategies');

type PassportRequest = HttpRequest &
  Record<string, unknown> & { res?: ServerResponse; [CHAINS]?: Chains };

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

/** The refusals of one `passport.authenticate` call. */
class Chain {
  failures: Failure[] = [];

  /** `hasNewUser` tells whether some strategy has put a user on the request since the first refusal. */
  constructor(private readonly hasNewUser: () => boolean) {}

  add(failure: Failure): void {
    this.failures.push(failure);
    // On Fastify the app copies them, from whichever refusal it picks.
    const headers = this.#blamed()?.refusal?.headers ?? {};
    for (const { refusal } of this.failures) if (refusal) Object.assign(refusal, { headers });
  }

  /** Publishes the most telling refusal, and gives it. */
  end(): Failure | undefined {
    const blamed = this.#blamed();
    this.failures = [];
    blamed?.publish();
    return blamed;
  }

  /** Ends the chain if the reply's status shows a refusal. Gives the status to send. */
  endByReply(status: number): number {
    // An app's own callback may admit another strategy's user, and not put it on the request.
    if (this.hasNewUser() || (status < 300 && !this.#blamed()?.isNamed)) return status;
    const [first] = this.failures;
    const blamed = this.end();
    // Passport answers with the status of the first failure, whoever's token it is.
    const isMisled = blamed?.raise
      ? status === 401
      : blamed !== first && status === first?.refusal?.status;
    return isMisled ? (blamed?.refusal?.status ?? 401) : status;
  }

  #blamed(): Failure | undefined {
    return this.failures.toSorted((a, b) => weightOf(a) - weightOf(b)).at(-1);
  }
}

/**
 * Holds a request's refusals until it is refused in the end. Passport tells a strategy neither
 * whether another follows nor how that one fared, so the end is read from what Nest's `AuthGuard` and
 * the reply do next. One request may run thousands of chains, as for the fields of a GraphQL query.
 */
export class Chains {
  /** Passport gives one options object to each strategy of a chain. */
  readonly #byOptions = new WeakMap<object, Chain>();
  readonly #byRefusal = new WeakMap<object, Chain>();
  /** Those after whose last refusal no result has been seen. */
  readonly #undecided = new Set<Chain>();

  private constructor(private readonly request: PassportRequest) {
    this.#watchAuthInfo();
    this.#watchReply();
  }

  static add(request: HttpRequest, options: object | undefined, failure: Failure): void {
    const chains = ((request as PassportRequest)[CHAINS] ??= new Chains(
      request as PassportRequest,
    ));
    const key = options ?? request;
    const chain = entryOf(chains.#byOptions, key, () => chains.#newChain(key));
    chain.add(failure);
    chains.#undecided.add(chain);
    if (failure.refusal) chains.#byRefusal.set(failure.refusal, chain);
  }

  /** For a strategy that ends the chain itself, with a user or an error. */
  static drop(request: HttpRequest, options: object | undefined): void {
    const chains = (request as PassportRequest)[CHAINS];
    const chain = chains && chains.#byOptions.get(options ?? request);
    if (chain) chain.failures = [];
  }

  #newChain(options: { assignProperty?: string }): Chain {
    const { request } = this;
    const property = options.assignProperty ?? 'user';
    const userBefore = request[property];
    return new Chain(() => Boolean(request[property]) && request[property] !== userBefore);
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
        this.#undecided.clear();
        const chains = [info].flat().map((each) => this.#byRefusal.get(each as object));
        const blamed = chains.find(Boolean)?.end();
        if (!blamed?.raise) return;
        blamed.raise();
        // `handleRequest` has had the error. The guard catches this, and does not call it again.
        throw blamed.refusal as StrategyRefusal;
      },
    });
  }

  /** In plain Passport, only the reply shows the end. The latest chain has the first word. */
  #watchReply(): void {
    const { res } = this.request;
    if (typeof res?.writeHead !== 'function') return;
    const writeHead = res.writeHead.bind(res) as (...input: unknown[]) => ServerResponse;
    res.writeHead = (status: number, ...rest: unknown[]) =>
      writeHead(
        [...this.#undecided].reduceRight((sent, chain) => chain.endByReply(sent), status),
        ...rest,
      );
  }
}

function weightOf({ refusal, isNamed }: Failure): number {
  if (!refusal) return 3 * DOUBTS.length;
  const doubt = DOUBTS.indexOf(isOutage(refusal) ? 'outage' : refusal.code);
  return (doubt === -1 ? DOUBTS.length : doubt) + (isNamed ? DOUBTS.length : 0);
}
