import { isUtf8 } from 'node:buffer';
import { z } from 'zod';
import { criticalNames, headerOption } from '../checkers/header-rules.js';
import { AllowList } from '../../common/allow-list.js';
import { JoseError } from '../../common/errors.js';
import { encodeHeader, isEmptyHeader, joinHeaders, type JoseHeader } from '../../common/header.js';
import { checkTokenText, type Limits } from '../../common/limits.js';
import {
  listOf,
  omittable,
  optionsOf,
  parseOptions,
  present,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
} from '../../common/options.js';
import { type Payload, payloadToBytes } from '../../common/payload.js';
import { asKeysOutage } from '../../keys/sources/key-source.js';
import { type KeysInput, ServiceKeys } from '../../keys/sources/resolve-keys.js';
import { ServiceContext } from '../../context/service-context.js';
import { StaticKeySource } from '../../keys/sources/static-key-source.js';
import type { Jwk } from '../../keys/jwk.js';
import { JwkSet } from '../../keys/jwk-set.js';
import { issuingKey } from '../../keys/key-fit.js';
import { SIGNATURE_ALGORITHMS } from './algorithms.js';
import { builderLimits } from './builder-limits.js';
import { chooseSerializer } from './forms.js';
import { isPayloadEncoded, signingInput } from './payload-encoding.js';
import {
  JWS_SERIALIZERS,
  type JwsSerializer,
  jwsSerializersOption,
  parseJws,
  serializeJws,
} from './serialization.js';
import type { SignatureAlgorithm, SignatureAlgorithmInput } from './signature-algorithm.js';
import { createSignature } from './signatures.js';

/** The options of a `JwsBuilder`. */
export interface JwsBuilderOptions extends ServiceOptions {
  /** The algorithms that it may use, in order of preference. */
  signatureAlgorithms: readonly SignatureAlgorithmInput[];
  /** The keys for signatures that bring none of their own. */
  keys?: KeysInput;
  /** The forms that it may write; the first is the default. Unset: any, and compact by default. */
  serializers?: readonly JwsSerializer[];
}

/**
 * One signature. Given a fixed `key` and an `alg`, the headers are written exactly as they are.
 * Otherwise the builder adds `alg` (the first allowed one that fits) and `kid`.
 */
export interface JwsSignature {
  /** Default: the builder's keys. */
  key?: KeysInput;
  /** The header that the signature covers. */
  protectedHeader?: JoseHeader;
  /** The unprotected header, for the JSON serializers. */
  header?: JoseHeader;
}

/** What one call of `JwsBuilder.create` can choose. */
export interface JwsCreateOptions {
  /** Default: one signature, with the configured keys. */
  signatures?: readonly JwsSignature[];
  /** The form of the token. Default: the first of the builder's. */
  serializer?: JwsSerializer;
  /** Leaves the payload out of the token. Default: `false`. */
  detached?: boolean;
}

interface Signer {
  key: Jwk;
  algorithm: SignatureAlgorithm;
  protectedHeader: JoseHeader;
  header: JoseHeader;
}

const schema = optionsOf({
  signatureAlgorithms: listOf(z.unknown()),
  keys: omittable(present<KeysInput>()),
  serializers: jwsSerializersOption.unwrap().default([...JWS_SERIALIZERS]),
  ...serviceOptions,
} satisfies ShapeOf<JwsBuilderOptions>);

const callSchema = optionsOf({
  signatures: listOf(
    optionsOf({
      key: present<KeysInput>().optional(),
      protectedHeader: headerOption,
      header: headerOption,
    }),
  ).prefault([{}]),
  serializer: z.enum(JWS_SERIALIZERS).optional(),
  detached: z.boolean().default(false),
} satisfies ShapeOf<JwsCreateOptions>);

/**
 * Signs any payload.
 *
 * @example
 * const builder = new JwsBuilder({ signatureAlgorithms: ['ES256'], keys: privateKey });
 * const token = await builder.create('any text or bytes');
 */
