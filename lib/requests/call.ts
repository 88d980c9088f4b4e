import type { JoseError } from '../common/errors.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { RequestView } from '../common/request-view.js';
import type { Demand, StepUp } from './authorization.js';
import type { VerifiedToken } from './loader-router.js';
import type { Refusal } from './refusal.js';
import type { DpopMode } from './request-options.js';
import type { Credential, TokenFinder } from './token-finder.js';

/** What a transport supplies for one request: where the token is, and how to refuse. */
export interface Call {
  readonly request: RequestView;
  /** Results that the calls of one request share, as the fields of a GraphQL query do. */
  readonly shared?: Map<object, unknown>;
  /** Puts the caller where the app looks for it. There is none on an optional route with no token. */
  admit(caller: Caller | undefined): void;
  /** Asked under `endStreams`. It hands `watch` whatever goes on after the call was let in. */
  offerStream?(watch: Watch): void;
  setHeaders?(headers: Record<string, string>): void;
  toError(refusal: Refusal, cause: JoseError): MaybePromise<Error>;
  /** Where a refusal may yet be overruled: takes what must wait until it is final. */
  defer?(effect: () => void, credential: Credential | undefined): void;
}

/** What a route or a strategy requires of a request. */
export interface Policy {
  /** For the log, such as `Class.method`. */
  name: string;
  finder: TokenFinder;
  /** Finders whose tokens must be there as well. */
  also: readonly TokenFinder[];
  optional: boolean;
  dpop: DpopMode | undefined;
  scopes: readonly Demand[];
  roles: readonly Demand[];
  stepUp: StepUp | undefined;
  endStreams: boolean;
}

/** Who made a request that may pass. */
export interface Caller {
  /** The user's token, and then those of `also`. */
  tokens: readonly [VerifiedToken, ...VerifiedToken[]];
  user: unknown;
}

/** Something that goes on after the guard has let it in, on any transport. */
export interface Stream {
  /** `undecided` is a reply that may turn out to be no stream at all. */
  state(): 'undecided' | 'open' | 'closed';
  /** Tells the client why, and sends it nothing more. */
  end(refusal: Refusal, cause: JoseError): void;
}

/** The tokens of one call that was let in. */
export interface Watch {
  /** Equal for the same tokens under the same loaders. */
  readonly id: string;
  /** Has a stream end with them. Gives the function that calls this off. */
  add(stream: Stream): () => void;
}
