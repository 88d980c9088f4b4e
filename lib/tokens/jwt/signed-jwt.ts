import type { JoseHeader } from '../../common/header.js';
import { cloneJson } from '../../common/json.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { askForKeys, type KeySource } from '../../keys/sources/key-source.js';
import type { Jwk } from '../../keys/jwk.js';
import type { JwkSet } from '../../keys/jwk-set.js';
import type { ParsedClaims } from '../claims/compact-jwt.js';
import type { TokenFacts } from '../revocation/revocation-check.js';
import type { JwtClaims } from '../claims/verified-jwt.js';

/** A token that is known to come from a key's holder, and whose claims are still to be checked. */
export interface SignedJwt {
  claims: JwtClaims;
  header: JoseHeader;
  key: Jwk;
  notes: TokenNotes;
}

/** What has been worked out about a token. All loads of a cached token share it. */
export interface TokenNotes extends Pick<ParsedClaims, 'rounded'> {
  facts: TokenFacts | undefined;
}

/** A `SignedJwt` in the cache. It holds for as long as the key source gives the same set. */
export interface KeptJwt extends SignedJwt {
  setIdentity: symbol;
  /** The claims whose values need copies of their own. */
  nestedClaims: string[];
}

export function keysOf(source: KeySource, kid: string | undefined): MaybePromise<JwkSet> {
  return source.peekKeys(kid) ?? askForKeys(source, kid);
}

/** `header` must be one that no caller gets: the tokens of a key share it. */
export function keep({ claims, key, notes }: SignedJwt, header: JoseHeader, keys: JwkSet): KeptJwt {
  const nestedClaims = Object.keys(claims).filter((name) => typeof claims[name] === 'object');
  return {
    claims: cloneJson(claims),
    header,
    key,
    notes,
    setIdentity: keys.identity,
    nestedClaims,
  };
}

/** A copy for one caller, or undefined if the keys have changed. */
export function reuse(kept: KeptJwt, keys: JwkSet): SignedJwt | undefined {
  if (keys.identity !== kept.setIdentity) return undefined;
  const claims = { ...kept.claims };
  for (const name of kept.nestedClaims) claims[name] = cloneJson(claims[name]);
  return { claims, header: cloneJson(kept.header), key: kept.key, notes: kept.notes };
}