export class JwsBuilder {
  readonly #context: ServiceContext;
  readonly #limits: Limits | undefined;
  readonly #algorithms: AllowList<SignatureAlgorithm>;
  readonly #keys: ServiceKeys;
  readonly #serializers: readonly JwsSerializer[];

  constructor(options: JwsBuilderOptions);
  /** @internal */
  constructor(options: JwsBuilderOptions, outer?: ServiceContext, keysOption?: string);
  constructor(options: JwsBuilderOptions, outer?: ServiceContext, keysOption = 'keys') {
    const parsed = parseOptions(schema, options, outer?.path ?? '');
    const context = (this.#context = ServiceContext.of(parsed, outer));
    const { path } = context.at('signatureAlgorithms');
    this.#limits = builderLimits(context);
    this.#algorithms = new AllowList(SIGNATURE_ALGORITHMS, parsed.signatureAlgorithms, path);
    this.#keys = new ServiceKeys(parsed.keys, context.at(keysOption), this.#algorithms.all, 'sign');
    this.#serializers = parsed.serializers;
  }

  /** Signs the payload, and gives the token. */
  async create(payload: Payload, options: JwsCreateOptions = {}): Promise<string> {
    const { token, kid } = await this.sign(payload, options);
    this.#context.report('built', 'jws', kid);
    return token;
  }

  /** @internal `create` without the event, for the builders that wrap this one. */
  async sign(
    payload: Payload,
    options: JwsCreateOptions,
  ): Promise<{ token: string; kid?: string }> {
    const call = parseOptions(callSchema, options, '', 'invalid_argument');
    const serializer = chooseSerializer(this.#serializers, call.serializer);
    const signers = await Promise.all(call.signatures.map((each) => this.#chooseSigner(each)));
    const bytes = payloadToBytes(payload);
    const content = isPayloadEncoded(signers) ? Buffer.from(bytes.toString('base64url')) : bytes;
    if (!call.detached && !isUtf8(content)) {
      const message =
        'An unencoded payload must be UTF-8 text. Use detached: true for other bytes.';
      throw new JoseError('invalid_argument', message);
    }
    const signatures = await Promise.all(
      signers.map(async ({ key, algorithm, protectedHeader, header }) => {
        const encodedHeader = isEmptyHeader(protectedHeader) ? '' : encodeHeader(protectedHeader);
        const signature = await createSignature(
          algorithm,
          signingInput(encodedHeader, content),
          key,
        );
        return { encodedHeader, protectedHeader, header, signature };
      }),
    );
    const parts = { payload: call.detached ? undefined : content.toString(), signatures };
    const token = serializeJws(parts, serializer);
    if (this.#limits) {
      // Reading it back applies a loader's limits.
      checkTokenText(token, this.#limits);
      parseJws(token, [serializer], this.#limits);
    }
    return { token, kid: signers[0]?.key.kid };
  }

  async #chooseSigner(
    signature: JwsSignature & Omit<Signer, 'key' | 'algorithm'>,
  ): Promise<Signer> {
    const { protectedHeader, header } = signature;
    const { alg, kid } = joinHeaders(protectedHeader, header);
    criticalNames(protectedHeader, header);
    const algorithms = alg === undefined ? this.#algorithms.all : [this.#algorithms.get(alg)];
    const source = this.#keys.source(signature.key);
    const keys = await source.getActiveKeys().catch(asKeysOutage);
    const named = kid !== undefined && keys.has(kid) ? new JwkSet(keys.withId(kid)) : keys;
    const { key, algorithm } = issuingKey(named, algorithms, 'sign');
    const added: JoseHeader = alg === undefined ? { alg: algorithm.name } : {};
    const isVerbatim =
      alg !== undefined && signature.key !== undefined && source instanceof StaticKeySource;
    if (kid === undefined && !isVerbatim && key.kty !== 'none') added.kid = key.id;
    return { key, algorithm, protectedHeader: joinHeaders(added, protectedHeader), header };
  }
}
