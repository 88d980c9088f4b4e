import { criticalNames } from '../checkers/header-rules.js';
import { resolveAlgorithm } from '../../common/allow-list.js';
import { encodeBase64url } from '../../common/bytes.js';
import { DAY } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { decodeHeader, encodeHeader } from '../../common/header.js';
import { checkDepth, stringifyJson } from '../../common/json.js';
import {
  checkJsonValues,
  DEFAULT_JWT_LIMITS,
  enforceLimit,
  type Limits,
} from '../../common/limits.js';
import { parseOptions } from '../../common/options.js';
import { SIGNATURE_ALGORITHMS } from '../jws/algorithms.js';
import type { SignatureAlgorithm } from '../jws/signature-algorithm.js';
import { createSignature } from '../jws/signatures.js';
import { asKeysOutage, type KeySource } from '../../keys/sources/key-source.js';
import { ServiceKeys } from '../../keys/sources/resolve-keys.js';
import { ServiceContext } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';
import { issuingKey } from '../../keys/key-fit.js';
import { DEFAULT_LIFETIME_MS, issuedClaims } from './issued-claims.js';
import {
  type JwtBuilderOptions,
  jwtBuilderSchema,
  type JwtBuilderSettings,
  type JwtOverrides,
  type OverrideSettings,
  overridesSchema,
} from './jwt-builder-options.js';
import { JwtEncrypter } from './jwt-encrypter.js';

const NO_OVERRIDES: OverrideSettings = {};

/** What `fromBuilder` stands for. */
interface LoaderOptions extends Pick<
  JwtBuilderOptions,
  'keys' | 'issuer' | 'audience' | 'typ' | 'clock' | 'limits'
> {
  signatureAlgorithms: readonly SignatureAlgorithm[];
  encryption: JwtEncrypter['decryptionOptions'] | undefined;
}

/**
 * Issues JWTs. It sets `iat`, `exp`, `jti` and `kid` itself.
 *
 * @example
 * const builder = new JwtBuilder({ keys: privateKey, algorithm: 'ES256', issuer, audience });
 * const token = await builder.create({ sub: user.id }, { expiresIn: '5m' });
 */
export class JwtBuilder {
  readonly #settings: JwtBuilderSettings;
  readonly #context: ServiceContext;
  readonly #limits: Limits;
  readonly #algorithms: readonly [SignatureAlgorithm];
  readonly #keys: ServiceKeys;
  readonly #encrypter: JwtEncrypter | undefined;
  #usualHeader: { key: Jwk; encoded: string } | undefined;

  constructor(options: JwtBuilderOptions);
  /** @internal */
  constructor(options: JwtBuilderOptions, outer?: ServiceContext);
  constructor(options: JwtBuilderOptions, outer?: ServiceContext) {
    const settings = (this.#settings = parseOptions(jwtBuilderSchema, options, outer?.path ?? ''));
    const context = (this.#context = ServiceContext.of(settings, outer));
    this.#limits = context.limits(DEFAULT_JWT_LIMITS);
    this.#warnOfMilliseconds(options.expiresIn);
    this.#algorithms = [
      resolveAlgorithm(SIGNATURE_ALGORITHMS, settings.algorithm, context.at('algorithm').path),
    ];
    this.#keys = new ServiceKeys(settings.keys, context.at('keys'), this.#algorithms, 'sign');
    this.#encrypter =
      settings.encryption && new JwtEncrypter(settings.encryption, context.at('encryption'));
  }

  /** @internal */
  get issuer(): string | undefined {
    return this.#settings.issuer ?? undefined;
  }

  /** @internal */
  get audiences(): readonly string[] {
    return this.#settings.audience ?? [];
  }

  /** @internal */
  get keys(): KeySource {
    return this.#keys.source(undefined);
  }

  /** @internal */
  get context(): ServiceContext {
    return this.#context;
  }

  /** @internal In milliseconds. */
  get lifetime(): number {
    return this.#settings.expiresIn ?? DEFAULT_LIFETIME_MS;
  }

  /** @internal The options of a loader that takes this builder's tokens. */
  get loaderOptions(): LoaderOptions {
    const { issuer = null, audience = null, typ, clock, limits } = this.#settings;
    return {
      keys: this.#keys.source(undefined),
      signatureAlgorithms: this.#algorithms,
      issuer,
      audience,
      typ,
      encryption: this.#encrypter?.decryptionOptions,
      clock,
      limits,
    };
  }

  /**
   * Signs a token with these claims. It rejects claims that a loader would refuse. `Claims` has the
   * compiler check them against your own type.
   */
  async create<Claims extends object = object>(
    claims: Claims,
    overrides?: JwtOverrides,
  ): Promise<string> {
    const call = overrides
      ? parseOptions(overridesSchema, overrides, 'overrides', 'invalid_argument')
      : NO_OVERRIDES;
    this.#warnOfMilliseconds(overrides?.expiresIn);
    const issued = issuedClaims(claims, this.#settings, call, this.#context.environment.clock);
    const json = stringifyJson(issued, 'claims');
    checkJsonValues(json, this.#limits);
    checkDepth(json, 'payload', this.#limits.jsonDepth);
    const encodedClaims = encodeBase64url(json);
    const validUntil = issued.exp * 1000;
    const keys = await this.#keys.source(call.keys).getActiveKeys(validUntil).catch(asKeysOutage);
    const { key, algorithm } = issuingKey(keys, this.#algorithms, 'sign');
    const input = `${this.#encodedHeader(key, call)}.${encodedClaims}`;
    const signed = `${input}.${await createSignature(algorithm, Buffer.from(input, 'latin1'), key)}`;
    const token = this.#encrypter
      ? await this.#encrypter.encrypt(signed, issued, validUntil)
      : signed;
    enforceLimit(this.#limits, 'tokenSize', token.length);
    if (this.#encrypter) decodeHeader(token.slice(0, token.indexOf('.')), this.#limits);
    this.#context.report('built', 'jwt', key.id);
    return token;
  }

  #encodedHeader(key: Jwk, { typ, header }: OverrideSettings): string {
    const isUsual = typ === undefined && header === undefined;
    if (isUsual && this.#usualHeader?.key === key) return this.#usualHeader.encoded;
    const encoded = encodeHeader({
      alg: this.#algorithms[0].name,
      typ: typ ?? this.#settings.typ,
      kid: key.kty === 'none' ? undefined : key.id,
      ...this.#settings.header,
      ...header,
    });
    // Reading it back applies a loader's rules.
    const written = decodeHeader(encoded, this.#limits);
    criticalNames(written, undefined);
    if (written.alg !== this.#algorithms[0].name)
      throw new JoseError('invalid_header', 'The header must be a plain object.');
    if (isUsual) this.#usualHeader = { key, encoded };
    return encoded;
  }

  /** `jsonwebtoken` reads a string of digits as milliseconds, and this package as seconds. */
  #warnOfMilliseconds(expiresIn: unknown): void {
    if (typeof expiresIn !== 'string' || !/^[\d.]+ *$/.test(expiresIn)) return;
    const days = Math.floor((Number(expiresIn) * 1000) / DAY);
    if (Number(expiresIn) * 1000 <= 365.25 * DAY) return;
    this.#context
      .at('expiresIn')
      .warnUnsafe(
        `is a string of digits, which counts seconds: ${days} days. In jsonwebtoken it counts ` +
          `milliseconds. Add a unit, as in '${Number(expiresIn)}ms' or '${days}d'.`,
      );
  }
}
