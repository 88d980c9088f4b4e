import { z } from 'zod';
import type { Clock } from '../common/clock.js';
import { JoseError } from '../common/errors.js';
import { cloneJson } from '../common/json.js';
import { optionsOf, parseOptions, type ShapeOf } from '../common/options.js';
import { quote } from '../common/text.js';
import { asKeysOutage } from '../keys/sources/key-source.js';
import type { ServiceContext } from '../context/service-context.js';
import type { JwkMembers } from '../keys/jwk-members.js';
import { ClientCore } from '../oauth/client-core.js';
import { surroundingsOf } from '../oauth/client-options.js';
import type { CallbackInput, CodeFlow, LoginResult, LoginStart } from '../oauth/code-flow.js';
import type { PendingLogin } from '../oauth/pending-logins.js';
import { ClientAssertions } from '../oauth/protocol/client-assertions.js';
import { generateDpopKey } from '../oauth/protocol/dpop-sender.js';
import type { TokenResponse } from '../oauth/protocol/profile.js';
import type { NewSession, SessionRecord } from '../oauth/sessions/session-record.js';
import { type AtprotoClientOptions, atprotoClientSchema, atprotoScope } from './atproto-options.js';
import { atprotoProfile, checkTokens } from './atproto-profile.js';
import { AtprotoResolver } from './atproto-resolver.js';
import { accountOf, AtprotoSession } from './atproto-session.js';
import { type ClientMetadata, describeClient } from './client-metadata.js';
import { isDid, parseIdentifier } from './discovery/identifiers.js';
import { fetchIssuerOf } from './discovery/server-checks.js';

/** What one login may set. */
export interface AtprotoAuthorizeOptions {
  /** A part of the client's scope. Default: all of it. */
  scope?: string;
  /** Any JSON. It stays in the store, and comes back from `callback`. */
  appState?: unknown;
  /** What the server shows first: `'create'` is its sign-up page. Default: the server's choice. */
  prompt?: 'login' | 'consent' | 'select_account' | 'create' | 'none';
}

const authorizeSchema = optionsOf({
  scope: atprotoScope.optional(),
  appState: z.unknown().optional(),
  prompt: z.enum(['login', 'consent', 'select_account', 'create', 'none']).optional(),
} satisfies ShapeOf<AtprotoAuthorizeOptions>);

/**
 * Signs people in with AT Protocol, and holds one session for each DID.
 *
 * @example
 * const client = new AtprotoClient({ redirectUri: 'http://127.0.0.1:3000/callback' });
 * const { url, cookie } = await client.authorize('@alice.bsky.social');
 * // Back at redirectUri:
 * const { session } = await client.callback(request.url, request.headers.cookie);
 */
export class AtprotoClient {
  /** The URL of the client's metadata, or the id of a loopback client. */
  readonly clientId: string;
  /** Looks up handles and DIDs with this client's options. */
  readonly resolver: AtprotoResolver;
  readonly #settings: z.output<typeof atprotoClientSchema>;
  readonly #metadata: ClientMetadata;
  readonly #assertions: ClientAssertions | undefined;
  readonly #clock: Clock;
  readonly #core: ClientCore;
  readonly #flow: CodeFlow;

