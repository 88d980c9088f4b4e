import type { Socket } from 'node:net';
import { BadRequestException, HttpException, NotFoundException } from '@nestjs/common';
import { z } from 'zod';
import { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { omittable, optionsOf, parseOptions, type ShapeOf } from '../../common/options.js';
import { type HttpRequest, HttpRequestView } from '../../common/request-view.js';
import type { SafetyWarnings } from '../../context/safety-warnings.js';
import type { DpopProof, DpopVerifier } from '../../requests/dpop/dpop-verifier.js';
import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';
import type { Refuser } from '../../requests/refuser.js';
import { checkOrigin } from '../../requests/origin-check.js';
import { httpBodyOf, nonceHeaders, type Refusal } from '../../requests/refusal.js';
import type { CookieResponse } from '../../requests/token-cookie.js';
import type { SessionDevice, SessionInfo, SessionTokens } from '../../sessions/session-options.js';
import type { Sessions } from '../../sessions/sessions.js';
import { HttpCall, type HttpResponse } from '../http/http.transport.js';
import type { RefreshCookie } from './refresh-cookie.js';

/** The last argument of `HttpSessions.start`. */
export interface HttpSessionOptions {
  /** Shown in the device list. Default: the `User-Agent` header. */
  device?: SessionDevice;
  /** `body` is for mobile apps. Default: `cookie`, unless the routes have none. */
  refreshTokenIn?: 'cookie' | 'body';
  /** Binds the session to the key of the request's DPoP proof, which it must have. Default: false. */
  dpop?: boolean;
  /** `false` is for an OAuth callback, which comes from another site and checks its state. Default: true. */
  checkOrigin?: boolean;
}

/** The body of a login's or a refresh's reply. */
export interface SessionReply extends Omit<SessionTokens, 'refreshToken'> {
  /** Absent when it travels in the cookie. */
  refreshToken?: string;
}

interface Parts {
  sessions: Sessions;
  cookie: RefreshCookie | undefined;
  allowedOrigins: readonly string[];
  dpopVerifier: DpopVerifier;
  refuser: Refuser;
  warnings: SafetyWarnings;
}

const OUT_OF_PATH =
  "was called on a route outside the cookie's path, so it cannot end the session that a sign-in " +
  'replaces. Move the route under cookie.path.';

const startSchema = optionsOf({
  device: z.custom<SessionDevice>().optional(),
  refreshTokenIn: z.enum(['cookie', 'body']).optional(),
  dpop: omittable(z.boolean()),
  checkOrigin: z.boolean().default(true),
} satisfies ShapeOf<HttpSessionOptions>);

/**
 * `Sessions` over HTTP, from `SessionRoutesModule`. Call `start` in your sign-in route.
 *
 * @example
 * constructor(@InjectHttpSessions('web') private readonly http: HttpSessions) {}
 * // In the route:
 * return this.http.start(request, response, { sub: user.id });
 */
export class HttpSessions {
  readonly #parts: Parts;

  /** @internal */
  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * Starts a session, sets its cookie, and gives the body to reply with. The session of the cookie
   * that this replaces is ended.
   */
  async start<Claims extends { sub: string | number }>(
    request: HttpRequest,
    response: CookieResponse,
    claims: Claims,
    options: HttpSessionOptions = {},
  ): Promise<SessionReply> {
    const { sessions, cookie, allowedOrigins, dpopVerifier } = this.#parts;
    const settings = parseOptions(startSchema, options, 'start', 'invalid_argument');
    const { device = request.headers['user-agent'], dpop } = settings;
    const { refreshTokenIn = cookie ? 'cookie' : 'body' } = settings;
    if (refreshTokenIn === 'cookie' && !cookie) {
      throw new JoseError('invalid_argument', 'start.refreshTokenIn: the routes have no cookie.');
    }
    return this.#answer('start', request, response, async () => {
      const view = new HttpRequestView(request);
      const used = refreshTokenIn === 'cookie' ? cookie : undefined;
      // Or another site could sign the browser in to an account of its choosing.
      if (used && settings.checkOrigin) checkOrigin(view, allowedOrigins);
      if (used && !used.reaches(view))
        this.#parts.warnings.advise('HttpSessions.start', OUT_OF_PATH);
      const binding = dpop ? { bindTo: await dpopVerifier.verify(request) } : {};
      const isGone = (): boolean => hasHungUp(request);
      const caller = used ? { cookieScope: used.scope, replaces: used.tokensIn(view), isGone } : {};
      return deliver(await sessions.start(claims, { device, ...binding }, caller), used, response);
    });
  }

  /**
   * @internal A refusal leaves the cookie alone: by the time that it arrives, the browser may hold
   * another tab's newer one.
   */
  refresh(request: HttpRequest, response: CookieResponse): Promise<SessionReply> {
    const { sessions, cookie } = this.#parts;
    return this.#answer('refresh', request, response, async () => {
      const inBody = tokenInBody(request);
      const used = inBody === undefined ? cookie : undefined;
      const inCookies = used ? this.#tokensInCookies(request) : [];
      const first = inBody ?? inCookies[0];
      if (first === undefined) throw missingToken();
      const proof = await this.#proofOf(request);
      const token =
        used && inCookies.length > 1
          ? await sessions.lookup.latestOf(inCookies, used.scope)
          : first;
      const tokens = await sessions.refresh(
        token,
        { proof },
        {
          cookieScope: used?.scope,
          replaces: inCookies.filter((each) => each !== token),
          isGone: () => hasHungUp(request),
        },
      );
      return deliver(tokens, used, response);
    });
  }

  /** @internal The cookie stays only where another try can succeed, and needs it. */
  logout(request: HttpRequest, response: CookieResponse): Promise<void> {
    return this.#answer('logout', request, response, async () => {
      const inCookies = this.#tokensInCookies(request);
      const failures = await this.#logOut(request, inCookies);
      const passing = failures.find(mayPass);
      if (inCookies.length > 0 && !passing) this.#parts.cookie?.clear(response);
      if (failures.length > 0) throw passing ?? failures[0];
    });
  }

  /** @internal */
  list(
    request: HttpRequest,
    response: CookieResponse,
    claims: JwtClaims,
  ): Promise<(SessionInfo & { current: boolean })[]> {
    return this.#answer('list', request, response, async () => {
      const own = await this.#sessionsOf(claims);
      return own.map((session) => ({ ...session, current: session.sessionId === claims.sid }));
    });
  }

  /** @internal */
  end(
    request: HttpRequest,
    response: CookieResponse,
    claims: JwtClaims,
    id: string,
  ): Promise<void> {
    return this.#answer('end', request, response, async () => {
      const own = await this.#sessionsOf(claims);
      if (!own.some(({ sessionId }) => sessionId === id)) {
        throw new NotFoundException('You have no such session.');
      }
      await this.#parts.sessions.end(id);
    });
  }

  /** @internal */
  endOthers(request: HttpRequest, response: CookieResponse, claims: JwtClaims): Promise<void> {
    return this.#answer('endOthers', request, response, async () => {
      await this.#sessionsOf(claims);
      await this.#parts.sessions.endAll(claims.sub as string, { except: claims.sid as string });
    });
  }

  /** The guard may take other issuers' tokens too, in which the same `sub` is someone else. */
  async #sessionsOf({ iss, sub, sid }: JwtClaims): Promise<SessionInfo[]> {
    const { sessions } = this.#parts;
    const own =
      sub !== undefined && sub !== '' && (iss ?? null) === sessions.issuer
        ? await sessions.list(sub)
        : [];
    if (own.some(({ sessionId }) => sessionId === sid)) return own;
    throw new JoseError('revoked', 'The access token belongs to no running session.');
  }

  /** Gives the failures, so that one bad token or proof spares no other session. */
  async #logOut(request: HttpRequest, inCookies: readonly string[]): Promise<unknown[]> {
    const { sessions } = this.#parts;
    let proof: Promise<DpopProof | undefined> | undefined;
    const logOut = (token: string): Promise<void> =>
      sessions.logout(token).catch(async (error: unknown) => {
        if (!(error instanceof JoseError) || error.code !== 'wrong_binding') throw error;
        await sessions.logout(token, { proof: await (proof ??= this.#proofOf(request)) });
      });
    const logOutBody = async (): Promise<void> => {
      const token = tokenInBody(request);
      if (token !== undefined) await logOut(token);
      else if (inCookies.length === 0) throw missingToken();
    };
    const failures: unknown[] = [];
    const note = (error: unknown): void => void failures.push(error);
    // One by one, since a request can hold many cookies.
    for (const token of inCookies) if (!failures.some(mayPass)) await logOut(token).catch(note);
    await logOutBody().catch(note);
    return failures;
  }

  #tokensInCookies(request: HttpRequest): string[] {
    const view = new HttpRequestView(request);
    const tokens = this.#parts.cookie?.tokensIn(view) ?? [];
    if (tokens.length > 0) checkOrigin(view, this.#parts.allowedOrigins);
    return tokens;
  }

  async #proofOf(request: HttpRequest): Promise<DpopProof | undefined> {
    return request.headers.dpop === undefined
      ? undefined
      : this.#parts.dpopVerifier.verify(request);
  }

  async #answer<Result>(
    route: string,
    request: HttpRequest,
    response: CookieResponse,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const { dpopVerifier, refuser } = this.#parts;
    const call = new SessionCall(request, response as HttpResponse);
    const nonce = request.headers.dpop === undefined ? undefined : dpopVerifier.nonce();
    call.setHeaders({ 'cache-control': 'no-store', ...nonceHeaders(nonce) });
    return work().catch((error: unknown) =>
      refuser.refuse(call, { name: `HttpSessions.${route}` }, error),
    );
  }
}

