import { type Clock, systemClock } from '../common/clock.js';
import { JoseEvents } from '../common/events.js';
import { type Logger, processLogger } from '../common/logger.js';
import { checkedStore } from '../store/checked-store.js';
import { MemoryStore } from '../store/memory-store.js';
import { Sealer } from '../store/sealer.js';
import type { Store } from '../store/store.js';
import type { KeyRepository } from '../store/key-repository.js';
import { StoreKeyRepository } from '../store/store-key-repository.js';
import { SafetyWarnings } from './safety-warnings.js';
import type { Telemetry } from './telemetry.js';

/** What the services of one module share. A service made without Nest gets one of its own. */
export interface Environment {
  readonly clock: Clock;
  readonly events: JoseEvents;
  readonly logger: Logger;
  readonly warnings: SafetyWarnings;
  readonly store: Store;
  readonly keyRepository: KeyRepository;
  readonly sealer: Sealer;
  /** True when keys live in this process alone: the default repository, on a `MemoryStore`. */
  readonly keysAreInMemory: boolean;
  /** True when the app gave no `store`, so that a restart forgets everything. */
  readonly storeIsDefault: boolean;
  readonly telemetry?: Telemetry;
}

export function createEnvironment(parts: Partial<Environment> = {}): Environment {
  const { clock = systemClock, logger = processLogger, sealer = new Sealer(undefined) } = parts;
  const { events = new JoseEvents(logger) } = parts;
  const store = checkedStore(parts.store ?? new MemoryStore({ clock }));
  const { keyRepository = new StoreKeyRepository(store) } = parts;
  const { warnings = new SafetyWarnings(logger) } = parts;
  const { storeIsDefault = !parts.store, telemetry } = parts;
  const keysAreInMemory =
    parts.keysAreInMemory ?? (!parts.keyRepository && store instanceof MemoryStore);
  return {
    clock,
    events,
    logger,
    warnings,
    store,
    keyRepository,
    sealer,
    keysAreInMemory,
    storeIsDefault,
    telemetry,
  };
}
