import { configError } from '../common/errors.js';
import { entryOf } from '../common/maps.js';
import { quote } from '../common/text.js';
import type { Environment } from '../context/environment.js';
import type { ServiceContext } from '../context/service-context.js';
import { Revocations } from '../tokens/revocation/revocations.js';
import { MemoryStore } from '../store/memory-store.js';
import { Sealer } from '../store/sealer.js';
import type { Store } from '../store/store.js';
import type { SessionsSettings } from './session-options.js';

/** What each name was first used for. By the app's store, which is all that two `Sessions` share. */
const identities = new WeakMap<Store, Map<string, string>>();

/** Two logins under one name would share their records, and take each other's refresh tokens. */
export function claimName(
  store: Store,
  name: string,
  identity: string,
  context: ServiceContext,
): void {
  const names = entryOf(identities, store, () => new Map<string, string>());
  if (entryOf(names, name, () => identity) !== identity) warnOfSharedName(name, context);
}

export function warnOfSharedName(name: string, context: ServiceContext): void {
  context.environment.warnings.advise(
    context.path || 'Sessions',
    `shares the name ${quote(name)} and a store with sessions of another issuer or audience, and ` +
      'each takes the refresh tokens of the other. Give each its own "name". If you have only ' +
      "changed the builder's issuer or audience, all is well.",
  );
}

/** The store, sealer and revocations of a `Sessions`: its own where it names them, else the module's. */
export function resolveState(
  settings: SessionsSettings,
  context: ServiceContext,
): { environment: Environment; revocations: Revocations } {
  const { container, environment: outer } = context;
  if (!settings.store && !container) {
    throw configError(context.at('store').path, 'is needed outside JoseModule.');
  }
  const store = settings.store ?? outer.store;
  if (!settings.store && outer.storeIsDefault) {
    context.warnUnsafe(
      'has only the default memory store, so a restart signs everyone out, and a logout holds on ' +
        'one instance alone. Give JoseModule a "store".',
    );
  }
  const sealer =
    settings.storeSecret === undefined
      ? outer.sealer
      : new Sealer(settings.storeSecret, context.at('storeSecret').path);
  if (!sealer.isConfigured && !(store instanceof MemoryStore)) {
    throw configError(
      'storeSecret',
      `is needed to seal the records of ${context.path || 'Sessions'}; is an environment variable ` +
        'unset? Make one with "openssl rand -base64 32", or set it to null to store them unsealed.',
    );
  }
  const revocations =
    settings.revocations ??
    container?.own(Revocations) ??
    new Revocations({ store, clock: outer.clock });
  if (Math.min(settings.idleTimeout, settings.lifetime) > revocations.maxTokenAge) {
    context
      .at('idleTimeout')
      .warnUnsafe(
        'is longer than revocations.maxTokenAge, so an idle session could outlast the record of a ' +
          'revokeSubject. Shorten the one, or lengthen the other.',
      );
  }
  return { environment: { ...outer, store, sealer }, revocations };
}
