import { z } from 'zod';
import { type ClaimCheckOptions, claimCheckOptions } from '../checkers/claim-checker-set.js';
import { type HeaderCheckOptions, headerCheckOptions } from '../checkers/header-checker-set.js';
import {
  DEFAULT_CLOCK_TOLERANCE_MS,
  MAX_CLOCK_TOLERANCE_MS,
} from '../checkers/registered-claims.js';
import type { DeclaredName } from '../../common/declared-types.js';
import type { Duration } from '../../common/duration.js';
import { configError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { type OneOrMany, toList } from '../../common/lists.js';
import {
  duration,
  listOf,
  objectOf,
  omittable,
  oneOrMany,
  optionsOf,
  parseOptions,
  positiveInteger,
  present,
  satisfying,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
  text,
  UNDEFINED_VALUE,
} from '../../common/options.js';
import { tokenFromOption, type TokenLocation } from '../../common/request-view.js';
import { ServiceContext } from '../../context/service-context.js';
import type { SignatureAlgorithmInput } from '../jws/signature-algorithm.js';
import type { KeysInput } from '../../keys/sources/resolve-keys.js';
import { storeOption } from '../../store/checked-store.js';
import type { Store } from '../../store/store.js';
import { type ClaimSource, claimSourceOption } from '../claims/claim-source.js';
import { JwtBuilder } from './jwt-builder.js';
import type { JwtDecryptionOptions } from './jwt-decrypter.js';
import { OtherAudiences } from './other-audiences.js';
import { Revocations } from '../revocation/revocations.js';

/** Tells whether an issuer is accepted. Only `true` passes. */
export type IssuerTest = (issuer: string) => boolean;

/** The options of a `JwtLoader`. */
export interface JwtLoaderOptions extends ServiceOptions, HeaderCheckOptions, ClaimCheckOptions {
  /** The keys that verify. */
  keys: KeysInput;
  /** The accepted `alg` values. */
  signatureAlgorithms: readonly SignatureAlgorithmInput[];
  /** The accepted `iss` values, or a test of them. `null` turns the check off. */
  issuer: OneOrMany<string | undefined> | IssuerTest | null;
  /** `aud` must hold one of these. `null` turns the check off. */
  audience: OneOrMany<string | undefined> | null;
  /** The accepted `typ` headers, such as `at+jwt`. Default: not checked. */
  typ?: OneOrMany<string>;
  /** How far the issuer's clock may be off. Default: 5 s. At most 10 min. */
  clockTolerance?: Duration;
  /** Refuses tokens whose `iat` is longer ago than this. Default: no limit. */
  maxAge?: Duration;
  /** `false` accepts tokens with no `exp`, which are good for ever. Default: `true`. */
  requireExpiry?: boolean;
  /** The cache of verified tokens. Default: on, 16 MiB, or 64 MiB with `revocations.maxDelay`. */
  cache?: boolean | { maxBytes: number };
  /** Makes the loader take signed-then-encrypted tokens, and refuse plain ones. Default: none. */
  encryption?: JwtDecryptionOptions;
  /** Looks each token up in the module's `Revocations`, or in the one given. Default: `false`. */
  revocation?: boolean | Revocations;
  /** Where `consume` remembers spent tokens. Default: that of `revocation`, or of the module. */
  store?: Store;
  /** The claim that names the user, for `revokeSubject`. Default: `sub`. */
  subjectClaim?: string;
  /** The claim that `revokeSubject` compares with its time. Default: `iat`. */
  loginTimeClaim?: string;
  /** A claim that is set to a copy of `sub`, as Firebase's `uid` is. Default: none. */
  subjectAlias?: string;
  /** Accepts `=` padding, which only the AWS load balancer writes. Default: `false`. */
  acceptPadding?: boolean;
  /** For the guard: where these tokens keep roles. Default: `guard.rolesClaim`. */
  rolesClaim?: ClaimSource;
  /** For the guard: where these tokens keep scopes. Default: `guard.scopesClaim`. */
  scopesClaim?: ClaimSource;
  /** For the guard: where a request holds these tokens. Default: `guard.tokenFrom`. */
  tokenFrom?: OneOrMany<TokenLocation>;
  /** Short for `tokenFrom: { header }`. */
  tokenHeader?: string;
}

/** The options of a loader for the app's own tokens. Those that you give override the builder's. */
export interface FromBuilderOptions extends Partial<JwtLoaderOptions> {
  /**
   * The builder, or its name, that gives the keys, algorithm, issuer, audience, `typ` and encryption.
   * If it has no audience, those of the module's other builders on the same keys are refused.
   */
  fromBuilder: DeclaredName<'builders'> | JwtBuilder;
}

/** The options of a loader for JWTs that are encrypted under a shared key, and not signed. */
export interface EncryptedJwtLoaderOptions extends Omit<
  JwtLoaderOptions,
  'keys' | 'signatureAlgorithms' | 'encryption'
> {
  /** Its keys must be secrets, since anyone can encrypt to a public key. */
  encryption: JwtDecryptionOptions & { encryptedOnly: true };
}

/** Each way to describe a `JwtLoader`. */
export type JwtLoaderInput = JwtLoaderOptions | FromBuilderOptions | EncryptedJwtLoaderOptions;

/** What one call of `load` or `consume` can change. */
export interface JwtLoadOptions {
  /** Verifies the signature with these keys alone. Default: the loader's. */
  keys?: KeysInput;
}

/** A check that must be configured, or else turned off in so many words. */
function explicit<T>(name: string, isOther: (value: unknown) => boolean): z.ZodType<T> {
  const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
  const isList = (value: unknown): boolean =>
    toList(value).length > 0 && toList(value).every(isText);
  return z
    .custom((value) => isOther(value) || isList(value), {
      error: ({ input }) =>
        `${[input].flat().includes(undefined) ? 'is undefined; is an environment variable unset?' : 'is not valid.'} ` +
        `Give a non-empty string or a list of them, or null to accept any ${name}.`,
    })
    .transform((value) => (isOther(value) ? value : [...toList(value)]) as T);
}

/** The options that a loader of tenants has too. */
export const sharedLoaderOptions = {
  cache: z
    .union(
      [z.boolean(), optionsOf({ maxBytes: positiveInteger })],
      'must be true, false or { maxBytes } with a whole number above zero.',
    )
    .default(true),
  store: omittable(storeOption),
  rolesClaim: claimSourceOption.optional(),
  scopesClaim: claimSourceOption.optional(),
  tokenFrom: omittable(tokenFromOption),
  ...serviceOptions,
};

const signedSchema = optionsOf({
  fromBuilder: z.unknown().optional(),
  keys: present<KeysInput>(),
  signatureAlgorithms: listOf(z.unknown()),
  issuer: explicit<string[] | IssuerTest | null>(
    'issuer',
    (value) => value === null || typeof value === 'function',
  ),
  audience: explicit<string[] | null>('audience', (value) => value === null),
  typ: omittable(oneOrMany(text)),
  clockTolerance: duration({ max: MAX_CLOCK_TOLERANCE_MS }).default(DEFAULT_CLOCK_TOLERANCE_MS),
  maxAge: omittable(duration({ min: 1 })),
  requireExpiry: z.boolean().default(true),
  encryption: objectOf<JwtDecryptionOptions>().optional(),
  revocation: omittable(
    satisfying<boolean | Revocations>(
      (value) => typeof value === 'boolean' || value instanceof Revocations,
      'true, false or a Revocations',
    ),
  ),
  subjectClaim: omittable(text),
  loginTimeClaim: text.default('iat'),
  subjectAlias: text.optional(),
  acceptPadding: z.boolean().default(false),
  tokenHeader: text.toLowerCase().optional(),
  ...headerCheckOptions,
  ...claimCheckOptions,
  ...sharedLoaderOptions,
} satisfies ShapeOf<FromBuilderOptions>);

export type JwtLoaderSettings = Omit<
  z.output<typeof signedSchema>,
  'keys' | 'signatureAlgorithms'
> & {
  keys?: KeysInput;
  signatureAlgorithms?: unknown[];
  subjectClaim: string;
  otherAudiences?: OtherAudiences;
};

export function parseLoaderOptions(
  input: JwtLoaderInput,
  outer: ServiceContext | undefined,
): JwtLoaderSettings {
  const builder =
    isObject(input) && 'fromBuilder' in input ? builderOf(input.fromBuilder, outer) : undefined;
  const options = builder ? { ...builder.loaderOptions, ...input } : input;
  const path = outer?.path ?? '';
  const schema = options?.encryption?.encryptedOnly ? encryptedOnlySchema() : signedSchema;
  const settings = parseOptions(schema, options, path);
  if (settings.tokenFrom && settings.tokenHeader)
    throw configError(path, 'has both tokenFrom and tokenHeader. Keep tokenFrom.');
  // A loader that says `audience: null` itself has chosen to take every audience.
  const otherAudiences =
    builder && !settings.audience && !('audience' in input)
      ? OtherAudiences.of(builder.context.container, outer?.container)
      : undefined;
  return { subjectClaim: 'sub', ...settings, otherAudiences };
}

function encryptedOnlySchema(): z.ZodType<Omit<JwtLoaderSettings, 'subjectClaim'>> {
  const unused = z
    .undefined('has no use with encryption.encryptedOnly, since those tokens are not signed.')
    .optional();
  return signedSchema.extend({ keys: unused, signatureAlgorithms: unused });
}

function builderOf(option: unknown, outer: ServiceContext | undefined): JwtBuilder {
  if (option instanceof JwtBuilder) return option;
  const context = (outer ?? ServiceContext.root()).at('fromBuilder');
  if (typeof option === 'string') return context.lookUp(['jwt_builder'], option) as JwtBuilder;
  const problem = option === undefined ? UNDEFINED_VALUE : 'must be a JwtBuilder, or its name.';
  throw configError(context.path, problem);
}
