import type { ClaimCheckerSet } from '../../tokens/checkers/claim-checker-set.js';
import type { HeaderCheckerSet } from '../../tokens/checkers/header-checker-set.js';
import { JoseError } from '../../common/errors.js';
import type { ServiceKind } from '../../common/provider-tokens.js';
import { quoteName } from '../../common/text.js';
import type { JweBuilder } from '../../tokens/jwe/jwe-builder.js';
import type { JweLoader } from '../../tokens/jwe/jwe-loader.js';
import type { JwsBuilder } from '../../tokens/jws/jws-builder.js';
import type { JwsLoader } from '../../tokens/jws/jws-loader.js';
import type { JwtBuilder } from '../../tokens/jwt/jwt-builder.js';
import type { JwtLoader } from '../../tokens/jwt/jwt-loader.js';
import type { TenantJwtLoader } from '../../tokens/jwt/tenant-jwt-loader.js';
import type { KeySetHealth, KeySource } from '../../keys/sources/key-source.js';
import type { Jwk } from '../../keys/jwk.js';
import type { NestedTokenBuilder } from '../../tokens/nested/nested-token-builder.js';
import type { NestedTokenLoader } from '../../tokens/nested/nested-token-loader.js';
import type { OpaqueLoader } from '../../tokens/opaque/opaque-loader.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { ServiceContainer } from './service-container.js';

/**
 * Finds the named services at run time. An unknown name throws.
 *
 * @example
 * const { claims } = await registry.jwtLoader(partner.name).load(token);
 */
export class JoseRegistry {
  readonly #container: ServiceContainer;

  /** @internal */
  constructor(container: ServiceContainer) {
    this.#container = container;
  }

  /** An entry of `keys`. */
  key(name: string): Jwk {
    return this.#get('key', name);
  }

  /** An entry of `keySets`. Name its class, such as `RotatingKeySource`, to get at its own methods. */
  keySet<Source extends KeySource = KeySource>(name: string): Source {
    return this.#get('key_set', name);
  }

  /** An entry of `checkers.claims`. */
  claimChecker(name: string): ClaimCheckerSet {
    return this.#get('claim_checker', name);
  }

  /** An entry of `checkers.headers`. */
  headerChecker(name: string): HeaderCheckerSet {
    return this.#get('header_checker', name);
  }

  /** An entry of `jwt.builders`. */
  jwtBuilder(name: string): JwtBuilder {
    return this.#get('jwt_builder', name);
  }

  /** An entry of `jwt.loaders`. */
  jwtLoader<Loader extends JwtLoader | TenantJwtLoader = JwtLoader>(name: string): Loader {
    return this.#get('jwt_loader', name);
  }

  /** An entry of `jws.builders`. */
  jwsBuilder(name: string): JwsBuilder {
    return this.#get('jws_builder', name);
  }

  /** An entry of `jws.loaders`. */
  jwsLoader(name: string): JwsLoader {
    return this.#get('jws_loader', name);
  }

  /** An entry of `jwe.builders`. */
  jweBuilder(name: string): JweBuilder {
    return this.#get('jwe_builder', name);
  }

  /** An entry of `jwe.loaders`. */
  jweLoader(name: string): JweLoader {
    return this.#get('jwe_loader', name);
  }

  /** An entry of `nestedToken.builders`. */
  nestedTokenBuilder(name: string): NestedTokenBuilder {
    return this.#get('nested_token_builder', name);
  }

  /** An entry of `nestedToken.loaders`. */
  nestedTokenLoader(name: string): NestedTokenLoader {
    return this.#get('nested_token_loader', name);
  }

  /** An entry of `opaque.loaders`. */
  opaqueLoader(name: string): OpaqueLoader {
    return this.#get('opaque_loader', name);
  }

  /** An entry of `sessions`. */
  sessions(name: string): Sessions {
    return this.#get('sessions', name);
  }

  /** The state of every key set, as a `@nestjs/terminus` indicator gives it. */
  health(): Record<string, KeySetHealth> {
    return Object.fromEntries(
      [...this.#container.sources].map(([source, name]) => [name, source.health()]),
    );
  }

  #get<Service>(kind: ServiceKind, name: string): Service {
    const container = this.#container;
    if (container.isPublic(kind, name)) return container.find(kind, name) as Service;
    const known = container.namesOf(kind).filter((each) => container.isPublic(kind, each));
    const message = `No public ${kind.replaceAll('_', ' ')} is named ${quoteName(name)}. Known: ${known.join(', ') || 'none'}.`;
    throw new JoseError('invalid_argument', message);
  }
}
