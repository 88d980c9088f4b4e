import { JoseError } from '../../common/errors.js';
import { assertInTime, type Deadline } from '../server-calls.js';
import type { Primary } from './clients.js';
import { integerOf } from './replies.js';

/** `WAIT` holds up all other commands on its connection, so it is sent in short turns. */
const TURN_MS = 50;

/** Confirms that writes have reached `count` replicas. */
export class Replicas {
  /** The `WAIT` that is under way on each connection. Writers share it. */
  readonly #turns = new WeakMap<object, Promise<boolean>>();

  constructor(readonly count: number) {}

  /** Call it as soon as `primary` has answered the write. */
  async confirm(primary: Primary, deadline: Deadline): Promise<void> {
    const session = primary.session();
    // One that is under way may have been sent before the write.
    await this.#turns.get(primary.connection)?.catch(() => undefined);
    while (!(await this.#takeTurn(primary))) assertInTime(deadline);
    // `WAIT` speaks only of the writes of its own connection.
    if (primary.session() === session) return;
    throw new JoseError('store_unavailable', 'Redis reconnected before a write was confirmed.');
  }

  #takeTurn({ connection, send }: Primary): Promise<boolean> {
    let turn = this.#turns.get(connection);
    if (!turn) {
      turn = send(['wait', this.count, TURN_MS])
        .then((reached) => integerOf(reached) >= this.count)
        .finally(() => this.#turns.delete(connection));
      this.#turns.set(connection, turn);
    }
    return turn;
  }
}
