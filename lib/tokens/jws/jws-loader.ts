import { z } from 'zod';
import {
  type HeaderCheckOptions,
  headerCheckOptions,
  HeaderCheckerSet,
} from '../checkers/header-checker-set.js';
import { AllowList } from '../../common/allow-list.js';
import { firstSuccess } from '../../common/attempts.js';
import { decodeBase64url } from '../../common/bytes.js';
import { JoseError } from '../../common/errors.js';
import { joinHeaders, type JoseHeader } from '../../common/header.js';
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
import { askForKeys } from '../../keys/sources/key-source.js';
import { newerKeysOrThrow } from '../../keys/sources/remote/newer-keys.js';
import { type KeysInput, ServiceKeys } from '../../keys/sources/resolve-keys.js';
import { ServiceContext } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';
import type { JwkSet } from '../../keys/jwk-set.js';
import { candidateKeys } from '../../keys/key-fit.js';
import { SIGNATURE_ALGORITHMS } from './algorithms.js';
import { checkLoadOptions } from './load-options.js';
import { isPayloadEncoded, signingInput } from './payload-encoding.js';
import { type JwsSerializer, jwsSerializersOption, parseJws } from './serialization.js';
import type { SignatureAlgorithm, SignatureAlgorithmInput } from './signature-algorithm.js';
import { findSigner } from './signatures.js';

/** The options of a `JwsLoader`. */
export interface JwsLoaderOptions extends ServiceOptions, HeaderCheckOptions {
  /** The accepted `alg` values. */
  signatureAlgorithms: readonly SignatureAlgorithmInput[];
  /** The keys for calls that bring none of their own. */
  keys?: KeysInput;
  /** The forms that it reads. Default: compact only. */
  serializers?: readonly JwsSerializer[];
}

/** What one call of `JwsLoader.load` can add. */
export interface JwsLoadOptions {
  /** Default: the loader's. */
  keys?: KeysInput;
  /** The payload of a token that was made with `detached`. */
  detachedPayload?: Payload;
}

/** A JWS with a good signature. */
export interface VerifiedJws {
  /** The bytes that were signed. */
  payload: Uint8Array;
  /** The header that the signature covers. A JWT's result calls this one `header`. */
  protectedHeader: JoseHeader;
  /** The unprotected header. The signature does not cover it. */
  header: JoseHeader;
  /** The position of the signature that verified. */
  index: number;
  /** The key that verified. */
  key: Jwk;
}

const schema = optionsOf({
  signatureAlgorithms: listOf(z.unknown()),
  keys: omittable(present<KeysInput>()),
  serializers: jwsSerializersOption,
  ...headerCheckOptions,
  ...serviceOptions,
} satisfies ShapeOf<JwsLoaderOptions>);

/**
 * Verifies a JWS with any payload. One good signature is enough; claims are not looked at.
 *
 * @example
 * const loader = new JwsLoader({ signatureAlgorithms: ['ES256'], keys: publicKey });
 * const { payload } = await loader.load(token);
 */
export class JwsLoader {
  readonly #context: ServiceContext;
  readonly #limits: Limits;
  readonly #algorithms: AllowList<SignatureAlgorithm>;
  readonly #keys: ServiceKeys;
  readonly #serializers: readonly JwsSerializer[];
  readonly #headers: HeaderCheckerSet;

  constructor(options: JwsLoaderOptions);
  /** @internal */
  constructor(
    options: JwsLoaderOptions,
    outer?: ServiceContext,
    names?: { keys: string; headerCheckers: string },
  );
  constructor(
    options: JwsLoaderOptions,
    outer?: ServiceContext,
    names = { keys: 'keys', headerCheckers: 'headerCheckers' },
  ) {
    const parsed = parseOptions(schema, options, outer?.path ?? '');
    const context = (this.#context = ServiceContext.of(parsed, outer));
    const { path } = context.at('signatureAlgorithms');
    const { headerCheckers, requiredHeaders } = parsed;
    this.#limits = context.limits();
    this.#algorithms = new AllowList(SIGNATURE_ALGORITHMS, parsed.signatureAlgorithms, path);
    this.#keys = new ServiceKeys(
      parsed.keys,
      context.at(names.keys),
      this.#algorithms.all,
      'verify',
    );
    this.#serializers = parsed.serializers;
    this.#headers = new HeaderCheckerSet(
      { headerCheckers, requiredHeaders },
      context,
      names.headerCheckers,
    );
  }

  /** Verifies a token, and rejects with a `JoseError` if no signature is good. */
  async load(token: string, options: JwsLoadOptions = {}): Promise<VerifiedJws> {
    checkLoadOptions(options, ['keys', 'detachedPayload']);
    try {
      const verified = await this.verify(token, options);
      this.#context.report('loaded', 'jws', verified.key.kid);
      return verified;
    } catch (error) {
      throw this.#context.refusal('jws', error);
    }
  }

  /** @internal `load` without the events, for the loaders that wrap this one. */
  async verify(token: string, { keys, detachedPayload }: JwsLoadOptions): Promise<VerifiedJws> {
    checkTokenText(token, this.#limits);
    const source = this.#keys.source(keys);
    const { payload: attached, signatures } = parseJws(token, this.#serializers, this.#limits);
    const { payload, content } = readPayload(
      attached,
      detachedPayload,
      isPayloadEncoded(signatures),
    );
    const headers = signatures.map((each) => joinHeaders(each.protectedHeader, each.header));

    return firstSuccess(signatures, async (part, index) => {
      const { protectedHeader, header } = part;
      const joined = headers[index] as JoseHeader;
      const algorithm = this.#algorithms.get(joined.alg);
      this.#headers.checkCritical(protectedHeader, header, ['b64']);
      const signature = decodeBase64url(part.signature, 'signature');
      const set = source.peekKeys(joined.kid) ?? (await askForKeys(source, joined.kid));
      const signerIn = (keys: JwkSet): Jwk =>
        findSigner(
          candidateKeys(keys, joined.kid, algorithm, 'verify', this.#limits.keysTried, joined),
          algorithm,
          signingInput(part.encodedHeader, content),
          signature,
        );
      let key: Jwk;
      try {
        key = signerIn(set);
      } catch (error) {
        key = signerIn(await newerKeysOrThrow(error, source, set, joined.kid));
      }
      await this.#headers.runCheckers(joined, header, key);
      // A copy, because a small Buffer is a view of a pool that holds other data.
      return { payload: new Uint8Array(payload), protectedHeader, header, index, key };
    });
  }
}

/** `content` is the payload as the signature covers it. */
function readPayload(
  attached: string | undefined,
  detached: Payload | undefined,
  isEncoded: boolean,
): { payload: Buffer; content: Buffer } {
  if (detached !== undefined) {
    if (attached)
      throw new JoseError('malformed', 'Expected a detached JWS, but it has a payload.');
    const payload = payloadToBytes(detached);
    return { payload, content: isEncoded ? Buffer.from(payload.toString('base64url')) : payload };
  }
  if (attached === undefined) {
    throw new JoseError('malformed', 'The payload is detached. Pass it as detachedPayload.');
  }
  const content = Buffer.from(attached);
  return { payload: isEncoded ? decodeBase64url(attached, 'payload') : content, content };
}
