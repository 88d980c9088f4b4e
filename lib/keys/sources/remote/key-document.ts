import { JoseError } from '../../../common/errors.js';
import { isObject, tryParseJson } from '../../../common/json.js';
import { quote } from '../../../common/text.js';
import type { Jwk } from '../../jwk.js';
import { JwkSet, type SkippedKey } from '../../jwk-set.js';
import { keyError } from '../../key-error.js';
import { FetchError } from './document-fetcher.js';
import { standardMembers } from './standard-members.js';

/** Importing a key can hold the event loop for a millisecond. */
const MAX_ENTRIES = 2000;
const MAX_DESCRIBED = 10;

/** Reads a JWKS, a list of JWKs, one JWK or PEM, or a map from `kid` to certificate. */
export function readKeyDocument(url: string, body: string): JwkSet {
  if (body.trimStart().startsWith('-----BEGIN')) return readEntries([body]);
  const json = tryParseJson(body);
  const document = Array.isArray(json) && json.some(isObject) ? { keys: json } : json;
  if (!isObject(document)) throw new FetchError(url, 'the reply is not a JSON object');
  const list = 'kty' in document ? [document] : document.keys;
  if (Object.keys(Array.isArray(list) ? list : document).length > MAX_ENTRIES) {
    throw new FetchError(url, `the reply has more than ${MAX_ENTRIES} keys`);
  }
  if (Array.isArray(list)) return readEntries(list);
  const entries = Object.values(document);
  const keys = readEntries(
    entries.map((entry) => (isPem(entry) ? entry : null)),
    Object.keys(document),
  );
  if (keys.size > 0) return keys;
  const causes = entries.some(isPem) ? `. ${describeSkipped(keys).replace(/\.$/, '')}` : '';
  throw new FetchError(url, `the reply is neither a JWKS nor a map of certificates${causes}`);
}

/** An entry that gives no key is noted on the set, and does not spoil the others. */
export function readEntries(entries: readonly unknown[], kids: readonly string[] = []): JwkSet {
  const keys: Jwk[] = [];
  const skipped: SkippedKey[] = [];
  entries.forEach((entry, index) => {
    const kid = kids[index] ?? kidOf(entry);
    try {
      keys.push(readPublicKey(entry, kid));
    } catch (error) {
      if (!(error instanceof JoseError)) throw error;
      skipped.push({ position: index + 1, kid, cause: error.message });
    }
  });
  return JwkSet.withSkipped(keys, skipped);
}

/** Throws for a private or symmetric key too: anyone who can read it could sign with it. */
export function readPublicKey(entry: unknown, kid?: string): Jwk {
  if (!isObject(entry) && !isPem(entry)) throw keyError('It is neither a JWK nor PEM.');
  const [key] = JwkSet.read(isObject(entry) ? standardMembers(entry) : entry);
  if (!key || key.kty === 'none') throw keyError('It holds no key.');
  if (key.isPrivate) {
    throw keyError('It is a private key or a secret, so anyone who reads it could sign with it.');
  }
  return key.with({ kid });
}

/** Empty if nothing was skipped. */
export function describeSkipped({ skipped }: JwkSet): string {
  const lines = skipped.slice(0, MAX_DESCRIBED).map(({ position, kid, cause }) => {
    const name = kid === undefined ? '' : ` (kid ${quote(kid)})`;
    return `Entry ${position}${name} was skipped. ${cause}`;
  });
  const rest = skipped.length - lines.length;
  return [...lines, ...(rest > 0 ? [`${rest} more were skipped.`] : [])].join(' ');
}

function kidOf(entry: unknown): string | undefined {
  const kid = isObject(entry) ? entry.kid : undefined;
  return (typeof kid === 'string' && kid !== '') || Number.isSafeInteger(kid)
    ? String(kid)
    : undefined;
}

function isPem(value: unknown): value is string {
  return typeof value === 'string' && value.includes('-----BEGIN');
}
