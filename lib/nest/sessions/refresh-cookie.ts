import type { RequestView } from '../../common/request-view.js';
import { TokenCookie } from '../../requests/token-cookie.js';
import { cookiesOf } from '../../requests/extractors.js';
import type { TransportSettings } from './route-options.js';

/** The cookie that carries the refresh tokens of one entry of `sessions`. */
export class RefreshCookie extends TokenCookie {
  /** A browser keeps one cookie of a name for each scope. */
  readonly scope: string;
  readonly #name: string;
  readonly #path: string;

  constructor(
    options: NonNullable<TransportSettings['cookie']>,
    sessionsName: string,
    lifetimeMs: number,
    optionPath: string,
  ) {
    const { secure = true, path = '/', domain, partitioned = false } = options;
    const prefix = !secure ? '' : path === '/' && !domain ? '__Host-' : '__Secure-';
    const { name = `${prefix}refresh-${sessionsName.replace(/[^\w.-]/g, '_')}` } = options;
    super({ ...options, name, maxAge: lifetimeMs / 1000 }, optionPath);
    this.#name = name;
    this.#path = path.replace(/\/?$/, '/');
    this.scope = `${domain ?? ''}${path}${partitioned ? ' partitioned' : ''}`;
  }

  /** False for a route that browsers do not send the cookie to. */
  reaches({ url = '/' }: RequestView): boolean {
    return `${url.split('?', 1)[0]}/`.startsWith(this.#path);
  }

  /** There are several once the scope has changed. */
  tokensIn(request: RequestView): string[] {
    return [...(cookiesOf(request).get(this.#name) ?? [])];
  }
}
