import { JoseError } from '../common/errors.js';
import { quote } from '../common/text.js';
import type { JoseHeader } from '../common/header.js';
import type { Jwk } from './jwk.js';
import type { JwkSet } from './jwk-set.js';
import type { KeyRequirements } from './key-recipes.js';

/** What a key is asked to do. */
export type KeyOperation = 'sign' | 'verify' | 'encrypt' | 'decrypt';

export const MIN_RSA_BITS = 2048;

const MIGRATION_PAGE = 'docs/migrating-from-nestjs-jwt.md';
const AGREEMENT = ['deriveKey', 'deriveBits'];
const OPERATIONS = {
  sign: { use: 'sig', needsPrivate: true, keyOps: ['sign'] },
  verify: { use: 'sig', needsPrivate: false, keyOps: ['verify'] },
  encrypt: { use: 'enc', needsPrivate: false, keyOps: ['encrypt', 'wrapKey', ...AGREEMENT] },
  decrypt: { use: 'enc', needsPrivate: true, keyOps: ['decrypt', 'unwrapKey', ...AGREEMENT] },
};

/** Says why the key may not serve, or gives undefined if it may. */
export function misfitOf(
  key: Jwk,
  algorithm: KeyRequirements,
  operation: KeyOperation,
): string | undefined {
  const { name, keyTypes, curves, aliases } = algorithm;
  const { use, needsPrivate } = OPERATIONS[operation];
  if (!keyTypes.includes(key.kty)) {
    return `${name} needs a key of type ${keyTypes.join(' or ')}, and this one is ${key.kty}`;
  }
  if (curves && !curves.includes(key.crv ?? '')) {
    return `${name} needs the curve ${curves.join(' or ')}, and this key has ${quote(key.crv)}`;
  }
  if (key.alg !== undefined && key.alg !== name && !aliases?.includes(key.alg)) {
    return `the key's "alg" is ${quote(key.alg)}, not ${name}`;
  }
  if (key.use !== undefined && key.use !== use) {
    return `the key's "use" is ${quote(key.use)}, not "${use}"`;
  }
  // .NET and WebCrypto write an empty list for a key that has no restriction.
  if (key.operations?.length && !allows(key, key.operations, operation)) {
    return `the key's "key_ops" does not allow it to ${operation}`;
  }
  const signsElsewhere = operation === 'sign' && key.externalSigner !== undefined;
  if (needsPrivate && !key.isPrivate && key.kty !== 'none' && !signsElsewhere) {
    return `this is a public key, and it takes the private key to ${operation}`;
  }
  return sizeMisfitOf(key, algorithm);
}

function allows(key: Jwk, operations: readonly string[], operation: KeyOperation): boolean {
  const lists = (wanted: KeyOperation): boolean =>
    operations.some((each) => OPERATIONS[wanted].keyOps.includes(each));
  if (lists(operation)) return true;
  if (key.kty === 'oct' || OPERATIONS[operation].needsPrivate) return false;
  // A private key also stands for its public half.
  return key.isPrivate && lists(operation === 'verify' ? 'sign' : 'decrypt');
}

export function sizeMisfitOf(key: Jwk, algorithm: KeyRequirements): string | undefined {
  const { name, minKeyBits = 0, maxKeyBits = Infinity } = algorithm;
  if (key.bits === undefined) return undefined;
  const min = key.kty === 'RSA' ? Math.max(minKeyBits, MIN_RSA_BITS) : minKeyBits;
  if (key.bits >= min && key.bits <= maxKeyBits) return undefined;
  const bound = min === maxKeyBits ? 'exactly' : key.bits < min ? 'at least' : 'at most';
  const bits = key.bits < min ? min : maxKeyBits;
  return key.kty === 'oct'
    ? `${name} needs a secret of ${bound} ${bits / 8} bytes (${bits} bits), and this one has ` +
        `${key.bits / 8}; make one with "openssl rand -base64 ${bits / 8}" and set encoding: 'base64'` +
        (algorithm.name.startsWith('HS')
          ? `. To leave a short one behind, see ${MIGRATION_PAGE}`
          : '')
    : `${name} needs an RSA key of ${bound} ${bits} bits, and this one has ${key.bits}; generate a new key`;
}

