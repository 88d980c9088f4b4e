import { criticalNames } from '../checkers/header-rules.js';
import { JoseError } from '../../common/errors.js';
import { joinHeaders, type JoseHeader } from '../../common/header.js';
import type { Jwk } from '../../keys/jwk.js';
import { JwkSet } from '../../keys/jwk-set.js';
import { issuingKey } from '../../keys/key-fit.js';
import { isCompressed } from './compression.js';
import type { EncryptionEngine } from './encryption-engine.js';
import type { Pairing, Pairings } from './pairings.js';

/** A recipient as the caller described it. */
export interface Addressee {
  keys: JwkSet;
  /** The call gave a key, and not a source whose keys change: those must be named by `kid`. */
  hasFixedKey: boolean;
  header: JoseHeader;
}

interface Recipient {
  key: Jwk;
  pairing: Pairing;
  header: JoseHeader;
}

interface Plan {
  engine: EncryptionEngine;
  protectedHeader: JoseHeader;
  recipients: [Recipient, ...Recipient[]];
}

const GENERATED = ['epk', 'iv', 'tag', 'p2s', 'p2c'];

/** Chooses each recipient's key and algorithms, and adds what the headers lack. */
export function planRecipients(
  pairings: Pairings,
  protectedHeader: JoseHeader,
  sharedHeader: JoseHeader,
  addressees: readonly Addressee[],
): Plan {
  const joined = addressees.map(({ header }) =>
    checkedHeader(protectedHeader, joinHeaders(sharedHeader, header)),
  );
  const [givenEnc, otherEnc] = new Set(joined.flatMap(({ enc }) => enc ?? []));
  if (otherEnc !== undefined) throw refused('All recipients must have the same "enc".');
  const isAlone = addressees.length === 1;
  let common: JoseHeader = {};

  const recipients = addressees.map(({ keys, hasFixedKey, header }, index): Recipient => {
    const { alg, enc, kid } = joined[index] as JoseHeader;
    const choices = pairings.matching(alg, givenEnc);
    const usable = isAlone ? choices : choices.filter((each) => each.alg.mode === 'wrap');
    if (usable.length === 0) {
      throw refused(`${choices[0]?.name} allows one recipient. Use an algorithm that wraps a key.`);
    }
    const named = kid !== undefined && keys.has(kid) ? keys.withId(kid) : keys.all;
    const { key, algorithm } = issuingKey(new JwkSet(named.map(publicHalf)), usable, 'encrypt');
    const added: JoseHeader = {
      alg: alg === undefined ? algorithm.name : undefined,
      enc: enc === undefined ? algorithm.enc.name : undefined,
      kid: kid === undefined && !(hasFixedKey && alg) ? kidOf(key, algorithm) : undefined,
    };
    // What holds for all recipients is protected; the rest goes in each one's own header.
    common = isAlone ? added : { enc: givenEnc === undefined ? added.enc : undefined };
    const own = isAlone ? {} : { ...added, enc: givenEnc === undefined ? undefined : added.enc };
    return { key, pairing: algorithm, header: joinHeaders(own, header) };
  }) as Plan['recipients'];

  const engine = commonEngine(recipients.map(({ pairing }) => pairing));
  return { engine, protectedHeader: joinHeaders(common, protectedHeader), recipients };
}

function checkedHeader(protectedHeader: JoseHeader, unprotectedHeader: JoseHeader): JoseHeader {
  const header = joinHeaders(protectedHeader, unprotectedHeader);
  criticalNames(protectedHeader, unprotectedHeader);
  isCompressed(protectedHeader, unprotectedHeader);
  const generated = GENERATED.find((name) => header[name] !== undefined);
  if (generated === undefined) return header;
  const cure = generated.startsWith('p2') ? "Set the builder's pbes2 option." : 'Leave it out.';
  throw refused(`The header parameter "${generated}" is written by the algorithm. ${cure}`);
}

function publicHalf(key: Jwk): Jwk {
  return key.isPrivate && key.kty !== 'oct' ? key.toPublic() : key;
}

/** A password's thumbprint would let it be guessed at one hash a try, around PBKDF2. */
function kidOf(key: Jwk, { name }: Pairing): string | undefined {
  return name.startsWith('PBES2') ? key.kid : key.id;
}

/** The recipients share one content key, so one engine must serve them all. */
function commonEngine(pairings: readonly Pairing[]): EncryptionEngine {
  const found = pairings.find(({ engine }) =>
    pairings.every(({ alg, enc }) => engine.supports(alg.name, enc.name)),
  );
  if (found) return found.engine;
  const names = [...new Set(pairings.map(({ name }) => name))].join(' and ');
  throw refused(`${names} cannot share a token: no engine has them all.`);
}

function refused(message: string): JoseError {
  return new JoseError('invalid_argument', message);
}
