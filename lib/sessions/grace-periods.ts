import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { type Clock, machineTicks, systemClock } from '../common/clock.js';
import { entryOf } from '../common/maps.js';
import { asStoreOutage } from '../common/store-outage.js';
import { RecordFormat } from '../store/record-format.js';
import type { Store } from '../store/store.js';
import { storeKey } from '../store/store-key.js';

const FORMAT = new RecordFormat(1, z.custom<{ clock?: unknown; time?: unknown }>());

/** By the app's own clock, since instances that share nothing else must agree on its id. */
const clockIds = new WeakMap<Clock, string>();

/** True if the store expires its entries by this machine's clock, which may jump. */
export function goesByMachineClock(store: Store, clock: Clock): boolean {
  return store.isLocal === true && clock === systemClock;
}

/**
 * Times the grace period of each spent token by the expiry of a store entry, so that an instance
 * whose clock is wrong cannot take a race for a theft.
 */
export class GracePeriods {
  /** Set for a clock of the app's own, with which a test moves time faster than its store's. */
  readonly #clockId: string | undefined;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly lengthMs: number,
  ) {
    if (clock !== systemClock) this.#clockId = entryOf(clockIds, clock, randomUUID);
  }

  async start(sessionId: string, counter: number): Promise<void> {
    if (this.lengthMs === 0) return;
    const mark = FORMAT.write({ clock: this.#clockId, time: this.clock.now() });
    await this.store.set(keyOf(sessionId, counter), mark, this.lengthMs).catch(asStoreOutage);
  }

  async isRunning(sessionId: string, counter: number): Promise<boolean> {
    const text = await this.store.get(keyOf(sessionId, counter)).catch(asStoreOutage);
    if (text === undefined) return false;
    const { clock, time } = FORMAT.read(text, 'A stored grace period');
    const isOwnTime = clock !== undefined && clock === this.#clockId;
    return !isOwnTime || this.clock.now() - Number(time) < this.lengthMs;
  }

  /** Where the store's clock may jump, a time that cannot: one for all the machine's processes. */
  steadyNow(): number | undefined {
    if (!goesByMachineClock(this.store, this.clock)) return undefined;
    return machineTicks();
  }

  /** True if a period that began at this `steadyNow` is running, whatever the store says. */
  isRecent(began: number | undefined): boolean {
    const now = this.steadyNow();
    return began !== undefined && now !== undefined && now >= began && now < began + this.lengthMs;
  }
}

function keyOf(sessionId: string, counter: number): string {
  return storeKey('session-grace', sessionId, String(counter));
}
