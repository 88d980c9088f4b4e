import { z } from 'zod';
import type { ClaimCheckOptions } from '../../tokens/checkers/claim-checker-set.js';
import type { HeaderCheckOptions } from '../../tokens/checkers/header-checker-set.js';
import type { Clock } from '../../common/clock.js';
import type { Limits } from '../../common/limits.js';
import {
  clockOption,
  limitsOption,
  objectOf,
  omittable,
  optionsOf,
  present,
  satisfying,
  type ShapeOf,
} from '../../common/options.js';
import type { DpopOptions } from '../../requests/dpop/dpop-options.js';
import type { JweBuilderOptions } from '../../tokens/jwe/jwe-builder.js';
import type { JweLoaderOptions } from '../../tokens/jwe/jwe-loader.js';
import type { JwsBuilderOptions } from '../../tokens/jws/jws-builder.js';
import type { JwsLoaderOptions } from '../../tokens/jws/jws-loader.js';
import type { JwtBuilderOptions } from '../../tokens/jwt/jwt-builder-options.js';
import type { JwtLoaderInput } from '../../tokens/jwt/jwt-loader-options.js';
import type { RevocationsOptions } from '../../tokens/revocation/revocations.js';
import type { TenantJwtLoaderOptions } from '../../tokens/jwt/tenant-jwt-loader.js';
import type { KeyRepository } from '../../store/key-repository.js';
import type { KeySource } from '../../keys/sources/key-source.js';
import type { KeysInput } from '../../keys/sources/resolve-keys.js';
import type { RotationOptions } from '../../keys/sources/rotating/rotation-options.js';
import type { ProviderClass } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';
import type { KeyConfig } from '../../keys/key-config.js';
import type { NestedTokenBuilderOptions } from '../../tokens/nested/nested-token-builder.js';
import type { NestedTokenLoaderOptions } from '../../tokens/nested/nested-token-loader.js';
import type { OpaqueLoaderOptions } from '../../tokens/opaque/opaque-loader.js';
import type { SessionsOptions } from '../../sessions/session-options.js';
import type { StoreSecret } from '../../store/sealer.js';
import { isStore, type Store } from '../../store/store.js';
import { telemetryOption, type TelemetryOptions } from '../../telemetry/telemetry-options.js';
import { type GuardOptions, guardSchema } from '../guard/guard-options.js';
import {
  type ProtectedResourceOptions,
  protectedResourcesOption,
} from '../http/protected-resources/resource-options.js';

/** Entries by name. One with `public: false` serves other entries, and cannot be injected. */
export type Named<Options> = Record<string, Options | (Options & { public?: boolean })>;

/** An entry of `keySets`: any keys, or keys that rotate, with fixed ones that verify beside them. */
export type KeySetOptions = KeysInput | { rotate: RotationOptions; keys?: KeysInput };

/** The named services. `JoseModule.forFeature` takes these alone. */
export interface JoseFeatureOptions {
  /** Single keys by name: `{ value }`, `{ file }`, `{ secret }` or `externalKey()`. */
  keys?: Named<KeyConfig | Jwk | KeySource>;
  /** Sets of keys by name: remote (`{ url }`, `{ discover }`), rotating (`{ rotate }`) or fixed. */
  keySets?: Named<KeySetOptions>;
  /** Named sets of claim and header checks, to inject. */
  checkers?: { claims?: Named<ClaimCheckOptions>; headers?: Named<HeaderCheckOptions> };
  /**
   * Builders issue JWTs, and loaders verify them. A loader that is `false` is left out in this
   * environment: routes may still name it, and it accepts no token.
   */
  jwt?: {
    builders?: Named<JwtBuilderOptions>;
    loaders?: Named<JwtLoaderInput | TenantJwtLoaderOptions | false>;
  };
  /** Builders that sign any payload, and loaders that verify it. */
  jws?: { builders?: Named<JwsBuilderOptions>; loaders?: Named<JwsLoaderOptions> };
  /** Builders that encrypt any payload, and loaders that decrypt it. */
  jwe?: { builders?: Named<JweBuilderOptions>; loaders?: Named<JweLoaderOptions> };
  /** Builders and loaders of payloads that are signed, then encrypted. */
  nestedToken?: {
    builders?: Named<NestedTokenBuilderOptions>;
    loaders?: Named<NestedTokenLoaderOptions>;
  };
  /** Loaders of tokens that are not JWTs, such as API keys. */
  opaque?: { loaders?: Named<OpaqueLoaderOptions> };
  /** Logins with refresh tokens, by name. Inject one with `@InjectSessions`. */
  sessions?: Named<SessionsOptions>;
}

