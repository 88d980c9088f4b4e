import { JoseError } from '../common/errors.js';
import { within } from '../common/waiting.js';
import { noAnswer } from '../common/store-outage.js';

const MAX_UNANSWERED_IN_A_ROW = 100;

/** What a call's work knows of its time-out. */
export interface Deadline {
  /** The caller has been told of a failure, so nothing more may be sent. */
  hasPassed: boolean;
  /** Set by work that has had an answer and waits for more: its time-out is not silence. */
  isServerAnswering?: boolean;
  /** Set by the work, to learn of that moment. */
  onPassed?: () => void;
}

/** Gives each call to a server a time-out, and keeps calls from piling up on a silent one. */
export class ServerCalls {
  /** Calls that have timed out since the server last answered one, however late. */
  #unanswered = 0;
  #waiting = 0;

  constructor(
    private readonly server: string,
    private readonly timeoutMs: number,
  ) {}

  async run<T>(work: (deadline: Deadline) => Promise<T>): Promise<T> {
    // A connection can go silent and stay open, and its driver keeps every call that it is given.
    if (this.#unanswered >= MAX_UNANSWERED_IN_A_ROW && this.#waiting > 0) {
      throw new JoseError('store_unavailable', `${this.server} has stopped answering.`);
    }
    const deadline: Deadline = { hasPassed: false };
    this.#waiting++;
    try {
      const working = work(deadline);
      working.then(
        () => (this.#unanswered = 0),
        // A refusal in good time is an answer too.
        () => deadline.hasPassed || (this.#unanswered = 0),
      );
      return await within(this.timeoutMs, working, () => {
        this.#unanswered = deadline.isServerAnswering ? 0 : this.#unanswered + 1;
        deadline.hasPassed = true;
        deadline.onPassed?.();
        return noAnswer(this.server, this.timeoutMs)();
      });
    } finally {
      this.#waiting--;
    }
  }
}

/** Stops work whose caller has given up. Nobody sees the error. */
export function assertInTime(deadline: Deadline): void {
  if (deadline.hasPassed) throw new JoseError('store_unavailable', 'The call has timed out.');
}
