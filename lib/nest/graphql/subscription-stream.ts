import { GraphqlRefusal, type Translate } from './graphql-errors.js';
import type { Watch } from '../../requests/call.js';

type Step = IteratorResult<unknown>;

/** A subscription's events, up to the end of its token. The last one is then a `GraphqlRefusal`. */
export class SubscriptionStream implements AsyncIterableIterator<unknown> {
  readonly #source: AsyncIterator<unknown>;
  /** Settles the calls of `next` that wait for the source. */
  readonly #waiting = new Set<(step: Step) => void>();
  #isOver = false;
  #stopWatching: (() => void) | undefined;
  #untold: GraphqlRefusal | undefined;

  constructor(
    events: AsyncIterable<unknown>,
    private readonly translate: Translate,
  ) {
    this.#source = events[Symbol.asyncIterator]();
  }

  endWith(watch: Watch): void {
    this.#stopWatching = watch.add({
      state: () => (this.#isOver ? 'closed' : 'open'),
      end: (refusal, cause) => {
        this.#untold = new GraphqlRefusal(refusal, cause);
        // Not awaited: a generator returns only once its next event has come.
        this.return().catch(() => {});
      },
    });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    if (this.#isOver) return Promise.resolve(this.#lastStep());
    return new Promise((resolve, reject) => {
      this.#waiting.add(resolve);
      Promise.resolve(this.#source.next()).then(
        (step) => {
          this.#waiting.delete(resolve);
          resolve(step);
          if (step.done) this.#finish();
        },
        (error: Error) => {
          this.#waiting.delete(resolve);
          reject(this.translate(error));
          this.#finish();
        },
      );
    });
  }

  async return(): Promise<Step> {
    if (!this.#isOver) {
      this.#finish();
      await this.#source.return?.();
    }
    return { done: true, value: undefined };
  }

  #finish(): void {
    this.#isOver = true;
    this.#stopWatching?.();
    for (const resolve of this.#waiting) resolve(this.#lastStep());
    this.#waiting.clear();
  }

  #lastStep(): Step {
    const value = this.#untold;
    this.#untold = undefined;
    return value ? { done: false, value } : { done: true, value };
  }
}
