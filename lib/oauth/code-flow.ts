import { calculatePKCECodeChallenge } from 'oauth4webapi';
import { JoseError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { toList } from '../common/lists.js';
import { thumbprintOf } from '../keys/jwk-members.js';
import { type AddressPolicy, checkUrl } from '../net/safe/address-rules.js';
import type { PendingLogin, PendingLogins } from './pending-logins.js';
import type { TokenResponse } from './protocol/profile.js';
import { ServerConnection } from './protocol/server-connection.js';
import type { SessionManager } from './sessions/session-manager.js';
import { type NewSession, randomId, type SessionRecord } from './sessions/session-record.js';

/** How to send a browser off to log in. */
export interface LoginStart {
  /** Where to redirect it. */
  url: string;
  /** A `Set-Cookie` value to send with the redirect. It ties the login to this browser. */
  cookie: string;
}

/** A finished login. */
export interface LoginResult<Session> {
  /** The user's new session with the server. */
  session: Session;
  /** What was given to `authorize`. */
  appState: unknown;
  /** A `Set-Cookie` value that clears the login's cookie. */
  cookie: string;
}

/** The callback's URL, whole or from its path on, or its query. */
export type CallbackInput = string | URL | URLSearchParams;

/** The parsed body of a callback that came as a POST (`form_post`). */
export type CallbackForm = Readonly<Record<string, unknown>>;

/** @internal What no caller may add to an authorization request. */
export const OWN_PARAMETERS = [
  'client_id',
  'response_type',
  'redirect_uri',
  'scope',
  'state',
  'nonce',
  'code_challenge',
  'code_challenge_method',
  'dpop_jkt',
] as const;

/** Says whose session this is, or throws to refuse the tokens. */
type Identify = (
  response: TokenResponse,
  login: PendingLogin,
) => Promise<Pick<NewSession, 'id' | 'account'>>;

/** The authorization-code flow, with PKCE. */
export class CodeFlow {
  constructor(
    private readonly manager: SessionManager,
    private readonly logins: PendingLogins,
    private readonly policy: AddressPolicy,
  ) {}

  async begin(
    start: Omit<PendingLogin, 'verifier' | 'nonce'>,
    extra: Record<string, string>,
  ): Promise<LoginStart> {
    const { transport } = this.manager;
    const connection = await ServerConnection.open(transport, start);
    const { authorization_endpoint, pushed_authorization_request_endpoint } = connection.server;
    if (authorization_endpoint === undefined) throw lacks('authorization_endpoint');
    const url = checkUrl(authorization_endpoint, this.policy);
    const state = randomId();
    const nonce = start.scope?.split(' ').includes('openid') ? randomId() : undefined;
    const login = { ...start, verifier: randomId(), nonce };
    let parameters = await this.#parametersOf(login, state, extra);
    if (transport.profile.usesPar) {
      if (!pushed_authorization_request_endpoint) throw lacks('PAR endpoint. Set par: false');
      const request_uri = await connection.push(parameters);
      parameters = new URLSearchParams({ client_id: login.binding.clientId, request_uri });
    }
    for (const [name, value] of parameters) url.searchParams.append(name, value);
    const { dpopNonce } = connection;
    return { url: url.href, cookie: await this.logins.put(state, { ...login, dpopNonce }) };
  }

  async finish(
    input: CallbackInput | CallbackForm,
    cookies: string | undefined,
    identify: Identify,
  ): Promise<LoginResult<SessionRecord>> {
    const callback = queryOf(input);
    const { login, cookie } = await this.logins.take(callback.get('state'), cookies);
    const { binding, scope, appState } = login;
    const connection = await ServerConnection.open(this.manager.transport, login);
    const response = await connection.exchange(callback, login);
    const granted = {
      grant: 'authorization_code',
      binding,
      dpopNonce: connection.dpopNonce,
      scope,
      tokens: response.tokens,
    } as const;
    try {
      const session = this.manager.newRecord({ ...(await identify(response, login)), ...granted });
      const replaced = await this.manager.sessions.put(session);
      if (replaced) await this.manager.revoke(replaced);
      return { session, appState, cookie };
    } catch (error) {
      await this.manager.revoke(granted);
      throw error;
    }
  }

  async #parametersOf(
    { binding, redirectUri, verifier, scope, nonce }: PendingLogin,
    state: string,
    extra: Record<string, string>,
  ): Promise<URLSearchParams> {
    const { resources, usesPar } = this.manager.transport.profile;
    const own: Record<(typeof OWN_PARAMETERS)[number], string | undefined> = {
      client_id: binding.clientId,
      response_type: 'code',
      redirect_uri: redirectUri,
      scope,
      state,
      nonce,
      code_challenge: await calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
      // A pushed request binds the code to the key by its proof.
      dpop_jkt: binding.dpopKey && !usesPar ? thumbprintOf(binding.dpopKey) : undefined,
    };
    const parameters = new URLSearchParams(extra);
    for (const [name, value] of Object.entries(own)) if (value) parameters.set(name, value);
    for (const resource of resources) parameters.append('resource', resource);
    return parameters;
  }
}

function queryOf(input: CallbackInput | CallbackForm): URLSearchParams {
  if (isForm(input)) {
    const pairs = Object.entries(input).flatMap(([name, values]) =>
      toList(values).flatMap((value) => (typeof value === 'string' ? [[name, value]] : [])),
    );
    return new URLSearchParams(pairs);
  }
  const text = String(input);
  return new URLSearchParams(text.slice(text.indexOf('?') + 1).replace(/#.*/s, ''));
}

/** By tag, since `instanceof` fails for the URLs of another realm. */
function isForm(input: unknown): input is CallbackForm {
  return isObject(input) && !(Symbol.toStringTag in input);
}

function lacks(what: string): JoseError {
  return new JoseError('invalid_response', `The authorization server has no ${what}.`);
}
