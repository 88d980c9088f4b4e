import { z } from 'zod';
import {
  type HeaderCheckOptions,
  headerCheckOptions,
  HeaderCheckerSet,
} from '../checkers/header-checker-set.js';
import { firstSuccess } from '../../common/attempts.js';
import { JoseError } from '../../common/errors.js';
import { decodeHeader, joinHeaders, type JoseHeader } from '../../common/header.js';
import { cloneJson } from '../../common/json.js';
import { checkTokenText, type Limits } from '../../common/limits.js';
import {
  omittable,
  optionsOf,
  parseOptions,
  present,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
} from '../../common/options.js';
import { checkLoadOptions } from '../jws/load-options.js';
import { askForKeys } from '../../keys/sources/key-source.js';
import { type KeysInput, ServiceKeys } from '../../keys/sources/resolve-keys.js';
import { ServiceContext } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';
import type { JwkSet } from '../../keys/jwk-set.js';
import { candidateKeys } from '../../keys/key-fit.js';
import { isCompressed } from './compression.js';
import { tryDecrypting } from './engine-calls.js';
import { type EncryptionOptions, encryptionOptions, Pairings } from './pairings.js';
import { Pbes2Budget } from './pbes2.js';
import { SenderKey } from './sender-key.js';
import { type JweSerializer, jweSerializersOption, parseJwe } from './serialization.js';

/** The options of a `JweLoader`. */
export interface JweLoaderOptions extends ServiceOptions, EncryptionOptions, HeaderCheckOptions {
  /** The keys for calls that bring none of their own. */
  keys?: KeysInput;
  /** The forms that it reads. Default: compact only. */
  serializers?: readonly JweSerializer[];
  /** Reads `zip: DEF` content, up to `limits.decompressedSize`. Default: false. */
  allowCompression?: boolean;
}

/** What one call of `JweLoader.load` can change. */
export interface JweLoadOptions {
  /** Default: the loader's. */
  keys?: KeysInput;
  /** For ECDH-SS, the sender's public key. Default: the loader's. */
  senderKey?: KeysInput;
}

/** A JWE that has been decrypted. */
export interface DecryptedJwe {
  /** The bytes that were encrypted. */
  payload: Uint8Array;
  /** The header that the encryption authenticates. */
  protectedHeader: JoseHeader;
  /** The shared and the recipient's unprotected header, joined. Anyone could have changed it. */
  header: JoseHeader;
  /** The position of the recipient that decrypted. */
  index: number;
  /** The key that decrypted. */
  key: Jwk;
  /** The additional authenticated data, if the token has any. */
  aad?: Uint8Array;
}

const schema = optionsOf({
  ...encryptionOptions,
  keys: omittable(present<KeysInput>()),
  serializers: jweSerializersOption,
  allowCompression: z.boolean().default(false),
  ...headerCheckOptions,
  ...serviceOptions,
} satisfies ShapeOf<JweLoaderOptions>);

/**
 * Decrypts a JWE with any payload. Anyone who has your public key can write one: to know the
 * sender, use a nested token.
 *
 * @example
 * const loader = new JweLoader({
 *   keyEncryptionAlgorithms: ['ECDH-ES+A256KW'],
 *   contentEncryptionAlgorithms: ['A256GCM'],
 *   keys: privateKey,
 * });
 * const { payload } = await loader.load(token);
 */
export class JweLoader {
  readonly #context: ServiceContext;
  readonly #limits: Limits;
  readonly #pairings: Pairings;
  readonly #keys: ServiceKeys;
  readonly #senderKey: SenderKey;
  readonly #serializers: readonly JweSerializer[];
  readonly #allowCompression: boolean;
  readonly #headers: HeaderCheckerSet;
  #lastHeader: { text: string; header: JoseHeader } | undefined;

  constructor(options: JweLoaderOptions);
  /** @internal */
  constructor(
    options: JweLoaderOptions,
    outer?: ServiceContext,
    names?: { keys: string; headerCheckers: string },
  );
  constructor(
    options: JweLoaderOptions,
    outer?: ServiceContext,
    names = { keys: 'keys', headerCheckers: 'headerCheckers' },
  ) {
    const parsed = parseOptions(schema, options, outer?.path ?? '');
    const context = (this.#context = ServiceContext.of(parsed, outer));
    const checks = {
      headerCheckers: parsed.headerCheckers,
      requiredHeaders: parsed.requiredHeaders,
    };
    this.#limits = context.limits();
    this.#pairings = new Pairings(parsed, context, 'decrypt');
    this.#keys = new ServiceKeys(
      parsed.keys,
      context.at(names.keys),
      this.#pairings.all,
      'decrypt',
    );
    this.#senderKey = new SenderKey(parsed.senderKey, context);
    this.#serializers = parsed.serializers;
    this.#allowCompression = parsed.allowCompression;
    this.#headers = new HeaderCheckerSet(checks, context, names.headerCheckers);
  }

