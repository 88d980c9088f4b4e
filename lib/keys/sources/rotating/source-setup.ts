import { z } from 'zod';
import type { Clock } from '../../../common/clock.js';
import { configError } from '../../../common/errors.js';
import type { JoseEvents } from '../../../common/events.js';
import {
  omittable,
  parseOptions,
  satisfying,
  serviceOptions,
  type ShapeOf,
  text,
} from '../../../common/options.js';
import { quote } from '../../../common/text.js';
import { Jwk } from '../../jwk.js';
import { JwkSet } from '../../jwk-set.js';
import { isStore, type Store } from '../../../store/store.js';
import { Sealer, type StoreSecret } from '../../../store/sealer.js';
import { createEnvironment } from '../../../context/environment.js';
import type { KeyRepository } from '../../../store/key-repository.js';
import type { KeySource } from '../key-source.js';
import type { ServiceContext } from '../../../context/service-context.js';
import { StaticKeySource } from '../static-key-source.js';
import { parsePolicy, type RotationOptions } from './rotation-options.js';
import { SyncedKeySet } from './synced-key-set.js';

/** Inside `JoseModule`, all but the rotation options come from the module. */
export interface RotatingKeySourceOptions extends RotationOptions {
  /** Instances that use one name on one store share their keys. */
  name: string;
  /** Default: a `MemoryStore`. */
  store?: Store;
  /** Takes the place of `store`. */
  keyRepository?: KeyRepository;
  /** Required with a repository or a lasting store. `null` stores keys unsealed. */
  storeSecret?: StoreSecret;
  /** Earlier keys, which verify or decrypt and are published, but never sign or encrypt. */
  keys?: Jwk | JwkSet;
  /** Default: the system's clock. */
  clock?: Clock;
  /** Gets `keysRotated` and `keysStale`. Default: no listeners. */
  events?: JoseEvents;
}

export interface SourceParts {
  set: SyncedKeySet;
  alongside: KeySource | undefined;
}

function isKeyRepository(value: unknown): boolean {
  return typeof (value as Partial<KeyRepository> | null | undefined)?.list === 'function';
}

const schema = z.looseObject({
  name: text,
  store: omittable(satisfying<Store>(isStore, 'a Store')),
  keyRepository: omittable(satisfying<KeyRepository>(isKeyRepository, 'a KeyRepository')),
  keys: omittable(
    satisfying<Jwk | JwkSet>(
      (keys) => keys instanceof Jwk || keys instanceof JwkSet,
      'a Jwk or JwkSet',
    ),
  ),
  clock: serviceOptions.clock,
  events: serviceOptions.events,
  storeSecret: z.custom<StoreSecret>().optional(),
} satisfies ShapeOf<Omit<RotatingKeySourceOptions, keyof RotationOptions>>);

export function partsFromOptions(options: RotatingKeySourceOptions): SourceParts {
  const parsed = parseOptions(schema, options, '');
  const { name, store, keyRepository, storeSecret, keys, clock, events, ...rotate } = parsed;
  const policy = parsePolicy(rotate as unknown as RotationOptions, '');
  const sealer = new Sealer(storeSecret);
  const environment = createEnvironment({ store, keyRepository, sealer, clock, events });
  const alongside = keys && new StaticKeySource(JwkSet.read(keys));
  return { set: checked(new SyncedKeySet(name, policy, environment), ''), alongside };
}

export function setInContext(rotate: RotationOptions, context: ServiceContext): SyncedKeySet {
  const { name } = context;
  const policy = parsePolicy(rotate, context.at('rotate').path);
  if (!name)
    throw configError(context.path, 'rotates, so it needs a name. Declare it under keySets.');
  return checked(new SyncedKeySet(name, policy, context.environment), context.path);
}

function checked(set: SyncedKeySet, path: string): SyncedKeySet {
  const { keysAreInMemory, sealer, warnings } = set.environment;
  const label = `key set ${quote(set.name)}`;
  if (keysAreInMemory) {
    warnings.add(
      path,
      `The rotating ${label} is on a MemoryStore: a restart loses its keys, and so every token, ` +
        'and other instances cannot share them. Set store to a FileStore or RedisStore.',
    );
  } else if (!sealer.isConfigured) {
    throw configError(
      'storeSecret',
      `is needed to seal the keys of the ${label}; is an environment variable unset? Make one ` +
        'with "openssl rand -base64 32", or set it to null to store keys unsealed.',
    );
  }
  return set;
}