  constructor(options: AtprotoClientOptions);
  /** @internal */
  constructor(options: AtprotoClientOptions, outer?: ServiceContext);
  constructor(options: AtprotoClientOptions, outer?: ServiceContext) {
    const path = outer?.path ?? '';
    const settings = (this.#settings = parseOptions(atprotoClientSchema, options, path));
    this.#metadata = describeClient(settings, path);
    this.clientId = this.#metadata.client_id;
    const { context, environment, trace } = surroundingsOf(settings, outer);
    const clock = (this.#clock = environment.clock);
    const { keys } = settings;
    this.#assertions = keys ? new ClientAssertions(keys, ['ES256'], context.at('keys')) : undefined;
    this.resolver = new AtprotoResolver({}, { settings: { ...settings, clock, trace }, path });
    const profile = atprotoProfile(
      { name: settings.name, clientId: this.clientId },
      this.resolver,
      this.#assertions,
    );
    this.#core = new ClientCore(profile, this.resolver.http, environment, settings);
    this.#flow = this.#core.codeFlow(settings.redirectUri);
  }

  /** The document to serve at `clientId`. */
  async metadata(): Promise<ClientMetadata> {
    const hasInlineKeys = this.#assertions && !this.#settings.jwksUri;
    return { ...cloneJson(this.#metadata), ...(hasInlineKeys ? { jwks: await this.jwks() } : {}) };
  }

  /** The public keys, to serve at `jwksUri`. */
  async jwks(): Promise<{ keys: JwkMembers[] }> {
    const keys = await this.#assertions?.keys.getKeys().catch(asKeysOutage);
    return keys?.toPublic().toJSON() ?? { keys: [] };
  }

  /**
   * Begins a login for a handle, a profile URL, a DID or a server's URL. Redirect the browser to
   * `url`, and set `cookie`.
   */
  async authorize(identifier: string, options: AtprotoAuthorizeOptions = {}): Promise<LoginStart> {
    const call = parseOptions(authorizeSchema, options, '', 'invalid_argument');
    const { redirectUri, allowLoopback, loginTimeout, sessionLifetime } = this.#settings;
    const { scope = this.#settings.scope, appState, prompt } = call;
    const { kind, value } = parseIdentifier(identifier, allowLoopback);
    const account = kind === 'server' ? undefined : await this.resolver.discover(value);
    const issuer = account?.issuer ?? (await fetchIssuerOf(value, this.resolver.http, true));
    await this.resolver.servers.get(issuer);
    // The server ties the session to this key, so it must stay published to the end.
    const key = await this.#assertions?.activeKey(
      this.#clock.now() + loginTimeout + sessionLifetime,
    );
    const dpopKey = await generateDpopKey();
    const binding = { issuer, clientId: this.clientId, kid: key?.id, dpopKey };
    const login = { binding, redirectUri, scope, subject: account?.did, appState };
    return this.#flow.begin(login, {
      ...(account && { login_hint: value }),
      ...(prompt && { prompt }),
    });
  }

  /** Ends a login, in place of any earlier one of the account. `cookies` is the `Cookie` header. */
  async callback(
    url: CallbackInput,
    cookies: string | undefined,
  ): Promise<LoginResult<AtprotoSession>> {
    const result = await this.#flow.finish(url, cookies, (...reply) => this.#identify(...reply));
    return { ...result, session: this.#sessionOf(result.session) };
  }

  /** Finds an account's session. Gives undefined once it has ended. */
  async getSession(did: string): Promise<AtprotoSession | undefined> {
    const record = await this.#core.manager.sessions.get(did);
    return record && this.#sessionOf(record);
  }

  /** Every account's session, oldest first. */
  async listSessions(): Promise<AtprotoSession[]> {
    return (await this.#core.manager.sessions.list()).map((record) => this.#sessionOf(record));
  }

  /** Removes a session, and revokes it at the server. `revoked` tells whether that worked. */
  logout(did: string): Promise<{ revoked: boolean }> {
    return this.#core.manager.logout(did);
  }

  /** Removes a session without telling the server. */
  async removeSession(did: string): Promise<void> {
    await this.#core.manager.sessions.remove(did);
  }

  /** Any server can put any DID in `sub`. It counts only if the DID leads back to that server. */
  async #identify(
    response: TokenResponse,
    { subject, binding }: PendingLogin,
  ): Promise<Pick<NewSession, 'id' | 'account'>> {
    const { sub } = response;
    if (!isDid(sub, this.#settings.allowLoopback)) {
      throw new JoseError('invalid_response', `The tokens are for ${quote(sub)}, which is no DID.`);
    }
    checkTokens(response, subject ?? sub);
    const { handle, pds, issuer } = await this.resolver.discover(sub);
    if (issuer === binding.issuer) return { id: sub, account: { handle, pds } };
    throw new JoseError(
      'wrong_issuer',
      `${quote(binding.issuer)} cannot speak for ${sub}, whose server is ${quote(issuer)}.`,
    );
  }

  #sessionOf(record: SessionRecord): AtprotoSession {
    const access = this.#core.accessTo(record.id, (current) => [accountOf(current).pds]);
    return new AtprotoSession(record, access);
  }
}
