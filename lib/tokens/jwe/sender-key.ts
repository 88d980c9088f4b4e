import { configError, JoseError } from '../../common/errors.js';
import type { KeySource } from '../../keys/sources/key-source.js';
import { asKeysOutage } from '../../keys/sources/key-source.js';
import { type KeysInput, resolveKeys } from '../../keys/sources/resolve-keys.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';

/** The `senderKey` of a builder or loader: the one given to a call, or else the configured one. */
export class SenderKey {
  readonly #context: ServiceContext;
  readonly #configured: KeySource | undefined;

  constructor(input: KeysInput | undefined, context: ServiceContext) {
    const at = context.at('senderKey');
    if (input !== undefined) this.#configured = resolveKeys(input, at);
    this.#context = at.detached();
    const size = this.#configured?.peekKeys()?.size ?? 1;
    if (size !== 1) throw configError(at.path, `must be one key, not ${size}.`);
  }

  /** `code` tells who is at fault if there is none: the caller of a builder, or a token. */
  async get(
    given: KeysInput | undefined,
    alg: string,
    code: 'invalid_argument' | 'unknown_key',
  ): Promise<Jwk> {
    const source = given === undefined ? this.#configured : resolveKeys(given, this.#context);
    const [key, ...others] = (await source?.getKeys().catch(asKeysOutage)) ?? [];
    if (key && others.length === 0) return key;
    throw new JoseError(code, `${alg} needs exactly one senderKey, in the options or the call.`);
  }
}
