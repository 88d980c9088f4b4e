import { createHash, randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../common/clock.js';
import { SECOND } from '../../common/duration.js';
import { JwsBuilder } from '../../tokens/jws/jws-builder.js';
import { generateKeyFor } from '../../keys/generate.js';
import { Jwk } from '../../keys/jwk.js';
import type { JwkMembers } from '../../keys/jwk-members.js';
import type { SafeFetch, SafeRequest } from '../../net/safe/safe-fetch.js';

const MAX_REMEMBERED = 5000;
// Nonces are stored, and in AT Protocol any visitor can name the server that sends them.
const MAX_NONCE_LENGTH = 1024;

export async function generateDpopKey(): Promise<JwkMembers> {
  return (await generateKeyFor('ES256')).toJSON();
}

/** Sends requests with a fresh proof each (RFC 9449), and remembers the servers' nonces. */
export class DpopSender {
  readonly #builder = new JwsBuilder({ signatureAlgorithms: ['ES256'] });
  /** By key and origin, so that a nonce never links two sessions. */
  readonly #nonces = new LRUCache<string, string>({ max: MAX_REMEMBERED });
  readonly #keys = new LRUCache<string, Jwk>({ max: MAX_REMEMBERED });

  constructor(
    private readonly http: SafeFetch,
    private readonly clock: Clock,
  ) {}

  /** With no `key` the request goes as it is. `nonce` defaults to the origin's last. */
  async send(
    url: URL,
    request: SafeRequest,
    key: JwkMembers | undefined,
    { accessToken, nonce }: { accessToken?: string; nonce?: string },
  ): Promise<Response> {
    if (!key) return this.http.fetch(url, request);
    const { kty, crv, x, y } = key;
    const slot = `${String(x)} ${url.origin}`;
    const claims = {
      jti: randomUUID(),
      htm: request.method ?? 'GET',
      htu: url.origin + url.pathname,
      iat: Math.floor(this.clock.now() / SECOND),
      nonce: nonce ?? this.#nonces.get(slot),
      ath: accessToken && createHash('sha256').update(accessToken).digest('base64url'),
    };
    const protectedHeader = { typ: 'dpop+jwt', alg: 'ES256', jwk: { kty, crv, x, y } };
    const signatures = [{ key: this.#import(key), protectedHeader }];
    const headers = {
      ...request.headers,
      dpop: await this.#builder.create(claims, { signatures }),
    };
    const response = await this.http.fetch(url, { ...request, headers });
    const next = nonceOf(response);
    if (next) this.#nonces.set(slot, next);
    return response;
  }

  #import(members: JwkMembers): Jwk {
    const id = String(members.x);
    const key = this.#keys.get(id) ?? Jwk.fromMembers(members);
    this.#keys.set(id, key);
    return key;
  }
}

export function nonceOf({ headers }: Response): string | undefined {
  const nonce = headers.get('dpop-nonce');
  return nonce && nonce.length <= MAX_NONCE_LENGTH ? nonce : undefined;
}
