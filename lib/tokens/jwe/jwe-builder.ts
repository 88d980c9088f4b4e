import { z } from 'zod';
import { headerOption } from '../checkers/header-rules.js';
import { isBytes, toBuffer } from '../../common/bytes.js';
import type { JoseHeader } from '../../common/header.js';
import { checkTokenText, enforceLimit, type Limits } from '../../common/limits.js';
import {
  listOf,
  omittable,
  optionsOf,
  parseOptions,
  present,
  satisfying,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
} from '../../common/options.js';
import { type Payload, payloadToBytes } from '../../common/payload.js';
import { builderLimits } from '../jws/builder-limits.js';
import { chooseSerializer } from '../jws/forms.js';
import { asKeysOutage } from '../../keys/sources/key-source.js';
import { type KeysInput, ServiceKeys } from '../../keys/sources/resolve-keys.js';
import { ServiceContext } from '../../context/service-context.js';
import { StaticKeySource } from '../../keys/sources/static-key-source.js';
import { encryptWith } from './engine-calls.js';
import { type EncryptionOptions, encryptionOptions, Pairings } from './pairings.js';
import { type Pbes2Options, pbes2Option } from './pbes2.js';
import { planRecipients } from './recipients.js';
import { SenderKey } from './sender-key.js';
import {
  checkRoom,
  JWE_SERIALIZERS,
  type JweSerializer,
  parseJwe,
  serializeJwe,
} from './serialization.js';

/** The options of a `JweBuilder`. */
export interface JweBuilderOptions extends ServiceOptions, EncryptionOptions {
  /** The keys for recipients that bring none of their own. */
  keys?: KeysInput;
  /** The forms that it may write; the first is the default. Unset: any, and compact by default. */
  serializers?: readonly JweSerializer[];
  /** How a key is derived from a password. */
  pbes2?: Pbes2Options;
}

/**
 * One recipient. The builder adds the `alg` and `enc` that no header has (the first allowed ones
 * that fit the key), and `kid` unless it is given a fixed `key` and an `alg`.
 */
export interface JweRecipient {
  /** Default: the builder's keys. */
  key?: KeysInput;
  /** This recipient's unprotected header, for the JSON serializers. */
  header?: JoseHeader;
}

/** What one call of `JweBuilder.create` can choose. */
export interface JweCreateOptions {
  /** Default: one recipient, with the configured keys. */
  recipients?: readonly JweRecipient[];
  /** `zip: 'DEF'` here compresses the payload. */
  protectedHeader?: JoseHeader;
  /** The unprotected header of all recipients, for the JSON serializers. */
  sharedHeader?: JoseHeader;
  /** Data that is authenticated but not encrypted, for the JSON serializers. */
  aad?: string | Uint8Array;
  /** The form of the token. Default: the first of the builder's. */
  serializer?: JweSerializer;
  /** For ECDH-SS, the sender's private key. Default: the builder's. */
  senderKey?: KeysInput;
}

const schema = optionsOf({
  ...encryptionOptions,
  keys: omittable(present<KeysInput>()),
  serializers: listOf(z.enum(JWE_SERIALIZERS)).default([...JWE_SERIALIZERS]),
  pbes2: pbes2Option,
  ...serviceOptions,
} satisfies ShapeOf<JweBuilderOptions>);

const keyOption = present<KeysInput>().optional();
const callSchema = optionsOf({
  recipients: listOf(optionsOf({ key: keyOption, header: headerOption })).prefault([{}]),
  protectedHeader: headerOption,
  sharedHeader: headerOption,
  aad: satisfying<string | Uint8Array>(
    (value) => typeof value === 'string' || isBytes(value),
    'a string or a Uint8Array',
  )
    .transform((aad) => (aad.length > 0 ? new Uint8Array(toBuffer(aad)) : undefined))
    .optional(),
  serializer: z.enum(JWE_SERIALIZERS).optional(),
  senderKey: keyOption,
} satisfies ShapeOf<JweCreateOptions>);