/** A plain `HttpException`: a filter that sends an `UnauthorizedException` to the login page must not get it. */
class SessionCall extends HttpCall {
  override toError(refusal: Refusal, cause: JoseError): HttpException {
    return new HttpException(httpBodyOf(refusal), refusal.status, { cause });
  }
}

/** A token that came in a cookie never goes out in a body, where a script could read it. */
function deliver(
  tokens: SessionTokens,
  cookie: RefreshCookie | undefined,
  response: CookieResponse,
): SessionReply {
  if (!cookie) return tokens;
  const { refreshToken, ...reply } = tokens;
  cookie.set(response, refreshToken);
  return reply;
}

/** True for a failure that the same request may not meet again. */
function mayPass(error: unknown): boolean {
  const codes = ['store_unavailable', 'use_dpop_nonce'];
  return error instanceof JoseError && codes.includes(error.code);
}

/** Node ends its side of a connection as soon as the client has ended the other. */
function hasHungUp({ socket }: HttpRequest & { socket?: Partial<Socket> }): boolean {
  return socket?.destroyed === true || socket?.writableEnded === true;
}

function tokenInBody(request: HttpRequest & { body?: unknown }): string | undefined {
  const token = isObject(request.body) ? request.body.refreshToken : undefined;
  if (token === undefined || token === null || token === '') return undefined;
  if (typeof token === 'string') return token;
  throw new BadRequestException('refreshToken must be text.');
}

function missingToken(): JoseError {
  return new JoseError('missing_token', 'The request has no refresh token.');
}
