import { z } from 'zod';
import { SECOND } from '../common/duration.js';
import { configError, JoseError } from '../common/errors.js';
import { optionsOf, parseOptions, type ShapeOf } from '../common/options.js';
import type { ServiceContext } from '../context/service-context.js';
import { storeKey } from '../store/store-key.js';
import { ClientCore } from './client-core.js';
import { scopeOption, surroundingsOf } from './client-options.js';
import type {
  CallbackForm,
  CallbackInput,
  CodeFlow,
  LoginResult,
  LoginStart,
} from './code-flow.js';
import { checkLoginAge, Tenants } from './id-token-checks.js';
import { SafeFetch } from '../net/safe/safe-fetch.js';
import {
  type OAuthClientOptions,
  type OAuthSettings,
  parametersOption,
  readOAuthOptions,
} from './oauth-options.js';
import { hasCode } from './oauth-error.js';
import { OAuthSession } from './oauth-session.js';
import { authenticationOf } from './protocol/client-authentication.js';
import { generateDpopKey } from './protocol/dpop-sender.js';
import type { Profile } from './protocol/profile.js';
import {
  discoverServer,
  ServerDirectory,
  type ServerMetadata,
} from './protocol/server-directory.js';
import { type Binding, randomId, type SessionRecord } from './sessions/session-record.js';

/** What one login may set. */
export interface AuthorizeOptions {
  /** What to ask for. Default: the client's `scope`. */
  scope?: string;
  /** Any JSON. It stays in the store, and comes back from `callback`. */
  appState?: unknown;
  /** Added to the client's `parameters`. */
  parameters?: Record<string, string>;
}

const scopeSchema = optionsOf({ scope: scopeOption.optional() });
const authorizeSchema = optionsOf({
  ...scopeSchema.shape,
  appState: z.unknown().optional(),
  parameters: parametersOption,
} satisfies ShapeOf<AuthorizeOptions>);

/**
 * An OAuth client of one authorization server, with PKCE, PAR and DPoP.
 *
 * @example
 * const client = new OAuthClient({ issuer, clientId, redirectUri, resource: 'https://api.example' });
 * const { url, cookie } = await client.authorize();
 * // Back at redirectUri:
 * const { session } = await client.callback(request.url, request.headers.cookie);
 * await session.fetch('/orders');
 */
export class OAuthClient {
  readonly #settings: OAuthSettings;
  readonly #context: ServiceContext;
  readonly #servers: ServerDirectory;
  readonly #tenants: Tenants | undefined;
  readonly #users: ClientCore;
  /** Apart from the users', so that no id that a user sends can name the client's own session. */
  readonly #own: ClientCore;

  constructor(options: OAuthClientOptions);
  /** @internal */
  constructor(options: OAuthClientOptions, outer?: ServiceContext);
  constructor(options: OAuthClientOptions, outer?: ServiceContext) {
    const settings = (this.#settings = readOAuthOptions(options, outer?.path ?? ''));
    const { context, environment, trace } = surroundingsOf(settings, outer);
    // Every host is named by the options, or by the one server that they name.
    const http = new SafeFetch({ ...settings, trace, trusts: () => true });
    this.#context = context;
    const { issuer, tenantId } = settings;
    const tenants = tenantId === undefined ? undefined : new Tenants(issuer, tenantId);
    this.#tenants = tenants;
    const isIssuer = (named: unknown): boolean => tenants?.isIssuer(named) ?? false;
    this.#servers = new ServerDirectory(environment.clock, (url) =>
      discoverServer(http, url, isIssuer),
    );
    const profile: Omit<Profile, 'namespace'> = {
      usesPar: settings.par,
      resources: settings.resource ?? [],
      tokenParameters: settings.tokenParameters,
      isIssuer,
      server: () => this.discover(),
      authentication: authenticationOf(settings, context),
      checkRefresh({ claims }, { account }) {
        if (account) tenants?.check(account);
        if (!claims || !account) return;
        if (claims.sub === account.sub && claims.iss === account.iss) return;
        throw new JoseError('invalid_response', 'The new ID token is of another user.');
      },
    };
    const coreOf = (kind: string): ClientCore => {
      const namespace = JSON.stringify([kind, settings.name, issuer, settings.clientId]);
      return new ClientCore({ ...profile, namespace }, http, environment, settings);
    };
    this.#users = coreOf('user');
    this.#own = coreOf('client');
  }

  /** The server's metadata. It is fetched when first needed, and kept for five minutes. */
  discover(): Promise<ServerMetadata> {
    return this.#servers.get(this.#settings.issuer);
  }

