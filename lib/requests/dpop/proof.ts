import { LRUCache } from 'lru-cache';
import type { AllowList } from '../../common/allow-list.js';
import { JoseError } from '../../common/errors.js';
import { decodeHeader, isSameMediaType } from '../../common/header.js';
import { isObject } from '../../common/json.js';
import { checkTokenText, DEFAULT_LIMITS } from '../../common/limits.js';
import { quote } from '../../common/text.js';
import type { SignatureAlgorithm } from '../../tokens/jws/signature-algorithm.js';
import { decodeClaims, detach, signerOf, splitJwt } from '../../tokens/claims/compact-jwt.js';
import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';
import { Jwk } from '../../keys/jwk.js';
import { type JwkMembers, publicMembers, thumbprintOf } from '../../keys/jwk-members.js';
import { misfitOf } from '../../keys/key-fit.js';

const LIMITS = { ...DEFAULT_LIMITS, tokenSize: 8 * 1024 };
const MAX_JTI_LENGTH = 256;

export interface ProofClaims extends JwtClaims {
  jti: string;
  htm: string;
  htu: string;
  iat: number;
}

interface ProofKey {
  algorithm: SignatureAlgorithm;
  key: Jwk;
  jkt: string;
}

export function invalidProof(message: string): JoseError {
  return new JoseError('invalid_dpop_proof', `Bad DPoP proof: ${message}`);
}

/** Checks what a proof says of itself (RFC 9449, section 4.3, steps 2 to 7). */
export class ProofReader {
  /** A client sends the same header with every proof, and importing its key is the costly part. */
  readonly #keys = new LRUCache<string, ProofKey>({ max: 1000 });

  constructor(private readonly algorithms: AllowList<SignatureAlgorithm>) {}

  read(proof: string): { jkt: string; claims: ProofClaims } {
    try {
      checkTokenText(proof, LIMITS);
      const parts = splitJwt(proof, false);
      const known = this.#keys.get(parts.encodedHeader);
      const { algorithm, key, jkt } = known ?? this.#readHeader(parts.encodedHeader);
      signerOf(parts, [key], algorithm);
      if (!known) this.#keys.set(detach(parts.encodedHeader), { algorithm, key, jkt });
      return { jkt, claims: checkClaimTypes(decodeClaims(parts, LIMITS)) };
    } catch (error) {
      throw error instanceof JoseError ? invalidProof(error.message) : error;
    }
  }

  #readHeader(encoded: string): ProofKey {
    const { typ, alg, jwk, crit } = decodeHeader(encoded, LIMITS);
    if (!isSameMediaType(typ, 'dpop+jwt'))
      throw badHeader(`expected "typ" dpop+jwt, got ${quote(typ)}.`);
    const algorithm = this.algorithms.get(alg);
    if (crit !== undefined) throw badHeader('it has critical header parameters.');
    if (!isObject(jwk)) throw badHeader('its header has no "jwk".');
    const members = jwk as JwkMembers;
    const publicOnly = publicMembers({ ...members, key_ops: undefined });
    if (Object.keys(members).some((name) => !Object.hasOwn(publicOnly, name))) {
      throw badHeader('its "jwk" holds a private key.');
    }
    // WebCrypto exports a public key that it will not use with an empty list.
    const hasNoOperations = Array.isArray(members.key_ops) && members.key_ops.length === 0;
    const key = Jwk.fromMembers(hasNoOperations ? publicOnly : members);
    const misfit = misfitOf(key, algorithm, 'verify');
    if (misfit) throw badHeader(`${misfit}.`);
    return { algorithm, key, jkt: thumbprintOf(members) };
  }
}

function checkClaimTypes(claims: JwtClaims): ProofClaims {
  const missing = ['jti', 'htm', 'htu'].find(
    (name) => !claims[name] || typeof claims[name] !== 'string',
  );
  if (missing || !Number.isFinite(claims.iat)) {
    throw new JoseError('missing_claim', `"${missing ?? 'iat'}" is missing, or of the wrong type.`);
  }
  const checked = claims as ProofClaims;
  if (checked.jti.length > MAX_JTI_LENGTH) throw new JoseError('too_large', '"jti" is too long.');
  return checked;
}

function badHeader(message: string): JoseError {
  return new JoseError('invalid_header', message);
}