/**
 * Encrypts any payload.
 *
 * @example
 * const builder = new JweBuilder({
 *   keyEncryptionAlgorithms: ['ECDH-ES+A256KW'],
 *   contentEncryptionAlgorithms: ['A256GCM'],
 *   keys: publicKey,
 * });
 * const token = await builder.create('any text or bytes');
 */
export class JweBuilder {
  readonly #context: ServiceContext;
  readonly #limits: Limits | undefined;
  readonly #pairings: Pairings;
  readonly #keys: ServiceKeys;
  readonly #senderKey: SenderKey;
  readonly #serializers: readonly JweSerializer[];
  readonly #pbes2: Required<Pbes2Options>;

  constructor(options: JweBuilderOptions);
  /** @internal */
  constructor(options: JweBuilderOptions, outer?: ServiceContext, keysOption?: string);
  constructor(options: JweBuilderOptions, outer?: ServiceContext, keysOption = 'keys') {
    const parsed = parseOptions(schema, options, outer?.path ?? '');
    const context = (this.#context = ServiceContext.of(parsed, outer));
    this.#limits = builderLimits(context);
    this.#pairings = new Pairings(parsed, context, 'encrypt');
    this.#keys = new ServiceKeys(
      parsed.keys,
      context.at(keysOption),
      this.#pairings.all,
      'encrypt',
    );
    this.#senderKey = new SenderKey(parsed.senderKey, context);
    this.#serializers = parsed.serializers;
    this.#pbes2 = parsed.pbes2;
  }

  /** Encrypts the payload, and gives the token. */
  async create(payload: Payload, options: JweCreateOptions = {}): Promise<string> {
    const { token, kid } = await this.encrypt(payload, options);
    this.#context.report('built', 'jwe', kid);
    return token;
  }

  /** @internal `create` without the event, for the builders that wrap this one. */
  async encrypt(
    payload: Payload,
    options: JweCreateOptions,
    validUntil?: number,
  ): Promise<{ token: string; kid?: string }> {
    const call = parseOptions(callSchema, options, '', 'invalid_argument');
    const serializer = chooseSerializer(this.#serializers, call.serializer);
    checkRoom(serializer, call);
    const plaintext = new Uint8Array(payloadToBytes(payload));
    const addressees = await Promise.all(
      call.recipients.map(async ({ key, header }) => {
        const source = this.#keys.source(key);
        const keys = await source.getActiveKeys(validUntil).catch(asKeysOutage);
        const hasFixedKey = key !== undefined && source instanceof StaticKeySource;
        return { keys, hasFixedKey, header };
      }),
    );
    const { sharedHeader, aad } = call;
    const plan = planRecipients(this.#pairings, call.protectedHeader, sharedHeader, addressees);
    const limits = this.#limits;
    if (limits && plan.protectedHeader.zip !== undefined)
      enforceLimit(limits, 'decompressedSize', plaintext.length);
    if (limits && plan.recipients.some(({ pairing }) => pairing.name.startsWith('PBES2')))
      enforceLimit(limits, 'pbes2Count', this.#pbes2.count);
    const [first] = plan.recipients;
    const fromSender = plan.recipients.find(({ pairing }) => pairing.alg.needsSenderKey)?.pairing;
    const jwe = await encryptWith(plan.engine, {
      plaintext,
      enc: first.pairing.enc.name,
      protectedHeader: plan.protectedHeader,
      sharedHeader,
      recipients: plan.recipients.map(({ pairing, ...rest }) => ({ alg: pairing.name, ...rest })),
      aad,
      senderKey:
        fromSender &&
        (await this.#senderKey.get(call.senderKey, fromSender.name, 'invalid_argument')),
      pbes2: this.#pbes2,
    });
    const token = serializeJwe(jwe, serializer);
    if (limits) {
      // Reading it back applies a loader's other limits.
      checkTokenText(token, limits);
      parseJwe(token, [serializer], limits);
    }
    return { token, kid: first.key.kid };
  }
}
