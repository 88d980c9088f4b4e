import * as oauth from 'oauth4webapi';
import { type Clock, systemClock } from '../../common/clock.js';
import { SECOND } from '../../common/duration.js';
import { JoseError } from '../../common/errors.js';
import { isObject, tryParseJson } from '../../common/json.js';
import { quote } from '../../common/text.js';
import type { Binding, Contact, Tokens } from '../sessions/session-record.js';
import { asksForNonce, parseDocument } from './responses.js';
import { OAuthError } from '../oauth-error.js';
import { type DpopSender, nonceOf } from './dpop-sender.js';
import { checked, refusalOf, secretsOf } from './failures.js';
import type { Profile, TokenResponse } from './profile.js';
import type { ServerMetadata } from './server-directory.js';

export interface Transport {
  readonly profile: Profile;
  readonly sender: DpopSender;
  readonly clock: Clock;
}

type RequestOptions = oauth.TokenEndpointRequestOptions;
type Caller = [oauth.AuthorizationServer, oauth.Client, oauth.ClientAuth];
type Send = (caller: Caller, options: RequestOptions) => Promise<Response>;

const REFRESH_MARGIN = 30 * SECOND;

/** The calls that one login or session makes to its authorization server. */
export class ServerConnection {
  /** The last that this server sent. An API's is another, even on the same origin. */
  dpopNonce: string | undefined;
  /** Set even if the reply that it came in is refused: the server has spent the old one. */
  issuedRefreshToken: string | undefined;
  readonly #client: oauth.Client;
  readonly #tokenParameters: string[][];

