import { resolveAlgorithm } from '../common/allow-list.js';
import { isBytes, toBuffer } from '../common/bytes.js';
import { type Clock, systemClock } from '../common/clock.js';
import { configError, JoseError } from '../common/errors.js';
import { isObject, type JsonObject, stringifyJson, tryParseJson } from '../common/json.js';
import {
  clockOption,
  omittable,
  optionsOf,
  parseOptions,
  present,
  type ShapeOf,
  text,
} from '../common/options.js';
import { ServiceContext } from '../context/service-context.js';
import { SIGNATURE_ALGORITHMS } from '../tokens/jws/algorithms.js';
import { JwsBuilder } from '../tokens/jws/jws-builder.js';
import { asKeysOutage, type KeySource } from '../keys/sources/key-source.js';
import { type KeysInput, resolveFittingKeys } from '../keys/sources/resolve-keys.js';
import { readKeyFile } from '../keys/import/read-file.js';
import { recognize } from '../keys/import/recognize.js';
import { loadOneKey } from '../keys/key-config.js';
import { MAX_UID_LENGTH } from './firebase.js';

/** The options of `FirebaseCustomTokens`. */
export interface FirebaseCustomTokensOptions {
  /**
   * The service-account JSON: a path to it, or its content as text, bytes or an object. For a key
   * that stays in a KMS, give the account's `email` and the `keys` that sign for it.
   */
  serviceAccount:
    | { file: string | undefined }
    | { value: string | object | undefined }
    | { email: string | undefined; keys: KeysInput };
  /** Signs users in to this Identity Platform tenant. Default: none. */
  tenantId?: string;
  /** Default: the system's. */
  clock?: Clock;
}

export const CUSTOM_TOKEN_AUDIENCE =
  'https://identitytoolkit.googleapis.com/google.identity.identitytoolkit.v1.IdentityToolkit';

const LIFETIME_SECONDS = 3600;
const RESERVED_CLAIMS = new Set(
  'acr amr at_hash aud auth_time azp cnf c_hash exp firebase iat iss jti nbf nonce sub'.split(' '),
);

const PATH = 'FirebaseCustomTokens';
const schema = optionsOf({
  serviceAccount: present<FirebaseCustomTokensOptions['serviceAccount']>(),
  tenantId: omittable(text),
  clock: clockOption.default(() => systemClock),
} satisfies ShapeOf<FirebaseCustomTokensOptions>);

const signerSchema = optionsOf({ email: text, keys: present<KeysInput>() });

/**
 * Mints the tokens that a client passes to `signInWithCustomToken`.
 *
 * @example
 * const tokens = new FirebaseCustomTokens({ serviceAccount: { file: 'service-account.json' } });
 * const token = await tokens.create(user.id, { plan: 'pro' });
 */
export class FirebaseCustomTokens {
  readonly #email: string;
  readonly #keys: KeySource;
  readonly #builder = new JwsBuilder({ signatureAlgorithms: ['RS256'] });
  readonly #tenantId: string | undefined;
  readonly #clock: Clock;

  constructor(options: FirebaseCustomTokensOptions) {
    const { serviceAccount, tenantId, clock } = parseOptions(schema, options, PATH);
    const path = `${PATH}.serviceAccount`;
    const { email, keys } =
      isObject(serviceAccount) && ('keys' in serviceAccount || 'email' in serviceAccount)
        ? parseOptions(signerSchema, serviceAccount, path)
        : readAccount(serviceAccount, path);
    this.#email = email;
    const rs256 = resolveAlgorithm(SIGNATURE_ALGORITHMS, 'RS256', path);
    this.#keys = resolveFittingKeys(keys, ServiceContext.root().at(path), [rs256], 'sign');
    this.#tenantId = tenantId;
    this.#clock = clock;
  }

  /** Good for an hour. `claims` reappear in the user's ID tokens. */
  async create(uid: string, claims: object = {}): Promise<string> {
    if (typeof uid !== 'string' || uid === '' || uid.length > MAX_UID_LENGTH) {
      throw new JoseError(
        'invalid_argument',
        `A uid is a string of 1 to ${MAX_UID_LENGTH} characters.`,
      );
    }
    const iat = Math.floor(this.#clock.now() / 1000);
    const payload = {
      iss: this.#email,
      sub: this.#email,
      aud: CUSTOM_TOKEN_AUDIENCE,
      iat,
      exp: iat + LIFETIME_SECONDS,
      uid,
      tenant_id: this.#tenantId,
      claims: developerClaims(claims),
    };
    // Given as fixed keys, they add no `kid`, which Google would not know.
    const key = await this.#keys.getActiveKeys().catch(asKeysOutage);
    const signature = { key, protectedHeader: { alg: 'RS256', typ: 'JWT' } };
    return this.#builder.create(payload, { signatures: [signature] });
  }
}

/** The claims as they will be written, so that a `toJSON` cannot bring in a reserved name. */
function developerClaims(given: unknown): JsonObject | undefined {
  const isPlain = isObject(given) && !(Symbol.iterator in given);
  const claims = isPlain ? tryParseJson(stringifyJson(given, 'claims')) : undefined;
  if (!isObject(claims)) {
    throw new JoseError('invalid_argument', 'The claims must be a plain object.');
  }
  const names = Object.keys(claims);
  const reserved = names.find((name) => RESERVED_CLAIMS.has(name));
  if (reserved) throw new JoseError('invalid_claim', `Firebase reserves the claim "${reserved}".`);
  return names.length > 0 ? claims : undefined;
}

type AccountJson = Exclude<FirebaseCustomTokensOptions['serviceAccount'], { keys: KeysInput }>;

function readAccount(source: AccountJson, path: string): { email: string; keys: KeysInput } {
  const key = loadOneKey(source, path);
  const email = readEmail(source, path);
  if (key.kty === 'RSA' && key.isPrivate) return { email, keys: key };
  throw configError(path, 'must have a private RSA key in "private_key".');
}

function readEmail(source: AccountJson, path: string): string {
  let account: unknown = 'file' in source ? readKeyFile(source.file ?? '') : source.value;
  if (typeof account === 'string' || isBytes(account)) {
    const found = recognize(typeof account === 'string' ? account : toBuffer(account));
    account = found.form === 'json' ? found.json : undefined;
  }
  const email = isObject(account) ? account.client_email : undefined;
  if (typeof email === 'string' && email !== '') return email;
  throw configError(
    path,
    'must be the JSON of a service account, with "client_email" and "private_key".',
  );
}
