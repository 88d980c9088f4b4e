import { z } from 'zod';
import type { Clock } from '../common/clock.js';
import { type Duration, HOUR, SECOND } from '../common/duration.js';
import { configError } from '../common/errors.js';
import {
  clockOption,
  duration,
  joinPath,
  omittable,
  present,
  satisfying,
  type ShapeOf,
  text,
} from '../common/options.js';
import { createEnvironment, type Environment } from '../context/environment.js';
import type { KeysInput } from '../keys/sources/resolve-keys.js';
import { ServiceContext } from '../context/service-context.js';
import type { NetworkSettings } from '../net/safe/safe-fetch.js';
import { storeOption } from '../store/checked-store.js';
import { MemoryStore } from '../store/memory-store.js';
import { Sealer, type StoreSecret } from '../store/sealer.js';
import type { Store } from '../store/store.js';
import { type NetworkOptions, networkOptions } from './network-options.js';

/** What `OAuthClient` and `AtprotoClient` both take. */
export interface ClientOptions extends NetworkOptions {
  /** Signs client assertions, which makes this a `private_key_jwt` client. */
  keys?: KeysInput;
  /** Keeps clients that share a store apart. Default: `'default'`. */
  name?: string;
  /** How long a user has to log in. Default: `'10m'`. */
  loginTimeout?: Duration;
  /** How many unfinished logins the store keeps. Beyond it, old ones give way. Default: 10,000. */
  maxPendingLogins?: number;
  /** Holds sessions and pending logins. Default: that of `JoseModule`, or else a `MemoryStore`. */
  store?: Store;
  /** Seals them. Any store but a `MemoryStore` needs one, or `null`. Default: `JoseModule`'s. */
  storeSecret?: StoreSecret;
  /** Tells the time. Default: that of `JoseModule`, or else the system's. */
  clock?: Clock;
}

export const scopeOption = satisfying<string>(
  (value) => typeof value === 'string' && /^[!#-[\]-~]+( [!#-[\]-~]+)*$/.test(value),
  'scope names with one space between them',
);

export const clientOptions = {
  keys: omittable(present<KeysInput>()),
  name: text.default('default'),
  loginTimeout: duration({ min: SECOND, max: HOUR }).prefault('10m'),
  maxPendingLogins: satisfying<number>(
    (value) => Number.isInteger(value) && (value as number) > 0 && (value as number) <= 1e9,
    'a whole number from 1 to a billion',
  ).default(10_000),
  store: storeOption.optional(),
  storeSecret: z.custom<StoreSecret>().optional(),
  clock: clockOption.optional(),
  ...networkOptions,
} satisfies ShapeOf<ClientOptions>;

/** The context of a client, the environment that its sessions live in, and its telemetry. */
export function surroundingsOf(
  { clock, store, storeSecret }: Pick<ClientOptions, 'clock' | 'store' | 'storeSecret'>,
  outer: ServiceContext | undefined,
): { context: ServiceContext; environment: Environment; trace: NetworkSettings['trace'] } {
  const secretPath = joinPath(outer?.path ?? '', 'storeSecret');
  const sealer = storeSecret === undefined ? undefined : new Sealer(storeSecret, secretPath);
  const context = outer
    ? ServiceContext.of({ clock }, outer)
    : ServiceContext.root(createEnvironment({ clock, store, sealer }));
  const shared = context.environment;
  const environment = { ...shared, store: store ?? shared.store, sealer: sealer ?? shared.sealer };
  if (!environment.sealer.isConfigured && !(environment.store instanceof MemoryStore)) {
    throw configError(
      secretPath,
      'is needed to seal sessions in this store. Make one with "openssl rand -base64 32", or ' +
        'set it to null to store tokens unsealed.',
    );
  }
  const { telemetry } = environment;
  const name = context.isDetached ? undefined : context.name;
  const trace: NetworkSettings['trace'] =
    telemetry && ((request) => telemetry.trace('oauth request', name, request));
  return { context, environment, trace };
}
