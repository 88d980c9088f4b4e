import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Clock } from '../../common/clock.js';
import { JoseError } from '../../common/errors.js';
import { asStoreOutage } from '../../common/store-outage.js';
import { RecordFormat } from '../../store/record-format.js';
import type { Store } from '../../store/store.js';
import { storeKey } from '../../store/store-key.js';
import { endOfMark, MarkClock } from '../revocation/mark-clock.js';
import { tokenIdentity } from '../revocation/mark-keys.js';
import type { JwtClaims } from '../claims/verified-jwt.js';

const FORMAT = new RecordFormat(1, z.object({ by: z.string() }));

/** Keeps the record of which tokens `consume` has spent. */
export class SingleUse {
  readonly #clock: MarkClock;

  constructor(
    readonly store: Store,
    clock: Clock,
  ) {
    this.#clock = new MarkClock(clock, store);
  }

  /** Resolves for one caller, however many race. */
  async spend(claims: JwtClaims): Promise<void> {
    const key = storeKey('used-token', ...tokenIdentity(claims));
    const record = FORMAT.write({ by: randomUUID() });
    const ttlMs = await this.#clock.ttlUntil(key, endOfMark(claims), claims.iat);
    if (await this.store.add(key, record, ttlMs).catch(asStoreOutage)) return;
    // A client that sends a command again after a lost reply is refused by its own first write.
    if ((await this.store.get(key).catch(asStoreOutage)) === record) return;
    throw new JoseError('already_used', 'The token has been used already.');
  }
}
