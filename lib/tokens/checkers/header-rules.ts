import { JoseError } from '../../common/errors.js';
import type { JoseHeader } from '../../common/header.js';
import { ownMember, stringifyJson } from '../../common/json.js';
import { objectOf } from '../../common/options.js';
import { quote } from '../../common/text.js';

/** RFC 7515 and 7516 forbid listing their own parameters as critical. */
const REGISTERED = new Set(
  'alg enc zip jku jwk kid x5u x5c x5t x5t#S256 typ cty crit epk apu apv iv tag p2s p2c'.split(' '),
);

/** A header given to a builder, read as the JSON that it will be on the wire. */
export const headerOption = objectOf<JoseHeader>()
  .transform((header) => JSON.parse(stringifyJson({ ...header }, 'header')) as JoseHeader)
  .refine(
    ({ alg, enc, kid, typ, cty }) =>
      [alg, enc, kid, typ, cty].every((value) => value === undefined || typeof value === 'string'),
    'must have strings for alg, enc, kid, typ and cty.',
  )
  .default({});

/** Gives the names in `crit`, after the rules that bind both its writer and its reader. */
export function criticalNames(
  protectedHeader: JoseHeader,
  unprotectedHeader: JoseHeader | undefined,
): readonly string[] {
  if (unprotectedHeader?.crit !== undefined) {
    throw invalidHeader('"crit" must be in the protected header.');
  }
  const crit: unknown = protectedHeader.crit;
  if (crit === undefined) return [];
  if (!Array.isArray(crit) || crit.length === 0 || new Set(crit).size < crit.length) {
    throw invalidHeader('"crit" must be a non-empty list of distinct names.');
  }
  for (const name of crit as unknown[]) {
    if (typeof name !== 'string' || name === '' || REGISTERED.has(name)) {
      throw invalidHeader(`"crit" may not list ${quote(name)}.`);
    }
    if (ownMember(protectedHeader, name) === undefined) {
      throw invalidHeader(`"crit" lists ${quote(name)}, which is not in the protected header.`);
    }
  }
  return crit as string[];
}

export function invalidHeader(message: string): JoseError {
  return new JoseError('invalid_header', message);
}
