import { serialize, type SerializeOptions } from 'cookie';
import { z } from 'zod';
import type { Duration } from '../common/duration.js';
import { JoseError } from '../common/errors.js';
import { DEFAULT_LIMITS } from '../common/limits.js';
import { duration, optionsOf, parseOptions, type ShapeOf, text } from '../common/options.js';
import { cookieNames } from '../common/request-view.js';
import { unverifiedClaims } from '../tokens/claims/compact-jwt.js';

/** The options of `new TokenCookie`. */
export interface TokenCookieOptions {
  /** Several names split the token: each after the first holds one of its last parts. */
  name: string | readonly string[];
  /** Default: the token's lifetime, or the browser session for an encrypted or opaque token. */
  maxAge?: Duration;
  /** Default: `lax`. */
  sameSite?: 'strict' | 'lax' | 'none';
  /** Default: true. */
  secure?: boolean;
  /** Default: `/`. */
  path?: string;
  /** Sends the cookie to this host's subdomains too. Default: only the host that set it. */
  domain?: string;
  /** Keeps a cookie for each site that embeds yours (CHIPS). Default: false. */
  partitioned?: boolean;
  /** Lets scripts read the first cookie of a split token. All others stay `HttpOnly`. Default: false. */
  readableClaims?: boolean;
}

/** An Express or `node:http` response, or a Fastify reply. */
export type CookieResponse =
  | { appendHeader(name: string, value: string): unknown }
  | { header(name: string, value: string): unknown };

const MAX_COOKIE_BYTES = 4096;

const schema = optionsOf({
  name: cookieNames,
  maxAge: duration().optional(),
  sameSite: z.enum(['strict', 'lax', 'none']).default('lax'),
  secure: z.boolean().default(true),
  path: text.regex(/^\/[!-:=-~]*$/, 'must be a URL path.').default('/'),
  domain: text.regex(/^[\w.-]+$/, 'must be a host name.').optional(),
  partitioned: z.boolean().default(false),
  readableClaims: z.boolean().default(false),
} satisfies ShapeOf<TokenCookieOptions>)
  .refine(({ name, readableClaims }) => !readableClaims || name.length > 1, {
    path: ['readableClaims'],
    error: 'needs a split token, or scripts could read all of it. Give two names.',
  })
  .refine(
    ({ secure, name, sameSite, partitioned }) =>
      secure ||
      !(sameSite === 'none' || partitioned || name.some((each) => /^__(host|secure)-/i.test(each))),
    { path: ['secure'], error: 'must be true, or browsers drop a cookie with these settings.' },
  )
  .refine(
    ({ name, path, domain }) =>
      !name.some((each) => /^__host-/i.test(each)) || (path === '/' && !domain),
    {
      path: ['name'],
      error: 'starts with __Host-, which allows no domain and no path but "/".',
    },
  );

/**
 * Sets and clears the cookie that holds a token: `HttpOnly`, `Secure` and `SameSite=Lax`.
 *
 * @example
 * const session = new TokenCookie({ name: '__Host-session' });
 * // In the config: guard: { tokenFrom: session.location }
 * session.set(response, await tokens.create({ sub }));
 */
export class TokenCookie {
  /** For the guard's `tokenFrom`. */
  readonly location: { cookie: readonly string[] };
  readonly #settings: z.output<typeof schema>;

  constructor(options: TokenCookieOptions);
  /** @internal */
  constructor(options: TokenCookieOptions, path?: string);
  constructor(options: TokenCookieOptions, path = 'TokenCookie') {
    this.#settings = parseOptions(schema, options, path);
    this.location = { cookie: this.#settings.name };
  }

  /** Adds the cookie to a response, beside any others. */
  set(response: CookieResponse, token: string): void {
    const { name: names, maxAge } = this.#settings;
    const parts = token.split('.');
    const tail = parts.splice(Math.max(parts.length - names.length + 1, 0));
    const values = [parts.join('.'), ...tail];
    if (values.length !== names.length || values.includes('')) {
      throw new JoseError(
        'invalid_argument',
        `The token cannot be split over ${names.length} cookies.`,
      );
    }
    if (values.some((value, at) => value.length + (names[at]?.length ?? 0) >= MAX_COOKIE_BYTES)) {
      throw new JoseError(
        'too_large',
        'Browsers drop cookies over 4 KiB. Put fewer claims in the token.',
      );
    }
    this.#write(response, values, {
      maxAge: maxAge === undefined ? lifetimeOf(token) : Math.floor(maxAge / 1000),
    });
  }

  /** Has the browser drop the cookie. The token itself stays valid. */
  clear(response: CookieResponse): void {
    this.#write(response, [], { maxAge: 0 });
  }

  #write(response: CookieResponse, values: readonly string[], expiry: SerializeOptions): void {
    const {
      name: names,
      sameSite,
      secure,
      path,
      domain,
      partitioned,
      readableClaims,
    } = this.#settings;
    names.forEach((name, at) => {
      const httpOnly = !readableClaims || at > 0;
      const cookie = serialize(name, values[at] ?? '', {
        sameSite,
        secure,
        path,
        domain,
        partitioned,
        httpOnly,
        ...expiry,
      });
      // Fastify's `header` appends cookies; Express's would replace them.
      if ('appendHeader' in response) response.appendHeader('set-cookie', cookie);
      else response.header('set-cookie', cookie);
    });
  }
}

function lifetimeOf(token: string): number | undefined {
  try {
    const { exp, iat } = unverifiedClaims(token, DEFAULT_LIMITS);
    return typeof exp === 'number' && typeof iat === 'number' ? Math.floor(exp - iat) : undefined;
  } catch {
    // Only a signed JWT shows its times.
    return undefined;
  }
}
