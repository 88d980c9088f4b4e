import { z } from 'zod';
import type { CheckerInput } from '../checkers/checker.js';
import { checkersOption, requiredOption } from '../checkers/checker-list.js';
import { invalidHeader } from '../checkers/header-rules.js';
import { quoteChoice } from '../checkers/registered-claims.js';
import { decodeUtf8, toBuffer } from '../../common/bytes.js';
import { isSameMediaType, type JoseHeader } from '../../common/header.js';
import type { OneOrMany } from '../../common/lists.js';
import { oneOrMany, optionsOf, parseOptions, text, type ShapeOf } from '../../common/options.js';
import { quote } from '../../common/text.js';
import { type DecryptedJwe, JweLoader } from '../jwe/jwe-loader.js';
import { JwsLoader, type VerifiedJws } from '../jws/jws-loader.js';
import { checkLoadOptions } from '../jws/load-options.js';
import type { KeysInput } from '../../keys/sources/resolve-keys.js';
import { ServiceContext } from '../../context/service-context.js';
import { type NestedTokenOptions, nestedTokenOptions, splitLayers } from './nested-options.js';

/** The options of a `NestedTokenLoader`. */
export interface NestedTokenLoaderOptions extends NestedTokenOptions {
  /** What the JWE's `cty` may be besides `JWT`, such as `at+jwt`. */
  cty?: OneOrMany<string>;
  /** The checkers of the inner header. Default: none. */
  jwsHeaderCheckers?: readonly CheckerInput[];
  /** The checkers of the outer header. Default: none. */
  jweHeaderCheckers?: readonly CheckerInput[];
  /** Parameters that the inner header must have. Default: none. */
  jwsRequiredHeaders?: readonly string[];
  /** Parameters that the outer header must have. Default: none. */
  jweRequiredHeaders?: readonly string[];
  /** Reads `zip: DEF` content, up to `limits.decompressedSize`. Default: false. */
  allowCompression?: boolean;
}

/** What one call of `NestedTokenLoader.load` can change. */
export interface NestedTokenLoadOptions {
  /** The keys that decrypt. Default: the loader's. */
  encryptionKeys?: KeysInput;
  /** The keys that verify. Default: the loader's. */
  signatureKeys?: KeysInput;
  /** For ECDH-SS, the sender's public key. Default: the loader's. */
  senderKey?: KeysInput;
}

/** The inner JWS: `index` and `key` are those of the signature that verified. */
export interface VerifiedNestedToken extends VerifiedJws {
  /** The outer JWE, which the signature does not cover. */
  jwe: Omit<DecryptedJwe, 'payload'>;
}

const schema = optionsOf({
  ...nestedTokenOptions,
  cty: oneOrMany(text).default([]),
  jwsHeaderCheckers: checkersOption,
  jweHeaderCheckers: checkersOption,
  jwsRequiredHeaders: requiredOption,
  jweRequiredHeaders: requiredOption,
  allowCompression: z.boolean().default(false),
} satisfies ShapeOf<NestedTokenLoaderOptions>);

/**
 * Decrypts a token, then verifies the JWS inside it. Claims are not looked at.
 *
 * @example
 * const loader = new NestedTokenLoader({
 *   signatureAlgorithms: ['ES256'],
 *   keyEncryptionAlgorithms: ['RSA-OAEP-256'],
 *   contentEncryptionAlgorithms: ['A256GCM'],
 *   signatureKeys: theirPublicKey,
 *   encryptionKeys: ourPrivateKey,
 * });
 * const { payload } = await loader.load(token);
 */
export class NestedTokenLoader {
  readonly #context: ServiceContext;
  readonly #jws: JwsLoader;
  readonly #jwe: JweLoader;
  readonly #contentTypes: readonly string[];

  constructor(options: NestedTokenLoaderOptions);
  /** @internal */
  constructor(options: NestedTokenLoaderOptions, outer?: ServiceContext);
  constructor(options: NestedTokenLoaderOptions, outer?: ServiceContext) {
    const parsed = parseOptions(schema, options, outer?.path ?? '');
    const context = (this.#context = ServiceContext.of(parsed, outer));
    const { jws, jwe } = splitLayers(options);
    this.#jws = new JwsLoader(
      {
        ...jws,
        headerCheckers: parsed.jwsHeaderCheckers,
        requiredHeaders: parsed.jwsRequiredHeaders,
      },
      context,
      { keys: 'signatureKeys', headerCheckers: 'jwsHeaderCheckers' },
    );
    this.#jwe = new JweLoader(
      {
        ...jwe,
        headerCheckers: parsed.jweHeaderCheckers,
        requiredHeaders: parsed.jweRequiredHeaders,
        allowCompression: parsed.allowCompression,
      },
      context,
      { keys: 'encryptionKeys', headerCheckers: 'jweHeaderCheckers' },
    );
    this.#contentTypes = ['JWT', ...parsed.cty];
  }

  /** Decrypts and verifies a token, and rejects with a `JoseError` if either fails. */
  async load(token: string, options: NestedTokenLoadOptions = {}): Promise<VerifiedNestedToken> {
    checkLoadOptions(options, ['encryptionKeys', 'signatureKeys', 'senderKey']);
    try {
      const { payload, ...jwe } = await this.#jwe.decrypt(
        token,
        { keys: options.encryptionKeys, senderKey: options.senderKey },
        (header) => this.#checkContentType(header),
      );
      const inner = decodeUtf8(toBuffer(payload), 'encrypted content');
      const verified = await this.#jws.verify(inner, { keys: options.signatureKeys });
      this.#context.report('loaded', 'nestedToken', verified.key.kid);
      return { ...verified, jwe };
    } catch (error) {
      throw this.#context.refusal('nestedToken', error);
    }
  }

  #checkContentType({ cty }: JoseHeader): void {
    if (this.#contentTypes.some((expected) => isSameMediaType(cty, expected))) return;
    const expected = quoteChoice(this.#contentTypes);
    throw invalidHeader(`Not a nested token: expected a "cty" of ${expected}, got ${quote(cty)}.`);
  }
}
