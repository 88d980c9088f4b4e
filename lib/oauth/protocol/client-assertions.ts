import { randomUUID } from 'node:crypto';
import type { ClientAuth } from 'oauth4webapi';
import type { Clock } from '../../common/clock.js';
import { MINUTE, SECOND } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import { SIGNATURE_ALGORITHMS } from '../../tokens/jws/algorithms.js';
import { JwsBuilder } from '../../tokens/jws/jws-builder.js';
import type { SignatureAlgorithm } from '../../tokens/jws/signature-algorithm.js';
import { asKeysOutage, type KeySource } from '../../keys/sources/key-source.js';
import { type KeysInput, resolveFittingKeys } from '../../keys/sources/resolve-keys.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';
import { issuingKey } from '../../keys/key-fit.js';

const ASSERTION_LIFETIME = MINUTE;

export const ASYMMETRIC_ALGORITHMS = [...SIGNATURE_ALGORITHMS.builtIn.values()]
  .filter(({ keyTypes }) => !keyTypes.includes('oct'))
  .map(({ name }) => name);

/** `private_key_jwt` (RFC 7523) on a key source. */
export class ClientAssertions {
  readonly keys: KeySource;
  readonly #algorithms: readonly SignatureAlgorithm[];
  readonly #builder: JwsBuilder;
  readonly #clock: Clock;

  /** `context` stands at the `keys` option. */
  constructor(keys: KeysInput, algorithms: readonly string[], context: ServiceContext) {
    this.#algorithms = algorithms.flatMap((name) => SIGNATURE_ALGORITHMS.builtIn.get(name) ?? []);
    this.keys = resolveFittingKeys(keys, context, this.#algorithms, 'sign');
    this.#builder = new JwsBuilder({ signatureAlgorithms: algorithms });
    this.#clock = context.environment.clock;
  }

  /** The key that signs now. A rotating set keeps it published until `neededUntil`. */
  async activeKey(neededUntil = this.#clock.now() + ASSERTION_LIFETIME): Promise<Jwk> {
    const keys = await this.keys.getActiveKeys(neededUntil).catch(asKeysOutage);
    return issuingKey(keys, this.#algorithms, 'sign').key;
  }

  /** Signs with the key named by `kid`, or else with the active one. */
  authenticate(audience: string, kid?: string): ClientAuth {
    return async (_server, { client_id }, body) => {
      const key = kid === undefined ? await this.activeKey() : await this.#keyNamed(kid);
      const iat = Math.floor(this.#clock.now() / SECOND);
      const exp = iat + ASSERTION_LIFETIME / SECOND;
      const claims = { iss: client_id, sub: client_id, aud: audience, jti: randomUUID(), iat, exp };
      body.set('client_id', client_id);
      body.set('client_assertion_type', 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
      body.set('client_assertion', await this.#builder.create(claims, { signatures: [{ key }] }));
    };
  }

  async #keyNamed(kid: string): Promise<Jwk> {
    const key = (await this.keys.getKeys(kid).catch(asKeysOutage)).get(kid);
    if (key) return key;
    throw missingClientKey(kid);
  }
}

export function missingClientKey(kid: string): JoseError {
  return new JoseError(
    'unknown_key',
    `The session began with the client key ${quote(kid)}, which is no longer in keys. ` +
      'Put the key back, or log in again.',
  );
}