  /** Decrypts a token, and rejects with a `JoseError` if no key opens it. */
  async load(token: string, options: JweLoadOptions = {}): Promise<DecryptedJwe> {
    checkLoadOptions(options, ['keys', 'senderKey']);
    try {
      const decrypted = await this.decrypt(token, options);
      this.#context.report('loaded', 'jwe', decrypted.key.kid);
      return decrypted;
    } catch (error) {
      throw this.#context.refusal('jwe', error);
    }
  }

  /**
   * @internal `load` without the events, for the loaders that wrap this one. `beforeDecrypting`
   * sees the joined header of each recipient that is tried, and throws to pass it over.
   * `sawKeys` is told of the set that the keys come from.
   */
  async decrypt(
    token: string,
    options: JweLoadOptions,
    beforeDecrypting?: (joinedHeader: JoseHeader) => void,
    sawKeys?: (keys: JwkSet) => void,
  ): Promise<DecryptedJwe> {
    const limits = this.#limits;
    checkTokenText(token, limits);
    const source = this.#keys.source(options.keys);
    const { protectedHeader, recipients, compact } = parseJwe(
      token,
      this.#serializers,
      limits,
      (text) => this.#decodeHeader(text),
    );
    const attempts = recipients.map((jwe) => {
      if (!jwe.unprotected && !jwe.header) return { jwe, header: {}, joined: protectedHeader };
      const header = joinHeaders(jwe.unprotected, jwe.header);
      return { jwe, header, joined: joinHeaders(protectedHeader, header) };
    });
    const budget = new Pbes2Budget(limits.pbes2Count);

    return firstSuccess(attempts, async ({ jwe, header, joined }, index) => {
      const pairing = this.#pairings.get(joined.alg, joined.enc);
      this.#headers.checkCritical(protectedHeader, header);
      this.#checkCompression(protectedHeader, header);
      const checking = this.runCheckers(joined, header);
      if (checking) await checking;
      beforeDecrypting?.(joined);

      const alg = pairing.name;
      const set = source.peekKeys(joined.kid) ?? (await askForKeys(source, joined.kid));
      sawKeys?.(set);
      const senderKey = pairing.alg.needsSenderKey
        ? await this.#senderKey.get(options.senderKey, alg, 'unknown_key')
        : undefined;
      for (const key of candidateKeys(set, joined.kid, pairing, 'decrypt', limits.keysTried)) {
        if (alg.startsWith('PBES2')) budget.spend(joined);
        const payload = await tryDecrypting(pairing.engine, {
          jwe,
          compact,
          alg,
          enc: pairing.enc.name,
          header: joined,
          key,
          senderKey,
          maxInflatedSize: limits.decompressedSize,
        });
        if (!payload) continue;
        const result: DecryptedJwe = { payload, protectedHeader, header, index, key };
        if (jwe.aad) result.aad = new Uint8Array(Buffer.from(jwe.aad, 'base64url'));
        return result;
      }
      throw new JoseError('decryption_failed', 'The token could not be decrypted.');
    });
  }

  /** @internal The header checkers get a copy, since the token cache may keep the header. */
  runCheckers(joined: JoseHeader, unprotected?: JoseHeader): Promise<void> | undefined {
    if (this.#headers.list.isEmpty) return undefined;
    return this.#headers.runCheckers(cloneJson(joined), unprotected);
  }

  /** @internal True if a stranger can write a token that this loader decrypts. */
  get takesPublicKeyEncryption(): boolean {
    return this.#pairings.all.some(({ keyTypes }) => keyTypes.some((type) => type !== 'oct'));
  }

  #checkCompression(protectedHeader: JoseHeader, header: JoseHeader): void {
    if (!isCompressed(protectedHeader, header) || this.#allowCompression) return;
    const message = 'The token is compressed ("zip"). Set allowCompression: true to read it.';
    throw new JoseError('algorithm_not_allowed', message);
  }

  /** One sender's tokens mostly have the same header. */
  #decodeHeader(text: string): JoseHeader {
    if (this.#lastHeader?.text !== text) {
      this.#lastHeader = { text, header: decodeHeader(text, this.#limits) };
    }
    return cloneJson(this.#lastHeader.header);
  }
}
