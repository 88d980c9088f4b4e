import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import { lacksCrtMembers, repairMembers, withCrtMembers } from '../import/repair-members.js';
import { Jwk } from '../jwk.js';
import { CURVE_BYTES, type JwkMembers, OPERATIONS_BY_USE } from '../jwk-members.js';
import { MIN_RSA_BITS } from '../key-fit.js';
import { KEY_RECIPES } from '../key-recipes.js';
import { integerOf } from '../rsa-numbers.js';
import { finding, type KeyFinding } from './findings.js';

type Findings = Iterable<KeyFinding>;

const OPERATIONS = Object.values(OPERATIONS_BY_USE).flat();
const MIN_SECRET_BITS = 128;

/** Looks at the members as they were written, since loading repairs some faults and stops at others. */
export function* checkKey(members: JwkMembers): Findings {
  yield* checkLabels(members);
  yield* checkAlgorithm(members);
  if (members.kty === 'none') yield finding('none_key', 'A key of type "none" protects nothing.');
  if (members.kty === 'oct') yield* checkSecret(members);
  if (members.kty === 'RSA') yield* checkRsa(members);
  if (members.kty === 'EC') yield* checkCoordinates(members);
  try {
    Jwk.fromMembers(withCrtMembers(repairMembers(members)));
  } catch (error) {
    if (!(error instanceof JoseError)) throw error;
    yield finding('invalid_key', error.message);
  }
}

function* checkLabels({ alg, kid, use, key_ops: operations }: JwkMembers): Findings {
  if (!alg) yield finding('missing_alg', 'Add "alg", to tie the key to one algorithm.');
  if (!kid) yield finding('missing_kid', 'Add "kid", so that tokens can name the key.');
  if (!use) {
    yield finding('missing_use', 'Add "use", to tie the key to signatures or to encryption.');
  } else if (use !== 'sig' && use !== 'enc') {
    yield finding('unknown_use', `"use" is "sig" or "enc", not ${quote(use)}.`);
  }
  const unknown = Array.isArray(operations)
    ? operations.filter((op) => !OPERATIONS.includes(op))
    : [];
  if (unknown.length > 0) {
    yield finding('unknown_key_ops', `"key_ops" has unknown operations: ${quote(unknown)}.`);
  }
}

function* checkAlgorithm({ alg = '', kty, crv }: JwkMembers): Findings {
  const recipe = KEY_RECIPES.get(alg);
  if (!recipe || (recipe.use === 'enc' && recipe.curve && kty === 'OKP')) return;
  if (recipe.type !== kty) {
    yield finding('algorithm_mismatch', `${alg} needs a key of type ${recipe.type}.`);
  } else if (recipe.exact && recipe.curve && recipe.curve !== crv) {
    yield finding(
      'algorithm_mismatch',
      `${alg} needs the curve ${recipe.curve}, not ${quote(crv)}.`,
    );
  }
}

function* checkSecret({ k, alg = '' }: JwkMembers): Findings {
  if (typeof k !== 'string') return;
  const secret = Buffer.from(k, 'base64url');
  const recipe = alg === 'dir' ? undefined : KEY_RECIPES.get(alg);
  const needed = recipe?.use === 'sig' || recipe?.exact ? recipe.bits : undefined;
  const bits = secret.length * 8;
  if (bits < (needed ?? MIN_SECRET_BITS)) {
    const rule = needed ? `${alg} needs ${needed}` : `any use needs ${MIN_SECRET_BITS}`;
    yield finding('short_secret', `The secret has ${bits} bits, and ${rule}.`);
  }
  const entropy = Math.floor(estimateEntropy(secret));
  if (entropy < 120) {
    const message = `The secret has at most ${entropy} bits of entropy. Generate a random one.`;
    yield finding(entropy < 100 ? 'low_entropy' : 'modest_entropy', message);
  }
}

function* checkRsa(members: JwkMembers): Findings {
  const [modulus, exponent] = [integerOf(members.n), integerOf(members.e)];
  const bits = modulus.toString(2).length;
  if (modulus > 0n && bits < MIN_RSA_BITS) {
    yield finding('small_modulus', `The modulus has ${bits} bits. Use at least ${MIN_RSA_BITS}.`);
  }
  if (exponent > 0n && exponent < 65537n) {
    yield finding('small_exponent', `The exponent is ${exponent}. Use 65537.`);
  }
  if (lacksCrtMembers(members)) {
    yield finding('missing_crt', 'Add "p", "q", "dp", "dq" and "qi": many libraries need them.');
  }
}

function* checkCoordinates(members: JwkMembers): Findings {
  const size = CURVE_BYTES.get(members.crv ?? '');
  for (const name of ['x', 'y']) {
    const value = members[name];
    const length = typeof value === 'string' ? Buffer.from(value, 'base64url').length : size;
    if (size && length !== size) {
      yield finding(
        'coordinate_size',
        `"${name}" has ${length} bytes, and ${members.crv} takes ${size}.`,
      );
    }
  }
}

/** The size of the class of characters that a byte is from, with a name to count it once. */
function classOf(byte: number): [name: string, size: number] {
  const character = String.fromCharCode(byte);
  if (byte > 127) return ['high', 128];
  if (byte < 32 || byte === 127) return ['control', 33];
  if (/[a-z]/.test(character)) return ['lower', 26];
  if (/[A-Z]/.test(character)) return ['upper', 26];
  return /\d/.test(character) ? ['digit', 10] : ['symbol', 33];
}

/** A generous guess, in bits: it notices short and repetitive secrets, and knows no words. */
function estimateEntropy(secret: Uint8Array): number {
  const distinct = new Set(secret);
  if (distinct.size === 0) return 0;
  const classes = new Map([...distinct].map(classOf));
  const pool = [...classes.values()].reduce((sum, size) => sum + size);
  const repeats = secret.length - distinct.size;
  return distinct.size * Math.log2(pool) + repeats * Math.log2(distinct.size);
}
