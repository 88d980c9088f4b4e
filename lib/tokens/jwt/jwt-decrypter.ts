import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { type HeaderCheckOptions, headerCheckOptions } from '../checkers/header-checker-set.js';
import { quoteChoice } from '../checkers/registered-claims.js';
import { decodeUtf8, toBuffer } from '../../common/bytes.js';
import { configError, JoseError } from '../../common/errors.js';
import { isSameMediaType, type JoseHeader } from '../../common/header.js';
import { cloneJson } from '../../common/json.js';
import { checkTokenText, DEFAULT_JWT_LIMITS, type Limits } from '../../common/limits.js';
import { type OneOrMany, toList } from '../../common/lists.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import {
  oneOrMany,
  optionsOf,
  parseOptions,
  present,
  type ShapeOf,
  text,
} from '../../common/options.js';
import { quote } from '../../common/text.js';
import type { ServiceContext } from '../../context/service-context.js';
import type {
  ContentEncryptionAlgorithmInput,
  KeyEncryptionAlgorithmInput,
} from '../jwe/encryption-algorithm.js';
import { JweLoader } from '../jwe/jwe-loader.js';
import type { KeySource } from '../../keys/sources/key-source.js';
import { type KeysInput, resolveKeys } from '../../keys/sources/resolve-keys.js';
import type { Jwk } from '../../keys/jwk.js';
import type { JwkSet } from '../../keys/jwk-set.js';
import type { ClaimRules } from './claim-rules.js';
import { isEncrypted, parseClaims, unverifiedClaims } from '../claims/compact-jwt.js';
import { isUnsafeNumber } from '../claims/exact-integers.js';
import { keysOf, type SignedJwt } from './signed-jwt.js';
import { type CacheBudget, TokenCache } from './token-cache.js';
import type { JwtClaims } from '../claims/verified-jwt.js';

/** How a `JwtLoader` decrypts. The header checks here are for the JWE's header. */
export interface JwtDecryptionOptions extends HeaderCheckOptions {
  /** The keys that decrypt. */
  keys: KeysInput;
  /** The accepted `alg` values. */
  keyEncryptionAlgorithms: readonly KeyEncryptionAlgorithmInput[];
  /** The accepted `enc` values. */
  contentEncryptionAlgorithms: readonly ContentEncryptionAlgorithmInput[];
  /** `cty` values to accept besides `JWT`, such as `at+jwt`. Default: none. */
  cty?: OneOrMany<string>;
  /** Also accepts tokens that are only signed, while issuers move over. Default: `false`. */
  acceptUnencrypted?: boolean;
  /** Takes tokens that hold their claims with no signature. For shared keys alone. Default: `false`. */
  encryptedOnly?: boolean;
  /** Reads `zip: DEF` content. Default: `false`. */
  allowCompression?: boolean;
}

/** A decrypted token. The cache keeps it, so no caller may get its header. */
export interface OpenedJwt {
  /** A signed JWT, or with `encryptedOnly` the JSON of the claims. */
  readonly content: string;
  readonly header: JoseHeader;
  /** The claims that the header has copies of. */
  readonly replicated: readonly string[];
  readonly key: Jwk;
  /** It holds for as long as the key source gives the same set. */
  readonly setIdentity: symbol | undefined;
  readonly isCached: boolean;
}

export const REPLICABLE_CLAIMS = ['iss', 'sub', 'aud', 'exp', 'nbf', 'iat', 'jti'] as const;

const schema = optionsOf({
  keys: present<KeysInput>(),
  keyEncryptionAlgorithms: present<readonly KeyEncryptionAlgorithmInput[]>(),
  contentEncryptionAlgorithms: present<readonly ContentEncryptionAlgorithmInput[]>(),
  cty: oneOrMany(text).default([]),
  acceptUnencrypted: z.boolean().default(false),
  encryptedOnly: z.boolean().default(false),
  allowCompression: z.boolean().default(false),
  ...headerCheckOptions,
} satisfies ShapeOf<JwtDecryptionOptions>);

/** Takes the encryption off a JWT. */
export class JwtDecrypter {
  readonly #loader: JweLoader;
  readonly #source: KeySource;
  readonly #cache: TokenCache<OpenedJwt> | undefined;
  readonly #contentTypes: string[];
  readonly #acceptUnencrypted: boolean;
  readonly #encryptedOnly: boolean;
  readonly #limits: Limits;