/** The options of `JoseModule.forRoot`. All are checked at start-up. */
export interface JoseModuleOptions extends JoseFeatureOptions {
  /** Which routes are guarded, and by which loaders. Default: those with `@Authenticate`. */
  guard?: GuardOptions;
  /** Paths at which to publish the public half of a key set. */
  jwksEndpoints?: Record<string, KeysInput>;
  /** RFC 9728 metadata for the routes under each path, which MCP clients look for. */
  protectedResources?: Record<string, ProtectedResourceOptions>;
  /** Keeps what instances share: rotating keys, revocations, sessions. Default: a `MemoryStore`. */
  store?: Store;
  /** Encrypts keys and sessions in the store: 32 bytes or more, a list with the newest first, or `null`. */
  storeSecret?: StoreSecret;
  /** Keeps rotating keys: an instance or an injectable class. Default: one on the store. */
  keyRepository?: KeyRepository | ProviderClass<KeyRepository>;
  /** The options of the module's `Revocations`. */
  revocations?: Omit<RevocationsOptions, 'store' | 'clock'>;
  /** How DPoP proofs are checked. `guard.dpop` says where they are needed. */
  dpop?: DpopOptions;
  /** Bounds on the size of tokens and on the work that one can ask for. */
  limits?: Partial<Limits>;
  /** The source of all time. Default: the system's. */
  clock?: Clock;
  /** Makes every start-up warning about safety an error. Default: `false`. */
  strict?: boolean;
  /** Reports metrics and spans through `@opentelemetry/api`. Default: `false`. */
  telemetry?: boolean | TelemetryOptions;
}

// Each entry is validated by the service that it configures.
const named = objectOf<Record<string, unknown>>().optional();
const tokenKind = optionsOf({ builders: named, loaders: named }).optional();

const featureOptions = {
  keys: named,
  keySets: named,
  checkers: optionsOf({ claims: named, headers: named }).optional(),
  jwt: tokenKind,
  jws: tokenKind,
  jwe: tokenKind,
  nestedToken: tokenKind,
  opaque: optionsOf({ loaders: named }).optional(),
  sessions: named,
} satisfies ShapeOf<JoseFeatureOptions>;

function isKeyRepository(value: unknown): boolean {
  const methods = ['list', 'get', 'add', 'set', 'remove'] as const;
  return methods.every(
    (name) => typeof (value as Partial<KeyRepository> | null)?.[name] === 'function',
  );
}

export const featureSchema = optionsOf(featureOptions);

export const moduleSchema = optionsOf({
  ...featureOptions,
  guard: guardSchema.optional(),
  jwksEndpoints: z.record(z.string(), present<KeysInput>()).default({}),
  protectedResources: protectedResourcesOption,
  store: satisfying<Store>(
    isStore,
    'a Store, such as new RedisStore(client) or new FileStore(directory)',
  ).optional(),
  storeSecret: z.custom<StoreSecret>().optional(),
  keyRepository: satisfying<KeyRepository | ProviderClass<KeyRepository>>(
    (value) => typeof value === 'function' || isKeyRepository(value),
    'a KeyRepository, or an injectable class that extends it',
  ).optional(),
  revocations: objectOf<JoseModuleOptions['revocations']>().optional(),
  dpop: objectOf<DpopOptions>().optional(),
  limits: limitsOption.optional(),
  clock: clockOption.optional(),
  strict: omittable(z.boolean()),
  telemetry: telemetryOption.optional(),
} satisfies ShapeOf<JoseModuleOptions>);

/** The provider of the module's validated options. */
export const MODULE_SETTINGS = Symbol('JoseModule settings');

export type ModuleSettings = z.output<typeof moduleSchema>;
