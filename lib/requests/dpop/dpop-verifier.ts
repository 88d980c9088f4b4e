import { createHash } from 'node:crypto';
import { z } from 'zod';
import { checkExpiry, checkInPast } from '../../tokens/checkers/registered-claims.js';
import { AllowList } from '../../common/allow-list.js';
import { type Clock, systemClock } from '../../common/clock.js';
import { describeDuration } from '../../common/duration.js';
import { configError, JoseError, messageOf } from '../../common/errors.js';
import { parseOptions } from '../../common/options.js';
import { type HttpRequest, HttpRequestView, type RequestView } from '../../common/request-view.js';
import { asStoreOutage } from '../../common/store-outage.js';
import { quote } from '../../common/text.js';
import { SIGNATURE_ALGORITHMS } from '../../tokens/jws/algorithms.js';
import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';
import { RecordFormat } from '../../store/record-format.js';
import { storeKey } from '../../store/store-key.js';
import { dpopSchema, type DpopSettings, type DpopVerifierOptions } from './dpop-options.js';
import { Nonces } from './nonces.js';
import { invalidProof, type ProofClaims, ProofReader } from './proof.js';

/** A proof that passed every check. */
export interface DpopProof {
  /** The thumbprint of the client's key: what `cnf.jkt` holds. */
  jkt: string;
  /** The proof's own claims, such as `htm` and `htu`. */
  claims: JwtClaims;
}

const REPLAY_MARK = new RecordFormat(1, z.object({})).write({});

/**
 * The marks that a request has made, so that checking it twice is not taken for a replay. All
 * verifiers share it, since the guard and a strategy may each check one request with their own.
 */
const marksByRequest = new WeakMap<object, Map<string, Promise<boolean>>>();

/**
 * Checks DPoP proofs (RFC 9449). The guard uses it for you; call it at a route that issues tokens.
 *
 * @example
 * const proof = await this.dpop.verify(request);
 * return this.tokens.create({ sub }, { bindTo: proof });
 */
export class DpopVerifier {
  /** @internal */
  readonly algorithmNames: readonly string[];
  readonly #settings: DpopSettings;
  readonly #clock: Clock;
  readonly #reader: ProofReader;
  readonly #nonces: Nonces | undefined;

  constructor(options: DpopVerifierOptions) {
    const settings = (this.#settings = parseOptions(dpopSchema, options, 'dpop'));
    const algorithms = new AllowList(SIGNATURE_ALGORITHMS, settings.algorithms, 'dpop.algorithms');
    if (
      algorithms.all.some(({ keyTypes }) => keyTypes.includes('oct') || keyTypes.includes('none'))
    ) {
      throw configError('dpop.algorithms', 'may list only asymmetric algorithms.');
    }
    this.algorithmNames = algorithms.all.map(({ name }) => name);
    this.#clock = settings.clock ?? systemClock;
    this.#reader = new ProofReader(algorithms);
    this.#nonces = settings.nonce && new Nonces(settings.nonce.secret, settings.nonce.lifetime);
  }

  /** Checks the proof of a request that carries no access token, and uses it up. */
  async verify(request: HttpRequest): Promise<DpopProof> {
    return this.check(new HttpRequestView(request));
  }

  /** The value for a `DPoP-Nonce` header, if nonces are on. */
  nonce(): string | undefined {
    return this.#nonces?.current(this.#clock.now());
  }

  /** @internal `bound` is a verified access token, and the key that it names. */
  async check(request: RequestView, bound?: { token: string; jkt: string }): Promise<DpopProof> {
    const [proof, ...others] = request.header('dpop');
    if (proof === undefined) throw invalidProof('the request has no DPoP header.');
    // Node joins repeated headers with commas.
    if (others.length > 0 || proof.includes(','))
      throw invalidProof('the request has several DPoP headers.');
    const { jkt, claims } = this.#reader.read(proof);
    const now = this.#clock.now();
    this.#checkTarget(claims, request);
    if (bound) checkBinding(claims, jkt, bound);
    if (this.#nonces && !this.#nonces.accepts(claims.nonce, now)) {
      throw new JoseError('use_dpop_nonce', 'The DPoP proof lacks a current server nonce.');
    }
    this.#checkTime(claims, now);
    await this.#useUp(request.native, storeKey('dpop', jkt, claims.jti), claims.iat * 1000 - now);
    return { jkt, claims };
  }

  #checkTarget({ htm, htu }: ProofClaims, request: RequestView): void {
    const { method, url = '' } = request;
    if (htm !== method) throw invalidProof(`expected "htm" ${quote(method)}, got ${quote(htm)}.`);
    const origins =
      url.startsWith('/') && !hasDotSegments(url)
        ? (this.#settings.origin ?? [request.origin()])
        : [];
    const expected = origins.map((origin) => origin && normalizeTarget(origin + url));
    const actual = normalizeTarget(htu);
    if (actual !== undefined && expected.includes(actual)) return;
    throw invalidProof(
      `expected "htu" ${quote(expected[0])}, got ${quote(actual)}. Behind a proxy, set dpop.origin.`,
    );
  }

  #checkTime({ iat, exp, nbf }: ProofClaims, now: number): void {
    const { maxAge } = this.#settings;
    const age = now - iat * 1000;
    if (Math.abs(age) > maxAge) {
      throw invalidProof(
        `"iat" is ${describeDuration(Math.abs(age))} in the ${age > 0 ? 'past' : 'future'}.`,
      );
    }
    try {
      if (exp !== undefined) checkExpiry(exp, now, maxAge);
      if (nbf !== undefined) checkInPast('nbf', nbf, now, maxAge);
    } catch (error) {
      throw invalidProof(messageOf(error));
    }
  }

  async #useUp(request: object, key: string, issuedInMs: number): Promise<void> {
    const { store, maxAge } = this.#settings;
    // Twice the window, for instances whose clocks are behind this one's.
    const ttlMs = Math.ceil(issuedInMs + 2 * maxAge);
    const marks = marksByRequest.get(request) ?? new Map<string, Promise<boolean>>();
    const isFirstUse = marks.get(key) ?? store.add(key, REPLAY_MARK, ttlMs).catch(asStoreOutage);
    marksByRequest.set(request, marks.set(key, isFirstUse));
    if (!(await isFirstUse)) throw invalidProof('it has been used before.');
  }
}

function checkBinding(
  { ath }: ProofClaims,
  jkt: string,
  bound: { token: string; jkt: string },
): void {
  if (ath !== createHash('sha256').update(bound.token).digest('base64url')) {
    throw invalidProof('"ath" is not the hash of this access token.');
  }
  if (jkt !== bound.jkt) {
    const message = `The token is bound to another key: expected ${quote(bound.jkt)}, got ${quote(jkt)}.`;
    throw new JoseError('wrong_binding', message);
  }
}

/** A URL as `htu` compares it: normalized by RFC 3986, with no query or fragment. */
function normalizeTarget(url: string): string | undefined {
  if (!URL.canParse(url)) return undefined;
  const { protocol, origin, pathname, username, password } = new URL(url);
  if ((protocol !== 'https:' && protocol !== 'http:') || username || password) return undefined;
  return origin + pathname.replace(/%[\da-f]{2}/gi, normalizeEscape);
}

function normalizeEscape(escape: string): string {
  const character = String.fromCharCode(parseInt(escape.slice(1), 16));
  return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
}

/** Whether URL parsing would turn this path into another one than the router saw. */
function hasDotSegments(path: string): boolean {
  return /\\|\/(?:\.|%2e){1,2}(?:\/|$)/i.test(path.split('?', 1)[0] ?? '');
}
