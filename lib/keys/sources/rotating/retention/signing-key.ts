import { JoseError } from '../../../../common/errors.js';
import type { JwkSet } from '../../../jwk-set.js';
import { covers, needOfActiveKey, needOfDoubtfulKey, type TokenNeed } from './retention.js';
import type { Signer, Snapshot } from '../served-keys.js';
import type { SyncedKeySet } from '../synced-key-set.js';

const MAX_WRITES = 3;

/**
 * Gives the key to sign with, once the store knows for how long the token needs it. Most tokens
 * find such a retention there already. In an outage the retention waits in memory instead.
 */
export async function signingKeyFor(
  set: SyncedKeySet,
  validUntil: number | undefined,
): Promise<JwkSet> {
  const { known, policy, rotation, writes } = set;
  // Taken before any wait, during which the key may retire: the lifetime counts from here.
  const now = set.environment.clock.now();
  const isFirstUse = !rotation.signs;
  rotation.signs = true;
  if (!set.peek()) {
    await set.current();
    // A rotation may be due, and may change the key.
    await set.awaitQuickWrites();
  } else if (isFirstUse) {
    void writes.run();
  }
  if (!set.latest().signer) await set.sync();

  for (let count = 0; ; count++) {
    const { key, asSet, isActive, storedRetentions } = signerOf(set);
    const need = (isActive ? needOfActiveKey : needOfDoubtfulKey)(validUntil, policy, now, key);
    const notice = set.earlyRetirement.missingNotice(key.kid, storedRetentions);
    if (notice) known.add(notice);
    else if (storedRetentions.some((each) => covers(each, need.comfortable))) return asSet;

    const isWaiting = known
      .recordsOf(key.kid)
      .some((each) => each.type === 'hold' && covers(each, need.comfortable));
    if (!isWaiting) known.add({ type: 'hold', kid: key.kid, ...need.roomy });
    if (set.failure) return asSet;

    const written = (isWaiting && count === 0 && writes.pending) || writes.run();
    const isCovered = storedRetentions.some((each) => covers(each, need.least));
    if (isCovered && !notice) return asSet;
    // Others may not know a key that the store has lost.
    const mustWait = !known.isStored(key) || !isRoutine(need, validUntil, set.latest());
    if (mustWait && !isCovered) await written;
    else if (!(await set.awaitQuickWrites())) return asSet;
    // Each write has outlasted its key. This one has its retention, so it will do.
    if (count >= MAX_WRITES && !known.refuses(key.kid)) return asSet;
  }
}

export function signerOf(set: SyncedKeySet): Signer {
  const { signer } = set.latest();
  if (signer) return signer;
  throw set.failure ?? new JoseError('keys_unavailable', 'The key set has no active key yet.');
}

/** True for a token like earlier ones that ends before its key retires, as after each rotation. */
function isRoutine({ least }: TokenNeed, validUntil = Infinity, snapshot: Snapshot): boolean {
  const { signer, states } = snapshot;
  if (!signer || validUntil > signer.key.activatesAt + signer.key.policy.every) return false;
  return states.some(
    (key) => key !== signer.key && key.retentions.some((each) => each.lifetime >= least.lifetime),
  );
}
