import { JoseError } from '../../../common/errors.js';
import { quote } from '../../../common/text.js';
import type { Environment } from '../../../context/environment.js';
import { ServiceContext } from '../../../context/service-context.js';
import { describeKeys, type RotatingKeyInfo } from './key-listing.js';
import { KnownKeys } from './known-keys.js';
import { RecordStorage } from './storage/record-storage.js';
import { RotatingKeySource } from './rotating-key-source.js';
import { FOREVER } from './rotation-options.js';

/** A set that some app has made, for tools that know its name but not its options. */
export interface StoredSet {
  /** The keys as they are stored. Opening a set writes nothing. */
  keys: RotatingKeyInfo[];
  /** For `rotate` and `revoke`. It has the options that the newest key was made with. */
  source: RotatingKeySource;
}

export async function openStoredSet(name: string, environment: Environment): Promise<StoredSet> {
  const known = new KnownKeys();
  known.merge(await new RecordStorage(name, environment).read());
  const keys = known.at(environment.clock.now());
  const newest = keys.toSorted((a, b) => a.createdAt - b.createdAt).at(-1);
  if (!newest) {
    throw new JoseError('invalid_argument', `The store has no rotating key set ${quote(name)}.`);
  }
  const { algorithm, bits, every, retainFor, clockTolerance, syncInterval } = newest.policy;
  const rotate = {
    algorithm,
    bits: bits as 2048 | undefined,
    every: `${every}ms`,
    retainFor: retainFor === FOREVER ? 'forever' : `${retainFor}ms`,
    clockTolerance: `${clockTolerance}ms`,
    syncInterval: `${syncInterval}ms`,
  };
  return {
    keys: describeKeys(keys, known.revocations.values()),
    source: RotatingKeySource.inContext(rotate, ServiceContext.root(environment).entry(name)),
  };
}
