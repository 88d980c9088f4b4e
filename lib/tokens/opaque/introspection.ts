import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { checkAudience, wrongIssuer } from '../checkers/registered-claims.js';
import { SECOND } from '../../common/duration.js';
import { JoseError, messageOf } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { DEFAULT_JWT_LIMITS } from '../../common/limits.js';
import { parseOptions } from '../../common/options.js';
import { quote } from '../../common/text.js';
import { type Lifecycle, ServiceContext } from '../../context/service-context.js';
import { traced } from '../../context/telemetry.js';
import { parseClaims } from '../claims/compact-jwt.js';
import type { JwtClaims } from '../claims/verified-jwt.js';
import { DocumentFetcher } from '../../keys/sources/remote/document-fetcher.js';
import {
  type IntrospectionOptions,
  introspectionSchema,
  type IntrospectionSettings,
} from './introspection-options.js';
import type { OpaqueLoaderOptions } from './opaque-loader.js';
import { presetResolvers, type TokenResolver } from './token-resolver.js';

/**
 * Options for `opaque.loaders` that ask an authorization server about each token (RFC 7662).
 *
 * @example
 * introspection({
 *   issuer: 'https://idp.example',
 *   clientId: 'orders-api',
 *   clientSecret: process.env.CLIENT_SECRET,
 *   audience: 'https://orders.example',
 * })
 */
export function introspection(options: IntrospectionOptions): OpaqueLoaderOptions {
  const settings = parseOptions(introspectionSchema, options, 'introspection');
  const create = (context: ServiceContext): TokenResolver =>
    context.adopt(new Introspector(settings, context));
  // For an app that calls this from a resolver of its own.
  let standalone: TokenResolver | undefined;
  const resolve: TokenResolver['resolve'] = (token) =>
    (standalone ??= create(ServiceContext.root())).resolve(token);
  presetResolvers.set(resolve, { issuer: settings.issuer, audiences: settings.audience, create });
  const { tokenFrom, rolesClaim, scopesClaim, timeout } = options;
  return {
    resolve,
    rolesClaim,
    scopesClaim,
    timeout,
    ...('tokenFrom' in options && { tokenFrom }),
  };
}

interface Answer {
  claims: JwtClaims;
  /** What the cache counts it as, in bytes. */
  size: number;
  askedAt: number;
}

/** Where servers say what a token is: RFC 7662's name, then those of Ory Hydra and Keycloak. */
const TYPE_MEMBERS = ['token_type', 'token_use', 'typ'];
const ACCESS_TYPE = /^(bearer|dpop|access([_ ]?token)?|at\+jwt)$/i;
const OTHER_TYPE = /refresh|offline|logout|^id([_ ]?token)?$/i;

class Introspector implements TokenResolver, Lifecycle {
  readonly #fetcher: DocumentFetcher;
  /** Good answers only, so that made-up tokens push none out. By hash, so that no token is kept. */
  readonly #cache: LRUCache<string, Answer>;
  readonly #inFlight = new Map<string, Promise<Answer | undefined>>();
  #endpoint: Promise<string> | undefined;

  constructor(
    private readonly settings: IntrospectionSettings,
    private readonly context: ServiceContext,
  ) {
    this.#fetcher = new DocumentFetcher(settings, context.environment.clock);
    this.#cache = new LRUCache({
      maxSize: settings.cacheBytes,
      sizeCalculation: ({ size }) => size,
    });
  }

  async start(): Promise<void> {}

  close(): Promise<void> {
    return this.#fetcher.close();
  }

  async resolve(token: string): Promise<JwtClaims | undefined> {
    const hash = createHash('sha256').update(token).digest('base64url');
    const kept = this.#cache.get(hash);
    const answer = kept && this.#isFresh(kept) ? kept : await this.#askOnce(hash, token);
    return answer?.claims;
  }

  #isFresh({ askedAt, claims: { exp } }: Answer): boolean {
    const now = this.context.environment.clock.now();
    const until = Math.min(askedAt + this.settings.cacheFor, (exp ?? Infinity) * SECOND);
    return askedAt <= now && now < until;
  }

  #askOnce(hash: string, token: string): Promise<Answer | undefined> {
    let pending = this.#inFlight.get(hash);
    if (!pending) {
      pending = this.#askAndKeep(hash, token).finally(() => this.#inFlight.delete(hash));
      this.#inFlight.set(hash, pending);
    }
    return pending;
  }

  async #askAndKeep(hash: string, token: string): Promise<Answer | undefined> {
    const { environment, name } = this.context;
    this.#cache.delete(hash);
    const answer = await traced(environment, 'introspect', name, () => this.#ask(token));
    if (answer.claims.active !== true) return undefined;
    checkAnswer(answer.claims, this.settings);
    if (this.#isFresh(answer)) this.#cache.set(hash, answer);
    return answer;
  }

  async #ask(token: string): Promise<Answer> {
    const { clientId, clientSecret, authMethod, url, issuer } = this.settings;
    const askedAt = this.context.environment.clock.now();
    const form = new URLSearchParams({ token, token_type_hint: 'access_token' });
    const headers: Record<string, string> = { accept: 'application/json' };
    if (authMethod === 'client_secret_basic') {
      const pair = [clientId, clientSecret].map(encodeURIComponent).join(':');
      headers.authorization = `Basic ${Buffer.from(pair).toString('base64')}`;
    } else {
      form.set('client_id', clientId);
      form.set('client_secret', clientSecret);
    }
    try {
      const request = { form, headers, home: url ?? issuer };
      const { body } = await this.#fetcher.fetch(url ?? (await this.#discover()), request);
      const { claims } = parseClaims(body, this.context.limits(DEFAULT_JWT_LIMITS));
      if (typeof claims.active !== 'boolean') throw new Error('The answer has no "active".');
      return { claims, size: 2 * body.length + 400, askedAt };
    } catch (error) {
      throw new JoseError('resolver_unavailable', `Introspection failed. ${messageOf(error)}`);
    }
  }

  #discover(): Promise<string> {
    const { issuer = '', allowHttp } = this.settings;
    return (this.#endpoint ??= this.#fetcher
      .discoverUrl(issuer, 'introspection_endpoint', allowHttp)
      .catch((error: unknown) => {
        this.#endpoint = undefined;
        throw error;
      }));
  }
}

/** `active` says only that the server issued the token, to someone and for something. */
function checkAnswer(claims: JwtClaims, settings: IntrospectionSettings): void {
  const { issuer, audience, requireTokenType } = settings;
  const types = TYPE_MEMBERS.map((name) => claims[name]).filter((type) => typeof type === 'string');
  const other = types.find((type) => OTHER_TYPE.test(type));
  if (other) throw new JoseError('invalid_claim', `It is no access token, but ${quote(other)}.`);
  if (requireTokenType && !types.some((type) => ACCESS_TYPE.test(type))) {
    throw new JoseError(
      'invalid_claim',
      'The server does not call it an access token, so it may be a refresh token. If the server never sends "token_type", set requireTokenType: false.',
    );
  }
  if (issuer && claims.iss !== undefined && claims.iss !== issuer)
    throw wrongIssuer([issuer], claims.iss);
  if (audience) checkAudience(claims.aud, audience);
  // The guard holds a token to its `cnf`. Without one, a bound token would pass as a Bearer token.
  if (!isObject(claims.cnf) && types.some((type) => type.toLowerCase() === 'dpop'))
    throw new JoseError('wrong_binding', 'The server calls the token bound, but gives no "cnf".');
}