  private constructor(
    private readonly transport: Transport,
    private readonly binding: Binding,
    readonly server: ServerMetadata,
  ) {
    const { clock, profile } = transport;
    const skew = Math.round((clock.now() - systemClock.now()) / SECOND);
    this.#client = { client_id: binding.clientId, [oauth.clockSkew]: skew };
    this.#tokenParameters = [
      ...profile.resources.map((resource) => ['resource', resource]),
      ...Object.entries(profile.tokenParameters ?? {}),
    ];
  }

  static async open(transport: Transport, contact: Contact): Promise<ServerConnection> {
    const server = await transport.profile.server(contact.binding.issuer);
    const connection = new ServerConnection(transport, contact.binding, server);
    connection.dpopNonce = contact.dpopNonce;
    return connection;
  }

  /** Pushes an authorization request (RFC 9126), and gives its `request_uri`. */
  async push(parameters: URLSearchParams): Promise<string> {
    const endpoint = this.server.pushed_authorization_request_endpoint;
    const response = await this.#call(endpoint, (caller, options) =>
      oauth.pushedAuthorizationRequest(...caller, parameters, options),
    );
    const pushed = await checked(() =>
      oauth.processPushedAuthorizationResponse(this.#serverAs(), this.#client, response),
    );
    return pushed.request_uri;
  }

  /** Checks a callback whose `state` is known to be right, and trades its code for tokens. */
  async exchange(
    callback: URLSearchParams,
    login: { redirectUri: string; verifier: string; nonce?: string },
  ): Promise<TokenResponse> {
    const server = this.#serverAs(callback.get('iss'));
    checkIssuer(callback.get('iss'), server);
    const error = callback.get('error');
    if (error) throw new OAuthError(error, callback.get('error_description') ?? undefined);
    const valid = await checked(() =>
      oauth.validateAuthResponse(server, this.#client, callback, oauth.skipStateCheck),
    );
    const { redirectUri, verifier, nonce: expectedNonce } = login;
    return this.#grant(
      (caller, options) =>
        oauth.authorizationCodeGrantRequest(...caller, valid, redirectUri, verifier, options),
      (...reply) => oauth.processAuthorizationCodeResponse(...reply, { expectedNonce }),
    );
  }

  refresh(refreshToken: string): Promise<TokenResponse> {
    return this.#grant(
      (caller, options) => oauth.refreshTokenGrantRequest(...caller, refreshToken, options),
      oauth.processRefreshTokenResponse,
    );
  }

  clientCredentials(scope: string | undefined): Promise<TokenResponse> {
    const parameters = [...this.#tokenParameters, ...(scope ? [['scope', scope]] : [])];
    return this.#grant(
      (caller, options) => oauth.clientCredentialsGrantRequest(...caller, parameters, options),
      oauth.processClientCredentialsResponse,
    );
  }

  /** Tells whether the server has an endpoint for it (RFC 7009). */
  async revoke({ refreshToken, accessToken }: Tokens): Promise<boolean> {
    if (this.server.revocation_endpoint === undefined) return false;
    const token = refreshToken ?? accessToken;
    await this.#call(this.server.revocation_endpoint, (caller, options) =>
      oauth.revocationRequest(...caller, token, options),
    );
    return true;
  }

  /** The metadata under the name that a reply gives the server, if that is one of its names. */
  #serverAs(named?: unknown): oauth.AuthorizationServer {
    const isOwn = this.transport.profile.isIssuer?.(named);
    return (isOwn ? { ...this.server, issuer: named } : this.server) as oauth.AuthorizationServer;
  }

  async #grant(
    send: Send,
    read: (...reply: [Caller[0], Caller[1], Response]) => Promise<oauth.TokenEndpointResponse>,
  ): Promise<TokenResponse> {
    const now = this.transport.clock.now();
    const additionalParameters = this.#tokenParameters;
    const response = await this.#call(this.server.token_endpoint, (caller, options) =>
      send(caller, { ...options, additionalParameters }),
    );
    const { refresh_token: issued, id_token: idToken } = parseDocument(
      await response.clone().text(),
      response.url,
    );
    if (typeof issued === 'string' && issued !== '') this.issuedRefreshToken = issued;
    const server = this.#serverAs(issuerNamedBy(idToken));
    const body = await checked(() => read(server, this.#client, response));
    if ((body.token_type === 'dpop') !== (this.binding.dpopKey !== undefined)) {
      throw new JoseError(
        'invalid_response',
        `The server issued a token of type ${quote(body.token_type)}, against the dpop option.`,
      );
    }
    const { access_token: accessToken, refresh_token: refreshToken, scope } = body;
    const tokens: Tokens = { accessToken, refreshToken, scope };
    if (body.expires_in !== undefined) {
      const lifetime = Math.min(body.expires_in * SECOND, Number.MAX_SAFE_INTEGER);
      tokens.expiresAt = now + lifetime;
      tokens.refreshAt = tokens.expiresAt - Math.min(REFRESH_MARGIN, lifetime / 2);
    }
    return { tokens, claims: oauth.getValidatedIdTokenClaims(body), sub: body.sub };
  }

  /** Repeats the whole request once for a nonce, since a client assertion is single-use too. */
  async #call(endpoint: string | undefined, send: Send): Promise<Response> {
    const { sender, profile } = this.transport;
    // oauth4webapi refuses a missing endpoint before it authenticates.
    const authentication = profile.authentication(this.binding, endpoint ?? '');
    const caller: Caller = [this.#serverAs(), this.#client, authentication];
    let secrets: string[] = [];
    const options: RequestOptions = {
      // The sender has stricter rules of its own.
      [oauth.allowInsecureRequests]: true,
      [oauth.customFetch]: (url, { method, headers, body }) => {
        secrets = secretsOf(body, headers.authorization);
        const request = { method, headers, body: body.toString() };
        return sender.send(new URL(url), request, this.binding.dpopKey, { nonce: this.dpopNonce });
      },
    };
    for (let isRetry = false; ; isRetry = true) {
      const response = await checked(() => send(caller, options));
      const nonce = nonceOf(response);
      this.dpopNonce = nonce ?? this.dpopNonce;
      if (response.ok) return response;
      if (isRetry || !nonce || !(await asksForNonce(response))) {
        throw await refusalOf(response, secrets);
      }
    }
  }
}

function checkIssuer(iss: string | null, server: oauth.AuthorizationServer): void {
  const { issuer, authorization_response_iss_parameter_supported: promised } = server;
  if (iss === issuer || (iss === null && !promised)) return;
  throw new JoseError(
    'wrong_issuer',
    `The callback is not from the server that the login began at: expected ${quote(issuer)}, ` +
      `got ${quote(iss ?? undefined)}.`,
  );
}

function issuerNamedBy(idToken: unknown): unknown {
  const payload = (typeof idToken === 'string' && idToken.split('.')[1]) || '';
  const claims = tryParseJson(Buffer.from(payload, 'base64url').toString());
  return isObject(claims) ? claims.iss : undefined;
}