  constructor(
    options: JwtDecryptionOptions,
    private readonly rules: ClaimRules,
    budget: CacheBudget | undefined,
    private readonly context: ServiceContext,
  ) {
    const { cty, acceptUnencrypted, encryptedOnly, ...jweOptions } = parseOptions(
      schema,
      options,
      context.path,
    );
    const keys = (this.#source = resolveKeys(jweOptions.keys, context.at('keys')));
    keys.allowForTolerance(rules.clockTolerance);
    this.#loader = new JweLoader({ ...jweOptions, keys }, context);
    this.#cache = budget && new TokenCache(budget, encryptedOnly);
    this.#contentTypes = ['JWT', ...cty];
    this.#acceptUnencrypted = acceptUnencrypted;
    this.#encryptedOnly = encryptedOnly;
    this.#limits = context.limits(DEFAULT_JWT_LIMITS);
    if (!encryptedOnly) return;
    const { path } = context.at('encryptedOnly');
    if (acceptUnencrypted) throw configError(path, 'contradicts acceptUnencrypted. Keep one.');
    if (this.#loader.takesPublicKeyEncryption) {
      const cure = 'Use only algorithms with a shared key, such as dir or A256KW.';
      throw configError(path, `would let anyone with the public key write a token. ${cure}`);
    }
  }

  /** False for a plain token, where those are accepted. */
  takes(token: string): boolean {
    return !this.#acceptUnencrypted || isEncrypted(token);
  }

  /** A cached token is spared the decryption, and none of the checks. */
  open(token: string): MaybePromise<OpenedJwt> {
    const cached = this.#cache?.get(token);
    if (!cached) return this.#openAnew(token);
    const { header } = cached;
    return andThen(this.#loader.runCheckers(header), () => {
      if (cached.replicated.length > 0) this.#checkHeader(header);
      return andThen(keysOf(this.#source, header.kid), (set) =>
        set.identity === cached.setIdentity ? cached : this.#openAnew(token),
      );
    });
  }

  /** Call it once the signature has passed: anyone can encrypt, and must not fill the cache. */
  remember(token: string, opened: OpenedJwt): void {
    // An entry's size goes by the token's, which says little of compressed content.
    if (opened.isCached || opened.header.zip !== undefined) return;
    this.#cache?.offer(token, () => ({ ...opened, isCached: true }));
  }

  /** For `encryptedOnly`, where the shared key vouches for the claims. */
  readClaims({ content, header, key }: OpenedJwt): SignedJwt {
    this.rules.checkType(header.typ);
    const { claims, rounded } = parseClaims(content, this.#limits);
    return { claims, header: cloneJson(header), key, notes: { rounded, facts: undefined } };
  }

  /** Refuses claims that differ from their copies in the JWE header. */
  checkAgreement({ header, replicated }: OpenedJwt, claims: JwtClaims): void {
    for (const name of replicated) {
      const outer = header[name];
      // In a header, an integer beyond 2^53 stays a rounded number.
      const inner = isUnsafeNumber(outer) ? Number(claims[name]) : claims[name];
      if (isDeepStrictEqual(toList(outer), toList(inner))) continue;
      const message = `"${name}" is ${quote(outer)} in the JWE header, and ${quote(inner)} in the claims.`;
      throw new JoseError('invalid_claim', message);
    }
  }

  /** What an encrypted token says, with no check of its signature or its times. */
  async unverifiedClaims(token: string): Promise<JwtClaims> {
    const { content } = await this.#decrypt(token);
    return this.#encryptedOnly
      ? parseClaims(content, this.#limits).claims
      : unverifiedClaims(content, this.#limits);
  }

  async #openAnew(token: string): Promise<OpenedJwt> {
    if (!isEncrypted(token)) {
      const cure = this.#encryptedOnly
        ? ''
        : ' Set encryption.acceptUnencrypted to take plain ones.';
      throw new JoseError('malformed', `Expected an encrypted JWT, which has five parts.${cure}`);
    }
    return this.#decrypt(token, (header) => this.#checkHeader(header));
  }

  async #decrypt(token: string, checkHeader?: (header: JoseHeader) => void): Promise<OpenedJwt> {
    let setIdentity: symbol | undefined;
    const noteKeys = (keys: JwkSet): void => void (setIdentity = keys.identity);
    const decrypted = await this.#loader.decrypt(token, {}, checkHeader, noteKeys);
    const content = decodeUtf8(toBuffer(decrypted.payload), 'encrypted content');
    checkTokenText(content, this.#limits);
    const { protectedHeader: header, key } = decrypted;
    const replicated = REPLICABLE_CLAIMS.filter((name) => header[name] !== undefined);
    return { content, header, replicated, key, setIdentity, isCached: false };
  }

  #checkHeader(header: JoseHeader): void {
    const { cty } = header;
    if (!this.#encryptedOnly && !this.#contentTypes.some((each) => isSameMediaType(cty, each))) {
      const message = `Wrong "cty": expected ${quoteChoice(this.#contentTypes)}, got ${quote(cty)}.`;
      throw new JoseError('invalid_header', message);
    }
    this.rules.checkReplicated(header, this.context.environment.clock.now());
  }
}
