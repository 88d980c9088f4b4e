import { isObject } from '../../common/json.js';
import { objectOf, optionsOf, parseOptions, text, type ShapeOf } from '../../common/options.js';
import type { Payload } from '../../common/payload.js';
import { JweBuilder, type JweCreateOptions } from '../jwe/jwe-builder.js';
import { type Pbes2Options, pbes2Option } from '../jwe/pbes2.js';
import { JwsBuilder, type JwsCreateOptions } from '../jws/jws-builder.js';
import { ServiceContext } from '../../context/service-context.js';
import { type NestedTokenOptions, nestedTokenOptions, splitLayers } from './nested-options.js';

/** The options of a `NestedTokenBuilder`. */
export interface NestedTokenBuilderOptions extends NestedTokenOptions {
  /** The JWE's `cty`, unless a header of the call has one. Default: `JWT`. */
  cty?: string;
  /** How a key is derived from a password. */
  pbes2?: Pbes2Options;
}

/** What one call of `NestedTokenBuilder.create` can choose. */
export interface NestedTokenCreateOptions {
  /** For the inner JWS. */
  jws?: Omit<JwsCreateOptions, 'detached'>;
  /** For the outer JWE. */
  jwe?: JweCreateOptions;
}

const schema = optionsOf({
  ...nestedTokenOptions,
  cty: text.default('JWT'),
  pbes2: pbes2Option,
} satisfies ShapeOf<NestedTokenBuilderOptions>);

const callSchema = optionsOf({
  jws: objectOf<JwsCreateOptions>()
    .refine(({ detached }) => !detached, 'cannot be detached: a nested token holds its payload.')
    .default({}),
  jwe: objectOf<JweCreateOptions>().default({}),
} satisfies ShapeOf<NestedTokenCreateOptions>);

/**
 * Signs any payload, then encrypts the result.
 *
 * @example
 * const builder = new NestedTokenBuilder({
 *   signatureAlgorithms: ['ES256'],
 *   keyEncryptionAlgorithms: ['RSA-OAEP-256'],
 *   contentEncryptionAlgorithms: ['A256GCM'],
 *   signatureKeys: ourPrivateKey,
 *   encryptionKeys: theirPublicKey,
 * });
 * const token = await builder.create({ order: 42 });
 */
export class NestedTokenBuilder {
  readonly #context: ServiceContext;
  readonly #jws: JwsBuilder;
  readonly #jwe: JweBuilder;
  readonly #contentType: string;

  constructor(options: NestedTokenBuilderOptions);
  /** @internal */
  constructor(options: NestedTokenBuilderOptions, outer?: ServiceContext);
  constructor(options: NestedTokenBuilderOptions, outer?: ServiceContext) {
    const parsed = parseOptions(schema, options, outer?.path ?? '');
    const context = (this.#context = ServiceContext.of(parsed, outer));
    const { jws, jwe } = splitLayers(options);
    this.#jws = new JwsBuilder(jws, context, 'signatureKeys');
    this.#jwe = new JweBuilder({ ...jwe, pbes2: parsed.pbes2 }, context, 'encryptionKeys');
    this.#contentType = parsed.cty;
  }

  /** Signs the payload, encrypts the result, and gives the token. */
  async create(payload: Payload, options: NestedTokenCreateOptions = {}): Promise<string> {
    const { jws, jwe } = parseOptions(callSchema, options, '', 'invalid_argument');
    const signed = await this.#jws.sign(payload, jws);
    const { token } = await this.#jwe.encrypt(signed.token, this.#withContentType(jwe));
    this.#context.report('built', 'nestedToken', signed.kid);
    return token;
  }

  /** Options of the wrong shape pass unchanged, for the JWE builder to refuse. */
  #withContentType(jwe: JweCreateOptions): JweCreateOptions {
    const { protectedHeader = {}, sharedHeader, recipients } = jwe;
    const own = Array.isArray(recipients) ? (recipients as unknown[]) : [];
    const headers = [
      protectedHeader,
      sharedHeader,
      ...own.map((each) => isObject(each) && each.header),
    ];
    const hasOne = headers.some((header) => isObject(header) && header.cty !== undefined);
    if (hasOne || !isObject(protectedHeader)) return jwe;
    return { ...jwe, protectedHeader: { ...protectedHeader, cty: this.#contentType } };
  }
}
