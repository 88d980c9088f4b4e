import { randomUUID } from 'node:crypto';
import { isAnyArrayBuffer } from 'node:util/types';
import { z } from 'zod';
import { isBytes } from '../../common/bytes.js';
import { describeDuration, type Duration, SECOND } from '../../common/duration.js';
import { configError, JoseError } from '../../common/errors.js';
import {
  duration,
  functionOf,
  omittable,
  optionsOf,
  parseOptions,
  present,
  type ShapeOf,
  text,
} from '../../common/options.js';
import { quote } from '../../common/text.js';
import { within } from '../../common/waiting.js';
import { createEnvironment, type Environment } from '../../context/environment.js';
import { traced } from '../../context/telemetry.js';
import type { KeyRequirements } from '../../keys/key-recipes.js';
import { SIGNATURE_ALGORITHMS } from '../jws/algorithms.js';
import type { SignatureAlgorithm } from '../jws/signature-algorithm.js';
import { type KeySetHealth, KeySource } from '../../keys/sources/key-source.js';
import type { KeyInput } from '../../keys/import/read-keys.js';
import { Jwk } from '../../keys/jwk.js';
import { JwkSet } from '../../keys/jwk-set.js';
import { isKeyConfig, type KeyConfig, loadOneKey } from '../../keys/key-config.js';
import { type KeyOperation, misfitOf, setMisfitOf } from '../../keys/key-fit.js';
import { explainMismatch, jwsFormsOf } from './signer-reply.js';

/** The options of `externalKey`. */
export interface ExternalKeyOptions {
  /** The public half, as PEM, DER, a JWK or a certificate; or `{ file }`. */
  publicKey: KeyInput | KeyConfig | undefined;
  /** RS, PS or ES with 256, 384 or 512; or EdDSA. */
  algorithm: string;
  /**
   * Signs these bytes, which are not yet hashed. An ECDSA signature may be DER or raw. `signal`
   * aborts at the time-out.
   */
  sign(
    input: Buffer,
    call: { signal: AbortSignal },
  ): Uint8Array | ArrayBuffer | Promise<Uint8Array | ArrayBuffer>;
  /** The key's name in tokens and at the JWKS endpoint. Default: its own, or else its thumbprint. */
  kid?: string;
  /** How long to wait for a signature. Default: 3 s. */
  timeout?: Duration;
}

/**
 * A signing key that stays in a KMS or HSM. It goes wherever `keys` does, and its public half
 * verifies in this process. In a list of versions the first signs, and all verify.
 *
 * @example
 * const keys = externalKey({ publicKey, algorithm: 'ES256', sign: (input) => hsm.sign(input) });
 */
export function externalKey(options: ExternalKeyOptions): KeySource {
  return new ExternalKey(options);
}

const PATH = 'externalKey';
const RETRY_AFTER = 30 * SECOND;

const schema = optionsOf({
  publicKey: present<KeyInput | KeyConfig>(),
  algorithm: z.enum(
    [...SIGNATURE_ALGORITHMS.builtIn.keys()].filter((name) => !name.startsWith('HS')),
  ),
  sign: functionOf<ExternalKeyOptions['sign']>(),
  kid: omittable(text),
  timeout: duration({ min: 1, max: 600 * SECOND }).default(3 * SECOND),
} satisfies ShapeOf<ExternalKeyOptions>);

/** The signer answered, with something that does not verify. */
class WrongSignature extends JoseError {}

/** @internal */
export class ExternalKey extends KeySource {
  readonly key: Jwk;
  readonly #keys: JwkSet;
  readonly #settings: z.output<typeof schema>;
  readonly #algorithm: SignatureAlgorithm;
  #environment: Environment = createEnvironment();
  #label = PATH;
  #outage: { since: number; triedAt: number; message: string } | undefined;

