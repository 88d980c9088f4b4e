import { createHash, randomUUID } from 'node:crypto';
import { type Jwk, JwtBuilder, JwtLoader } from 'nestjs-jose';
import { SIGNATURE_ALGORITHMS } from '../../lib/tokens/jws/algorithms.js';
import { b64, newKey, TestClock } from './helpers.js';

export const ISSUER = 'https://issuer.test';
export const AUDIENCE = 'api';

export const partOf = (token: string, index: number) =>
  JSON.parse(Buffer.from(token.split('.')[index], 'base64url').toString());

/** Signs the text as it is, right or wrong. */
export async function signText(input: string, key: Jwk, alg: string) {
  const signature = await SIGNATURE_ALGORITHMS.builtIn.get(alg)!.sign(Buffer.from(input), key);
  return `${input}.${Buffer.from(signature).toString('base64url')}`;
}

/** A key, a clock, and builders, loaders and hand-made tokens that agree with them. */
export function tokenKit(alg = 'ES256', members: object = {}) {
  const key = newKey(alg, members);
  const clock = new TestClock(1_800_000_000_000);
  const shared = { keys: key, issuer: ISSUER, audience: AUDIENCE };
  const loaderOptions = { ...shared, signatureAlgorithms: [alg] };
  const builderOptions = { ...shared, algorithm: alg };
  const claims = (extra: object = {}) => ({
    iss: ISSUER,
    aud: AUDIENCE,
    sub: 'u1',
    exp: clock.seconds + 60,
    ...extra,
  });
  return {
    key,
    clock,
    claims,
    loaderOptions,
    builderOptions,
    loader: (options: object = {}) => new JwtLoader({ ...loaderOptions, clock, ...options }),
    builder: (options: object = {}) => new JwtBuilder({ ...builderOptions, clock, ...options }),
    mint: (extra: object = {}, header: object = {}, signer = key) =>
      signText(`${b64({ alg, ...header })}.${b64(claims(extra))}`, signer, alg),
  };
}

/** A client's DPoP key, and proofs in which any part can be replaced. */
export function dpopClient(clock: { now(): number }) {
  const key = newKey('ES256');
  return {
    key,
    jkt: key.id,
    proof(
      htm: string,
      htu: string,
      token?: string,
      { claims = {}, header = {}, signer = key }: any = {},
    ) {
      const ath = token && createHash('sha256').update(token).digest('base64url');
      const head = { typ: 'dpop+jwt', alg: 'ES256', jwk: key.toPublic(), ...header };
      const body = {
        jti: randomUUID(),
        htm,
        htu,
        iat: Math.floor(clock.now() / 1000),
        ath,
        ...claims,
      };
      return signText(
        `${b64(head)}.${b64(body)}`,
        signer,
        head.alg === 'none' ? 'ES256' : head.alg,
      );
    },
  };
}