  /** Begins a login. Redirect the browser to `url`, and set `cookie`. */
  async authorize(options: AuthorizeOptions = {}): Promise<LoginStart> {
    const call = parseOptions(authorizeSchema, options, '', 'invalid_argument');
    const { flow, redirectUri } = this.#codeFlow();
    const { scope = this.#settings.scope, appState } = call;
    if (this.#tenants && !scope?.split(' ').includes('openid')) {
      throw new JoseError('invalid_argument', 'scope: must include openid, to check tenantId.');
    }
    const { responseMode, parameters: usual } = this.#settings;
    const parameters: Record<string, string> = {
      ...(responseMode && { response_mode: responseMode }),
      ...usual,
      ...call.parameters,
    };
    const login = {
      binding: await this.#newBinding(),
      redirectUri,
      scope,
      appState,
      authenticatedAfter: this.#earliestLogin(parameters.max_age),
      formPost: parameters.response_mode === 'form_post' || undefined,
    };
    return flow.begin(login, parameters);
  }

  /**
   * Ends a login. `url` is the request's URL, or with `form_post` its body. `cookies` is its
   * `Cookie` header.
   */
  async callback(
    url: CallbackInput | CallbackForm,
    cookies: string | undefined,
  ): Promise<LoginResult<OAuthSession>> {
    const result = await this.#codeFlow().flow.finish(url, cookies, async ({ claims }, login) => {
      const { authenticatedAfter } = login;
      this.#tenants?.check(claims);
      if (claims && authenticatedAfter !== undefined) checkLoginAge(claims, authenticatedAfter);
      return { id: randomId(), account: claims };
    });
    return { ...result, session: this.#sessionOf(result.session) };
  }

  /** The client's own session. All instances share its token, and it never needs a new login. */
  async clientCredentials(options: { scope?: string } = {}): Promise<OAuthSession> {
    const call = parseOptions(scopeSchema, options, '', 'invalid_argument');
    const { scope = this.#settings.scope } = call;
    const { manager } = this.#own;
    const id = this.#ownSessionId(scope);
    const usable = (refused?: string): Promise<SessionRecord> =>
      manager.usable(id, refused).catch(async (error) => {
        if (!hasCode(error, 'session_ended', 'unreadable_record')) throw error;
        // It starts out expired, so that its first token comes from a refresh, under the lock.
        const tokens = { accessToken: '', expiresAt: 0 };
        const binding = await this.#newBinding();
        const blank = { id, grant: 'client_credentials', binding, scope, tokens } as const;
        await manager.sessions.putIfAbsent(manager.newRecord(blank));
        return manager.usable(id);
      });
    const access = this.#own.accessTo(id, () => this.#settings.origins);
    return new OAuthSession(await usable(), { ...access, usable });
  }

  /** Finds a user's session by its `id`. Gives undefined once it has ended. */
  async getSession(id: string): Promise<OAuthSession | undefined> {
    const record = await this.#users.manager.sessions.get(id);
    return record && this.#sessionOf(record);
  }

  /** The sessions of users, oldest first. */
  async listSessions(): Promise<OAuthSession[]> {
    return (await this.#users.manager.sessions.list()).map((record) => this.#sessionOf(record));
  }

  /** Removes a session, and revokes it at the server. `revoked` tells whether that worked. */
  logout(id: string): Promise<{ revoked: boolean }> {
    return this.#users.manager.logout(id);
  }

  /** Removes a session without telling the server. */
  async removeSession(id: string): Promise<void> {
    await this.#users.manager.sessions.remove(id);
  }

  #codeFlow(): { flow: CodeFlow; redirectUri: string } {
    const { redirectUri } = this.#settings;
    if (redirectUri) return { flow: this.#users.codeFlow(redirectUri), redirectUri };
    throw configError(this.#context.at('redirectUri').path, 'is needed for a login.');
  }

  /** Counted from the request, so that time spent on the consent page does not count. */
  #earliestLogin(maxAge: string | undefined): number | undefined {
    if (!maxAge) return undefined;
    const { clock } = this.#context.environment;
    if (/^\d{1,15}$/.test(maxAge)) return clock.now() - Number(maxAge) * SECOND;
    throw new JoseError('invalid_argument', 'parameters.max_age: must be a number of seconds.');
  }

  /** Names all that decides what the token is good for. */
  #ownSessionId(scope = ''): string {
    const { resource = [], tokenParameters } = this.#settings;
    const extra = Object.entries(tokenParameters).sort().flat();
    const digest = extra.length > 0 ? [storeKey('parameters', ...extra)] : [];
    return JSON.stringify([scope, ...resource, ...digest]);
  }

  async #newBinding(): Promise<Binding> {
    const { issuer, clientId, dpop } = this.#settings;
    return { issuer, clientId, dpopKey: dpop ? await generateDpopKey() : undefined };
  }

  #sessionOf(record: SessionRecord): OAuthSession {
    const access = this.#users.accessTo(record.id, () => this.#settings.origins);
    return new OAuthSession(record, access);
  }
}
