import { z } from 'zod';
import { JoseError } from '../../common/errors.js';
import { optionsOf, parseOptions, present, type ShapeOf, text } from '../../common/options.js';
import type {
  ContentEncryptionAlgorithmInput,
  KeyEncryptionAlgorithmInput,
} from '../jwe/encryption-algorithm.js';
import { JweBuilder } from '../jwe/jwe-builder.js';
import { type KeysInput, resolveKeys } from '../../keys/sources/resolve-keys.js';
import type { ServiceContext } from '../../context/service-context.js';
import { type JwtDecryptionOptions, REPLICABLE_CLAIMS } from './jwt-decrypter.js';
import type { JwtClaims } from '../claims/verified-jwt.js';

/** How a `JwtBuilder` encrypts. */
export interface JwtEncryptionOptions {
  /** The recipient's keys. */
  keys: KeysInput;
  /** The `alg` of the JWE. */
  keyEncryptionAlgorithm: KeyEncryptionAlgorithmInput;
  /** The `enc` of the JWE. */
  contentEncryptionAlgorithm: ContentEncryptionAlgorithmInput;
  /** The `cty` of the JWE. Default: `JWT`. */
  cty?: string;
  /** Claims to copy into the JWE header, where anyone can read them. Default: none. */
  replicateClaims?: readonly ('iss' | 'sub' | 'aud' | 'exp' | 'nbf' | 'iat' | 'jti')[];
}

const schema = optionsOf({
  keys: present<KeysInput>(),
  keyEncryptionAlgorithm: present<KeyEncryptionAlgorithmInput>(),
  contentEncryptionAlgorithm: present<ContentEncryptionAlgorithmInput>(),
  cty: text.default('JWT'),
  replicateClaims: z.array(z.enum(REPLICABLE_CLAIMS)).default([]),
} satisfies ShapeOf<JwtEncryptionOptions>);

/** Wraps a signed JWT in a JWE. */
export class JwtEncrypter {
  /** How to read what this writes, given that its keys can also decrypt. */
  readonly decryptionOptions: JwtDecryptionOptions;
  readonly #settings: z.output<typeof schema>;
  readonly #builder: JweBuilder;

  constructor(options: JwtEncryptionOptions, context: ServiceContext) {
    this.#settings = parseOptions(schema, options, context.path);
    const { keyEncryptionAlgorithm, contentEncryptionAlgorithm, cty } = this.#settings;
    const shared = {
      keys: resolveKeys(this.#settings.keys, context.at('keys')),
      keyEncryptionAlgorithms: [keyEncryptionAlgorithm],
      contentEncryptionAlgorithms: [contentEncryptionAlgorithm],
    };
    this.decryptionOptions = { ...shared, cty };
    try {
      this.#builder = new JweBuilder(shared, context);
    } catch (error) {
      if (!(error instanceof JoseError)) throw error;
      // The path must name this block's options, which are singular.
      throw new JoseError(
        error.code,
        error.message.replace(/(EncryptionAlgorithm)s(\[0\])?/g, '$1'),
      );
    }
  }

  async encrypt(signedToken: string, claims: JwtClaims, validUntil: number): Promise<string> {
    const { cty, replicateClaims } = this.#settings;
    const present = replicateClaims.filter((name) => claims[name] !== undefined);
    const protectedHeader = {
      cty,
      ...Object.fromEntries(present.map((name) => [name, claims[name]])),
    };
    return (await this.#builder.encrypt(signedToken, { protectedHeader }, validUntil)).token;
  }
}
