import { ClaimCheckerSet } from '../../tokens/checkers/claim-checker-set.js';
import { HeaderCheckerSet } from '../../tokens/checkers/header-checker-set.js';
import { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { optionsOf, parseOptions, present } from '../../common/options.js';
import type { ServiceKind } from '../../common/provider-tokens.js';
import { ExternalKey } from '../../tokens/external-keys/external-key.js';
import { JweBuilder } from '../../tokens/jwe/jwe-builder.js';
import { JweLoader } from '../../tokens/jwe/jwe-loader.js';
import { JwsBuilder } from '../../tokens/jws/jws-builder.js';
import { JwsLoader } from '../../tokens/jws/jws-loader.js';
import { JwtBuilder } from '../../tokens/jwt/jwt-builder.js';
import { JwtLoader } from '../../tokens/jwt/jwt-loader.js';
import { TenantJwtLoader } from '../../tokens/jwt/tenant-jwt-loader.js';
import { KeySource } from '../../keys/sources/key-source.js';
import { RemoteKeySource } from '../../keys/sources/remote/remote-key-source.js';
import {
  type KeysInput,
  parseRemoteOptions,
  resolveKeys,
} from '../../keys/sources/resolve-keys.js';
import { RotatingKeySource } from '../../keys/sources/rotating/rotating-key-source.js';
import type { RotationOptions } from '../../keys/sources/rotating/rotation-options.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';
import { type KeyConfig, loadOneKey } from '../../keys/key-config.js';
import { NestedTokenBuilder } from '../../tokens/nested/nested-token-builder.js';
import { NestedTokenLoader } from '../../tokens/nested/nested-token-loader.js';
import { OpaqueLoader } from '../../tokens/opaque/opaque-loader.js';
import { Sessions } from '../../sessions/sessions.js';

type Factory = (options: never, context: ServiceContext) => object;

function instanceOf(Service: new (options: never, context: ServiceContext) => object): Factory {
  return (options, context) => new Service(options, context);
}

const rotatingSchema = optionsOf({
  rotate: present<RotationOptions>(),
  keys: present<KeysInput>().optional(),
});

function createKey(options: KeyConfig | Jwk | ExternalKey, context: ServiceContext): Jwk {
  return options instanceof ExternalKey
    ? context.adopt(options).key
    : loadOneKey(options, context.path);
}

function createKeySet(options: KeysInput, context: ServiceContext): KeySource {
  if (isObject(options) && 'rotate' in options && typeof options.rotate !== 'function') {
    const { rotate, keys } = parseOptions(rotatingSchema, options, context.path);
    const alongside = keys === undefined ? undefined : resolveKeys(keys, context.at('keys'));
    return RotatingKeySource.inContext(rotate, context, alongside);
  }
  if (isObject(options) && isPlainObject(options) && ('url' in options || 'discover' in options)) {
    return new RemoteKeySource(
      parseRemoteOptions(options, context.path),
      context.environment,
      context.name,
    );
  }
  return resolveKeys(options, context);
}

class NoKeys extends KeySource {
  async getKeys(): Promise<never> {
    throw new JoseError('unknown_key', 'This loader is left out of the configuration.');
  }
}

/** What `false` in `jwt.loaders` stands for. Routes may still name it, and it accepts no token. */
function leftOutLoader(context: ServiceContext): JwtLoader {
  const options = {
    keys: new NoKeys(),
    signatureAlgorithms: ['RS256'],
    issuer: () => false,
    audience: null,
    cache: false,
  };
  // Detached, so that health reports do not list it.
  return new JwtLoader(options, context.detached());
}

function createJwtLoader(options: never, context: ServiceContext): JwtLoader | TenantJwtLoader {
  if (options === false) return leftOutLoader(context);
  const isPerTenant = isObject(options) && 'tenants' in (options as object);
  return isPerTenant ? new TenantJwtLoader(options, context) : new JwtLoader(options, context);
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  // By depth, since `Object.prototype` differs between realms.
  return (
    isObject(value) &&
    Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) === null
  );
}

/** For each kind of named service: where it stands in the options, and how it is made. */
export const SERVICE_KINDS: Record<ServiceKind, { path: readonly string[]; create: Factory }> = {
  key: { path: ['keys'], create: createKey },
  key_set: { path: ['keySets'], create: createKeySet },
  claim_checker: { path: ['checkers', 'claims'], create: instanceOf(ClaimCheckerSet) },
  header_checker: { path: ['checkers', 'headers'], create: instanceOf(HeaderCheckerSet) },
  jwt_builder: { path: ['jwt', 'builders'], create: instanceOf(JwtBuilder) },
  jwt_loader: { path: ['jwt', 'loaders'], create: createJwtLoader },
  jws_builder: { path: ['jws', 'builders'], create: instanceOf(JwsBuilder) },
  jws_loader: { path: ['jws', 'loaders'], create: instanceOf(JwsLoader) },
  jwe_builder: { path: ['jwe', 'builders'], create: instanceOf(JweBuilder) },
  jwe_loader: { path: ['jwe', 'loaders'], create: instanceOf(JweLoader) },
  nested_token_builder: {
    path: ['nestedToken', 'builders'],
    create: instanceOf(NestedTokenBuilder),
  },
  nested_token_loader: { path: ['nestedToken', 'loaders'], create: instanceOf(NestedTokenLoader) },
  opaque_loader: { path: ['opaque', 'loaders'], create: instanceOf(OpaqueLoader) },
  sessions: { path: ['sessions'], create: instanceOf(Sessions) },
};

/** What an options object, or one of the same shape, holds for each kind. */
export function sectionsOf(options: unknown): [ServiceKind, unknown][] {
  return Object.entries(SERVICE_KINDS).map(([kind, { path }]) => [
    kind as ServiceKind,
    path.reduce((section, name) => (isObject(section) ? section[name] : undefined), options),
  ]);
}

export interface Definition {
  kind: ServiceKind;
  name: string;
  options: unknown;
  /** Anything but a boolean is refused when the service is made. */
  isPublic: unknown;
}

/** Lists the entries of options that have not been validated yet. */
export function definitionsOf(options: unknown): Definition[] {
  return sectionsOf(options).flatMap(([kind, section]) =>
    Object.entries(isObject(section) ? section : {}).map(([name, entry]) => {
      if (!isPlainObject(entry)) return { kind, name, options: entry, isPublic: true };
      const { public: isPublic = true, ...rest } = entry;
      return { kind, name, options: rest, isPublic };
    }),
  );
}