/**
 * The keys to try on a token: those named by `kid`, or else each fitting one, up to `limit`.
 * A key with no `kid` of its own can stand behind any `kid`.
 */
export function candidateKeys(
  keys: JwkSet,
  kid: string | undefined,
  algorithm: KeyRequirements,
  operation: KeyOperation,
  limit: number,
  header?: JoseHeader,
): Jwk[] {
  let named = kid ? keys.withId(kid) : withCertificateFirst(keys.all, header);
  if (named.length === 0) named = keys.all.filter((key) => key.kid === undefined);
  const candidates: Jwk[] = [];
  let misfit: string | undefined;
  for (const key of named) {
    misfit = misfitOf(key, algorithm, operation);
    if (misfit === undefined && candidates.push(key) === limit) break;
  }
  if (candidates.length > 0) return candidates;
  throw new JoseError('unknown_key', explainNoKey(keys, kid, misfit));
}

/** AD FS and older Azure services name their key by its certificate's thumbprint alone. */
function withCertificateFirst(keys: readonly Jwk[], header: JoseHeader = {}): readonly Jwk[] {
  const name = ['x5t#S256', 'x5t'].find((each) => typeof header[each] === 'string');
  if (name === undefined) return keys;
  const isNamed = (key: Jwk): boolean => (key.get(name) ?? key.kid) === header[name];
  return [...keys.filter(isNamed), ...keys.filter((key) => !isNamed(key))];
}

function explainNoKey(keys: JwkSet, kid: string | undefined, misfit: string | undefined): string {
  const skipped = kid ? keys.skipped.find((entry) => entry.kid === kid) : undefined;
  if (skipped) return `The token's key (kid ${quote(kid)}) was skipped. ${skipped.cause}`;
  if (keys.size === 0) return 'The key set is empty.';
  if (misfit) return `No key fits the token (kid ${quote(kid)}): ${misfit}.`;
  const known = keys.all.slice(0, 5).map((key) => key.kid);
  return `No key has the token's kid: expected one of ${quote(known)}, got ${quote(kid)}.`;
}

/** The first key that can sign or encrypt, with the first algorithm that it fits. */
export function issuingKey<Algorithm extends KeyRequirements>(
  keys: JwkSet,
  algorithms: readonly Algorithm[],
  operation: KeyOperation,
): { key: Jwk; algorithm: Algorithm } {
  for (const key of keys.all) {
    const algorithm = algorithms.find((each) => misfitOf(key, each, operation) === undefined);
    if (algorithm) return { key, algorithm };
  }
  throw new JoseError(
    'invalid_key',
    `Cannot ${operation}: ${setMisfitOf(keys, algorithms, operation)}.`,
  );
}

/** Says why these keys cannot serve: none of them fits, or one is of the right kind but too weak. */
export function setMisfitOf(
  keys: JwkSet,
  algorithms: readonly KeyRequirements[],
  operation: KeyOperation,
): string | undefined {
  const problems = new Set<string>();
  let anyFits = false;
  for (const key of keys.all) {
    const misfits = algorithms.map((algorithm) => misfitOf(key, algorithm, operation));
    if (misfits.includes(undefined)) {
      anyFits = true;
      continue;
    }
    const tooWeak = algorithms
      .map((each) => sizeMisfitOf(key, each))
      .find((size) => size && misfits.includes(size));
    if (tooWeak && (operation === 'sign' || operation === 'verify')) return tooWeak;
    for (const misfit of misfits) problems.add(misfit ?? '');
  }
  if (anyFits) return undefined;
  return keys.size === 0 ? 'the key set is empty' : [...problems].slice(0, 3).join('; ');
}
