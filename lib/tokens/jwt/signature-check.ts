import type { HeaderCheckerSet } from '../checkers/header-checker-set.js';
import { AllowList } from '../../common/allow-list.js';
import { JoseError } from '../../common/errors.js';
import { decodeHeader, type JoseHeader } from '../../common/header.js';
import { cloneJson } from '../../common/json.js';
import type { Limits } from '../../common/limits.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { ServiceContext } from '../../context/service-context.js';
import { SIGNATURE_ALGORITHMS } from '../jws/algorithms.js';
import type { SignatureAlgorithm } from '../jws/signature-algorithm.js';
import type { KeySource } from '../../keys/sources/key-source.js';
import { newerKeysOrThrow } from '../../keys/sources/remote/newer-keys.js';
import { type KeysInput, resolveIssuerKeys, ServiceKeys } from '../../keys/sources/resolve-keys.js';
import type { JwkSet } from '../../keys/jwk-set.js';
import { candidateKeys } from '../../keys/key-fit.js';
import { checkType } from './claim-rules.js';
import {
  type CompactJwt,
  decodePayload,
  detach,
  signerOf,
  splitJwt,
  unverifiedClaims,
} from '../claims/compact-jwt.js';
import type { JwtLoaderSettings } from './jwt-loader-options.js';
import { keep, type KeptJwt, keysOf, reuse, type SignedJwt } from './signed-jwt.js';
import { type CacheBudget, TokenCache } from './token-cache.js';

interface AcceptedHeader {
  encoded: string;
  header: JoseHeader;
  algorithm: SignatureAlgorithm;
}

/** A token whose signature is still to be checked, and where its keys and its cache are. */
interface Attempt extends Omit<AcceptedHeader, 'encoded'> {
  token: string;
  parts: CompactJwt;
  source: KeySource;
  cache: TokenCache<KeptJwt> | undefined;
}

const MAX_KNOWN_HEADERS = 2048;
/** There can be a thousand such loaders. */
const MAX_KNOWN_HEADERS_OF_TENANT = 8;
const MAX_KNOWN_HEADER_LENGTH = 512;

/**
 * The checks whose outcome depends on the token and the keys alone, and so can be cached: form,
 * `alg`, `crit`, `typ` and the signature.
 */
export class SignatureCheck {
  readonly #algorithms: AllowList<SignatureAlgorithm>;
  readonly #keys: ServiceKeys;
  readonly #source: KeySource;
  /** For the presets whose issuers do not all keep their keys in one place. */
  readonly #sourcesByIssuer: ReadonlyMap<unknown, KeySource> | undefined;
  readonly #cache: TokenCache<KeptJwt> | undefined;
  /** An issuer writes the same header on every token of a key, so each is parsed once. */
  readonly #knownHeaders = new Map<string, AcceptedHeader>();
  readonly #maxKnownHeaders: number;
  #lastHeader: AcceptedHeader | undefined;

  constructor(
    private readonly settings: JwtLoaderSettings,
    private readonly headerCheckers: HeaderCheckerSet,
    private readonly limits: Limits,
    budget: CacheBudget | undefined,
    context: ServiceContext,
  ) {
    const { path } = context.at('signatureAlgorithms');
    const { keys, signatureAlgorithms = [] } = settings;
    this.#algorithms = new AllowList(SIGNATURE_ALGORITHMS, signatureAlgorithms, path);
    this.#keys = new ServiceKeys(keys, context.at('keys'), this.#algorithms.all, 'verify');
    this.#source = this.#keys.source(undefined);
    this.#source.allowForTolerance(settings.clockTolerance);
    this.#sourcesByIssuer = resolveIssuerKeys(keys, context.at('keys'));
    this.#cache = budget && new TokenCache(budget);
    this.#maxKnownHeaders = context.isDetached ? MAX_KNOWN_HEADERS_OF_TENANT : MAX_KNOWN_HEADERS;
    if (this.#algorithms.all.some(({ name }) => name === 'none')) {
      context
        .at('signatureAlgorithms')
        .warnUnsafe('accepts unsigned tokens: anyone can forge them. Keep it out of production.');
    }
  }

  /** Gives a promise only when it has to wait for keys. The claims and the header are fresh. */
  run(token: string, givenKeys: KeysInput | undefined): MaybePromise<SignedJwt> {
    if (givenKeys !== undefined)
      return this.#verify(this.#parse(token, this.#keys.source(givenKeys), undefined));
    const cached = this.#cache?.get(token);
    const source =
      this.#sourcesByIssuer?.get((cached?.claims ?? unverifiedClaims(token, this.limits)).iss) ??
      this.#source;
    if (!cached) return this.#verify(this.#parse(token, source, this.#cache));
    const keys = keysOf(source, cached.header.kid);
    return (
      ('then' in keys ? undefined : reuse(cached, keys)) ??
      this.#recheck(token, source, cached, keys)
    );
  }

  async #recheck(
    token: string,
    source: KeySource,
    cached: KeptJwt,
    pending: MaybePromise<JwkSet>,
  ): Promise<SignedJwt> {
    const keys = await pending;
    return reuse(cached, keys) ?? this.#verify(this.#parse(token, source, this.#cache), keys);
  }

  #parse(token: string, source: KeySource, cache: TokenCache<KeptJwt> | undefined): Attempt {
    const parts = splitJwt(token, this.settings.acceptPadding);
    const { header, algorithm } = this.#acceptHeader(parts.encodedHeader);
    return { token, parts, header, algorithm, source, cache };
  }

  #verify(
    attempt: Attempt,
    keys = keysOf(attempt.source, attempt.header.kid),
  ): MaybePromise<SignedJwt> {
    if ('then' in keys) return keys.then((fetched) => this.#verify(attempt, fetched));
    try {
      return this.#verifyWith(attempt, keys);
    } catch (error) {
      const newer = newerKeysOrThrow(error, attempt.source, keys, attempt.header.kid);
      return newer.then((fetched) => this.#verifyWith(attempt, fetched));
    }
  }

  #verifyWith({ token, parts, header, algorithm, cache }: Attempt, keys: JwkSet): SignedJwt {
    const { limits } = this;
    const candidates = candidateKeys(
      keys,
      header.kid,
      algorithm,
      'verify',
      limits.keysTried,
      header,
    );
    const key = signerOf(parts, candidates, algorithm);
    const { claims, rounded } = decodePayload(parts, limits);
    const signed = { claims, header: cloneJson(header), key, notes: { rounded, facts: undefined } };
    cache?.offer(token, () => keep(signed, header, keys));
    return signed;
  }

  #acceptHeader(encoded: string): AcceptedHeader {
    // Comparing with the last one is quicker than hashing for the map.
    if (this.#lastHeader?.encoded === encoded) return this.#lastHeader;
    const known = this.#knownHeaders.get(encoded);
    if (known) return (this.#lastHeader = known);
    const header = decodeHeader(encoded, this.limits);
    const accepted = {
      encoded: detach(encoded),
      header,
      algorithm: this.#algorithms.get(header.alg),
    };
    this.headerCheckers.checkCritical(header, undefined);
    if (header.b64 !== undefined && header.b64 !== true) {
      throw new JoseError('invalid_header', 'A JWT may not have an unencoded payload.');
    }
    checkType(header.typ, this.settings.typ);
    if (encoded.length <= MAX_KNOWN_HEADER_LENGTH) {
      if (this.#knownHeaders.size >= this.#maxKnownHeaders) this.#knownHeaders.clear();
      this.#knownHeaders.set(accepted.encoded, accepted);
    }
    return accepted;
  }
}
