import { isNativeError } from 'node:util/types';
import { isOutage, JoseError, type JoseErrorCode } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import type { Logger } from '../../common/logger.js';
import { SafetyWarnings } from '../../context/safety-warnings.js';
import { HttpRequestView } from '../../common/request-view.js';
import { checkOrigin } from '../../requests/origin-check.js';
import type { AtprotoClient } from '../atproto-client.js';
import { DiscoveryError } from '../discovery/discovery-error.js';
import type { AtprotoReply, AtprotoRequest, AtprotoExchange } from './hooks.js';
import type { AtprotoRouteName, SiteSettings } from './route-options.js';

export interface RouteResponse extends AtprotoReply {
  status: number;
  text?: string;
}

const STATUSES: Partial<Record<JoseErrorCode, number>> = {
  discovery_failed: 400,
  invalid_state: 400,
  oauth_refused: 400,
  wrong_issuer: 400,
  user_refused: 403,
  wrong_origin: 403,
  invalid_response: 502,
  server_unavailable: 502,
  too_large: 502,
  unsafe_url: 502,
};
const NOT_FOUND = { status: 404, json: { statusCode: 404, message: 'Not Found' } };
const FALSE_STATE =
  'beforeLogin gave false, which becomes appState and refuses nobody. Throw to refuse.';

/** What the routes of `AtprotoModule` do, free of any framework. */
export class RouteHandlers {
  readonly #warnings: SafetyWarnings;

  constructor(
    private readonly client: AtprotoClient,
    private readonly site: SiteSettings,
    private readonly logger: Logger,
  ) {
    this.#warnings = new SafetyWarnings(logger);
  }

  async handle(name: AtprotoRouteName, exchange: AtprotoExchange): Promise<RouteResponse> {
    const { request } = exchange;
    try {
      return await this[name](exchange);
    } catch (error) {
      if (!(error instanceof JoseError)) throw error;
      const failure = this.#failureOf(error);
      const isForPeople = name === 'login' || name === 'callback' || name === 'logout';
      const reply = isForPeople ? await this.site.hooks.onError?.({ error, request }) : undefined;
      return answer(reply, failure, failure.status);
    }
  }

  private async metadata(): Promise<RouteResponse> {
    return { status: 200, json: await this.client.metadata() };
  }

  private async jwks(): Promise<RouteResponse> {
    return { status: 200, json: await this.client.jwks() };
  }

  private did(): RouteResponse {
    return this.site.did ? { status: 200, text: this.site.did } : NOT_FOUND;
  }

  private async login({ request }: AtprotoExchange): Promise<RouteResponse> {
    const { handle, returnTo } = this.#readForm(request);
    const identifier = typeof handle === 'string' ? handle : '';
    const app = await this.site.hooks.beforeLogin?.({ identifier, request });
    if (isNativeError(app)) throw loginRefused(app);
    // `false` is JSON, and so a state like any other, but it reads as a refusal.
    if (app === false) this.#warnings.advise('AT Protocol', FALSE_STATE);
    const { url, cookie } = await this.client.authorize(identifier, {
      appState: { forRoutes: { returnTo, app } },
    });
    // A script cannot follow a redirect to a consent page, so it gets the URL.
    const wantsJson = /^application\/json\b/.test(String(request.headers.accept));
    return answer({ cookies: [cookie], ...(wantsJson ? { json: { url } } : {}) }, redirectTo(url));
  }

  private async callback({ request, response }: AtprotoExchange): Promise<RouteResponse> {
    const { url, headers } = request;
    const { session, cookie, ...result } = await this.client.callback(url, headers.cookie);
    // The app's own controller may have begun the login, with a state of any shape.
    const carried = isObject(result.appState) && result.appState.forRoutes;
    const state = isObject(carried) ? carried : { app: result.appState };
    const returnTo = safeTarget(state.returnTo, this.site.origins);
    const { did, handle } = session;
    try {
      const event = { did, handle, session, appState: state.app, returnTo, request, response };
      const given = await this.site.hooks.onLogin?.(event);
      if ((given as unknown) === false || isNativeError(given)) throw loginRefused(given);
      const reply = answer(given, redirectTo(returnTo));
      return { ...reply, cookies: [cookie, ...(reply.cookies ?? [])] };
    } catch (error) {
      await session.logout();
      throw error;
    }
  }

  private async logout({ request, response }: AtprotoExchange): Promise<RouteResponse> {
    const { returnTo } = this.#readForm(request);
    const did = await this.site.hooks.didOf?.(request);
    if (!did || typeof did !== 'string')
      throw new JoseError('user_refused', 'This request has no session to end.');
    const { revoked } = await this.client.logout(did);
    const reply = await this.site.hooks.onLogout?.({ did, revoked, request, response });
    return answer(reply, redirectTo(returnTo));
  }

  #readForm(request: AtprotoRequest): { handle: unknown; returnTo: string } {
    // Anyone can run a server that consents by itself, so even a forged login does harm: it signs
    // the victim in as the forger.
    checkOrigin(new HttpRequestView(request), this.site.origins);
    const form = isObject(request.body) ? request.body : {};
    return { handle: form.handle, returnTo: safeTarget(form.returnTo, this.site.origins) };
  }

  #failureOf(error: JoseError): RouteResponse {
    const { code } = error;
    const discovery = error instanceof DiscoveryError ? error : undefined;
    const status = discovery?.retryable ? 502 : (STATUSES[code] ?? (isOutage(error) ? 503 : 500));
    if (status >= 500) this.logger.warn(`AT Protocol: ${error.message}`);
    // What went wrong on the way to a server tells of our network, so it is for the log alone.
    const isPrivate = status >= 500 || (discovery?.cause as JoseError)?.code === 'unsafe_url';
    const message = isPrivate ? 'The request could not be completed.' : error.message;
    return { status, json: { statusCode: status, code, step: discovery?.step, message } };
  }
}

function loginRefused(cause: unknown): JoseError {
  return new JoseError('user_refused', 'The app has refused this login.', { cause });
}

function redirectTo(redirect: string): RouteResponse {
  return { status: 303, redirect };
}

/** What a hook asked for, or else `fallback`. */
function answer(
  reply: AtprotoReply | void,
  fallback: RouteResponse,
  jsonStatus = 200,
): RouteResponse {
  const { redirect, json, cookies } = reply ?? {};
  if (redirect !== undefined) return { ...redirectTo(redirect), cookies };
  return json === undefined ? { ...fallback, cookies } : { status: jsonStatus, json, cookies };
}

const MAX_TARGET_LENGTH = 2048;

/** `target` if it is a path of this site or on an allowed origin, or else the site's root. */
export function safeTarget(target: unknown, origins: readonly string[]): string {
  const [own] = origins;
  if (typeof target !== 'string' || !URL.canParse(target, own)) return '/';
  const { origin, pathname, search, hash } = new URL(target, own);
  // A browser reads a path that begins with two slashes as a host.
  if (!origins.includes(origin) || !/^\/(?!\/)/.test(pathname)) return '/';
  const safe = (origin === own ? '' : origin) + pathname + search + hash;
  // It is stored, and percent-encoding can make it nine times as long.
  return safe.length > MAX_TARGET_LENGTH ? '/' : safe;
}