  constructor(options: ExternalKeyOptions) {
    super();
    const settings = (this.#settings = parseOptions(schema, options, PATH));
    this.#algorithm = SIGNATURE_ALGORITHMS.builtIn.get(settings.algorithm) as SignatureAlgorithm;
    const publicKey = readPublicKey(settings.publicKey, this.#algorithm, settings.kid);
    this.key = publicKey.withExternalSigner((input) => this.#sign(input));
    this.#keys = new JwkSet([this.key]);
  }

  /** The key is made before the module is, so it learns here where to report. */
  reportTo(environment: Environment, label: string): void {
    this.#environment = environment;
    this.#label = label;
  }

  async getKeys(): Promise<JwkSet> {
    return this.#keys;
  }

  override peekKeys(): JwkSet {
    return this.#keys;
  }

  override misfit(
    algorithms: readonly KeyRequirements[],
    operation: KeyOperation,
  ): string | undefined {
    return setMisfitOf(this.#keys, algorithms, operation);
  }

  /** A signer that is wrong stops the start-up. One that is down does not: verifying needs none. */
  override async start(): Promise<void> {
    await this.#trySigning().catch((error: unknown) => {
      if (error instanceof WrongSignature) throw configError(this.#label, error.message);
      if (!(error instanceof JoseError)) throw error;
    });
  }

  override health(): KeySetHealth {
    if (!this.#outage) return super.health();
    const { since, message, triedAt } = this.#outage;
    const now = this.#environment.clock.now();
    // A version on standby is never asked to sign, and would stay stale for good.
    if (Math.abs(now - triedAt) >= RETRY_AFTER) {
      this.#outage.triedAt = now;
      this.#trySigning().catch(() => undefined);
    }
    return { status: 'up', state: 'stale', staleSince: new Date(since).toISOString(), message };
  }

  #trySigning(): Promise<unknown> {
    // With no dot in it, this can never be the signing input of a token.
    return this.#sign(Buffer.from(`nestjs-jose trial signature ${randomUUID()}`));
  }

  async #sign(input: Uint8Array): Promise<Uint8Array> {
    try {
      const signature = await this.#checked(
        input,
        await traced(this.#environment, 'sign', this.#label, () => this.#askSigner(input)),
      );
      this.#outage = undefined;
      return signature;
    } catch (error) {
      if (error instanceof JoseError) this.#report(error);
      throw error;
    }
  }

  async #askSigner(input: Uint8Array): Promise<unknown> {
    const { sign, timeout } = this.#settings;
    const abort = new AbortController();
    // A copy, so that the signer cannot change what is verified.
    const ask = async (): Promise<unknown> => sign(Buffer.from(input), { signal: abort.signal });
    const answer = ask().catch((cause: unknown) => {
      // An SDK's message may quote its request or its credentials, so it stays in `cause`.
      const { code, name } = (cause ?? {}) as { code?: unknown; name?: unknown };
      throw new JoseError('keys_unavailable', `The signer failed: ${quote(code ?? name)}.`, {
        cause,
      });
    });
    return within(timeout, answer, () => {
      abort.abort();
      throw new JoseError(
        'keys_unavailable',
        `The signer did not answer within ${describeDuration(timeout)}.`,
      );
    });
  }

  /** Every signature is verified, since an alias in a KMS can come to mean another key. */
  async #checked(input: Uint8Array, reply: unknown): Promise<Uint8Array> {
    const bytes = isAnyArrayBuffer(reply) ? new Uint8Array(reply) : reply;
    if (!isBytes(bytes)) {
      throw new WrongSignature(
        'keys_unavailable',
        'sign must give the signature as bytes. Decode it if it is base64.',
      );
    }
    const forms = await jwsFormsOf(bytes, this.key);
    const signature = forms.find((form) => this.#algorithm.verify(input, form, this.key));
    if (signature) return signature;
    const reason = explainMismatch(this.#algorithm.name, this.key, input, forms);
    throw new WrongSignature(
      'keys_unavailable',
      `The signer's signature does not verify: ${reason}.`,
    );
  }

  #report(error: JoseError): void {
    const { clock, events, logger } = this.#environment;
    if (!this.#outage) logger.warn(`Key set ${this.#label}: ${error.message}`);
    this.#outage = {
      since: this.#outage?.since ?? clock.now(),
      triedAt: clock.now(),
      message: error.message,
    };
    events.emit('keysStale', { keySet: this.#label, error });
  }
}

function readPublicKey(
  input: KeyInput | KeyConfig,
  algorithm: SignatureAlgorithm,
  kid: string | undefined,
): Jwk {
  const path = `${PATH}.publicKey`;
  const given = loadOneKey(isKeyConfig(input) ? input : { value: input }, path);
  if (given.isPrivate) throw configError(path, 'is a private or secret key. Give the public half.');
  // A KMS lists its own operations in `key_ops`, which say nothing of this half.
  const key = Jwk.fromMembers({ ...given.toJSON(), key_ops: undefined });
  const misfit = misfitOf(key, algorithm, 'verify');
  if (misfit) throw configError(path, `${misfit}.`);
  return key.with({ kid: kid ?? key.id, alg: algorithm.name, use: 'sig' });
}
