import { z } from 'zod';
import { resolveAlgorithm } from '../common/allow-list.js';
import { type Clock, systemClock } from '../common/clock.js';
import { type Duration, HOUR } from '../common/duration.js';
import { configError } from '../common/errors.js';
import type { JoseHeader } from '../common/header.js';
import {
  clockOption,
  duration,
  optionsOf,
  parseOptions,
  type ShapeOf,
  text,
} from '../common/options.js';
import { SIGNATURE_ALGORITHMS } from '../tokens/jws/algorithms.js';
import { JwsBuilder } from '../tokens/jws/jws-builder.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { generateKeyFor } from '../keys/generate.js';
import type { Jwk } from '../keys/jwk.js';
import { JwkSet } from '../keys/jwk-set.js';
import { firebase } from '../providers/firebase.js';
import { certificateFor } from './certificate.js';
import { IssuerServer, type Outage } from './issuer-server.js';

/** The options of `TestIssuer.start`. */
export interface TestIssuerOptions {
  /** Stands in for this Firebase project: its issuer, audience, claims and key format. */
  firebaseProjectId?: string;
  /** Default: the server's own URL, where it serves OpenID metadata. */
  issuer?: string;
  /** Default: `test`. */
  audience?: string;
  /** Default: RS256. */
  algorithm?: string;
  /** What `keysUrl` serves. Default: `jwks`, or `certificates` for Firebase. */
  format?: 'jwks' | 'certificates';
  /** The `max-age` of its replies. Default: 1 h. */
  maxAge?: Duration;
  /** Dates its tokens. Default: the system's. */
  clock?: Clock;
}

const schema = optionsOf({
  firebaseProjectId: text.optional(),
  issuer: text.optional(),
  audience: text.optional(),
  algorithm: text.default('RS256'),
  format: z.enum(['jwks', 'certificates']).optional(),
  maxAge: duration().default(HOUR),
  clock: clockOption.default(() => systemClock),
} satisfies ShapeOf<TestIssuerOptions>);

/**
 * An identity provider on loopback, for tests. It mints tokens, rotates its keys and goes down on
 * command.
 *
 * @example
 * const issuer = await TestIssuer.start({ firebaseProjectId: 'demo' });
 * JoseModule.forRoot({ jwt: { loaders: { firebase: issuer.loader() } }, guard: { global: true } });
 * const token = await issuer.mint({ sub: 'user-1' });
 */
export class TestIssuer {
  readonly #settings: z.output<typeof schema>;
  readonly #server: IssuerServer;
  readonly #builder: JwsBuilder;
  #signingKey: Jwk;
  #published: JwkSet;
  #url = '';

  private constructor(settings: z.output<typeof schema>, key: Jwk) {
    this.#settings = settings;
    this.#signingKey = key;
    this.#published = new JwkSet([key]);
    this.#builder = new JwsBuilder({ signatureAlgorithms: [settings.algorithm] });
    const cacheControl = `public, max-age=${Math.floor(settings.maxAge / 1000)}`;
    this.#server = new IssuerServer((path) => this.#documentAt(path), cacheControl);
  }

  /** Makes a key, and listens on a free port. */
  static async start(options: TestIssuerOptions = {}): Promise<TestIssuer> {
    const settings = parseOptions(schema, options, 'TestIssuer');
    if (
      resolveAlgorithm(
        SIGNATURE_ALGORITHMS,
        settings.algorithm,
        'TestIssuer.algorithm',
      ).keyTypes.includes('oct')
    ) {
      throw configError(
        'TestIssuer.algorithm',
        'must be asymmetric, since its keys are published.',
      );
    }
    const issuer = new TestIssuer(settings, await generateKeyFor(settings.algorithm));
    issuer.#url = await issuer.#server.listen();
    return issuer;
  }

  /** The `iss` of its tokens. */
  get issuer(): string {
    const { issuer, firebaseProjectId: project } = this.#settings;
    return issuer ?? (project ? `https://securetoken.google.com/${project}` : this.#url);
  }

  /** The `aud` of its tokens. */
  get audience(): string {
    return this.#settings.audience ?? this.#settings.firebaseProjectId ?? 'test';
  }

  /** Where it publishes its keys. */
  get keysUrl(): string {
    const { firebaseProjectId, format = firebaseProjectId ? 'certificates' : 'jwks' } =
      this.#settings;
    return `${this.#url}/${format}.json`;
  }

  /** The `kid` of the key that signs now. */
  get kid(): string {
    return this.#signingKey.id;
  }

  /** How many requests the server has had. */
  get requestCount(): number {
    return this.#server.requestCount;
  }

  /** Options for a loader that accepts this issuer's tokens. */
  loader(overrides: Partial<JwtLoaderOptions> = {}): JwtLoaderOptions {
    const { firebaseProjectId: projectId, algorithm } = this.#settings;
    const { issuer, audience, keysUrl: url } = this;
    const options = {
      keys: { url },
      signatureAlgorithms: [algorithm],
      issuer,
      audience,
      ...overrides,
    };
    return projectId ? firebase({ projectId, ...options }) : options;
  }

  /** A token good for an hour. Any claim or header parameter can be replaced, or removed with `undefined`. */
  mint(claims: object = {}, header: JoseHeader = {}): Promise<string> {
    const { algorithm: alg, firebaseProjectId, clock } = this.#settings;
    const iat = Math.floor(clock.now() / 1000);
    const firebaseClaims = firebaseProjectId && {
      auth_time: iat,
      firebase: { sign_in_provider: 'custom', identities: {} },
    };
    const payload = {
      iss: this.issuer,
      aud: this.audience,
      sub: 'test-user',
      iat,
      exp: iat + 3600,
      ...firebaseClaims,
      ...claims,
    };
    const protectedHeader = { alg, typ: 'JWT', kid: this.kid, ...header };
    return this.#builder.create(payload, {
      signatures: [{ key: this.#signingKey, protectedHeader }],
    });
  }

  /** Publishes a new key and signs with it at once. Earlier keys stay until they are withdrawn. */
  async rotate(): Promise<string> {
    this.#signingKey = await generateKeyFor(this.#settings.algorithm);
    this.#published = this.#published.with(this.#signingKey);
    return this.kid;
  }

  /** Stops publishing a key. */
  withdraw(kid: string): void {
    this.#published = this.#published.without(kid);
  }

  /** Fails every request in this way, until `comeBack`. Default: `error`. */
  goDown(outage: Outage = 'error'): void {
    this.#server.outage = outage;
  }

  /** Ends an outage. */
  comeBack(): void {
    this.#server.outage = undefined;
  }

  /** Stops the server. */
  close(): Promise<void> {
    return this.#server.close();
  }

  #documentAt(path: string): object | undefined {
    const keys = this.#published.toPublic();
    if (path === '/jwks.json') return keys;
    if (path === '/certificates.json') {
      return Object.fromEntries(keys.all.map((key) => [key.id, certificateFor(key.toKeyObject())]));
    }
    if (path !== '/.well-known/openid-configuration') return undefined;
    return { issuer: this.issuer, jwks_uri: `${this.#url}/jwks.json` };
  }
}
