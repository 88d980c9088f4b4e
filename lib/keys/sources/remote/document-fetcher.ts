import type { Clock } from '../../../common/clock.js';
import { MINUTE, SECOND } from '../../../common/duration.js';
import { JoseError, messageOf } from '../../../common/errors.js';
import { describeUrl, escapeControls } from '../../../common/text.js';
import { HttpClient, OverLimit } from '../../../net/http-client.js';
import { discover } from '../../../net/discovery.js';
import { headersSchema, isLoopback, isSecureUrl, type RequestSettings } from './remote-options.js';

const MAX_BODY_BYTES = 1024 * 1024;
const DEFAULT_LIFETIME_MS = 10 * MINUTE;
/** Keycloak, for one, sends `no-cache` on keys that last for months. */
const UNCACHEABLE_LIFETIME_MS = MINUTE;
const MIN_LIFETIME_MS = 5 * SECOND;
/** One mistaken reply must not keep new keys out for days. */
const MAX_PAUSE_MS = 15 * MINUTE;

export interface FetchedDocument {
  body: string;
  /** How long the reply stays fresh, in milliseconds. */
  lifetime: number;
}

interface Request {
  /** Makes it a POST, which follows no redirect. */
  form?: URLSearchParams;
  /** Sent after the configured ones. */
  headers?: Record<string, string>;
  /** The configured headers are for this origin alone. Default: that of the request. */
  home?: string;
}

/** A document that could not be had. The message is the URL and the cause. */
export class FetchError extends JoseError {
  constructor(
    url: string,
    problem: string,
    readonly status?: number,
  ) {
    super('keys_unavailable', `${describeUrl(url)}: ${problem}.`);
  }
}

/** The error of a key source, for whatever kept it from its keys. */
export function noKeys(error: unknown): JoseError {
  const lead = error instanceof FetchError ? 'No keys from ' : '';
  return new JoseError('keys_unavailable', lead + messageOf(error));
}

/** Fetches the small documents of one provider. */
export class DocumentFetcher {
  readonly #http: HttpClient;
  /** The last `Retry-After`, and the reply that it came with. */
  #pause: { origin: string; until: number; error: FetchError } | undefined;
  #isClosed = false;

  constructor(
    private readonly settings: RequestSettings,
    private readonly clock: Clock,
  ) {
    this.#http = new HttpClient(settings);
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** Set while the provider has asked to be left alone. */
  get pausedUntil(): number | undefined {
    const left = (this.#pause?.until ?? 0) - this.clock.now();
    // The upper bound, so that a clock set back does not prolong the pause.
    return left > 0 && left <= MAX_PAUSE_MS ? this.#pause?.until : undefined;
  }

  /** Rejects with a `FetchError` for anything but a 200. */
  async fetch(url: string, request: Request = {}): Promise<FetchedDocument> {
    if (this.#isClosed) throw new FetchError(url, 'the app is shutting down');
    if (this.pausedUntil && this.#pause?.origin === new URL(url).origin) throw this.#pause.error;
    try {
      return await this.#download(url, request);
    } catch (error) {
      throw error instanceof FetchError ? error : new FetchError(url, this.#problemOf(error));
    }
  }

  /** Finds a URL, such as `jwks_uri`, in an issuer's metadata. */
  discoverUrl(issuer: string, member: string, allowHttp = false): Promise<string> {
    return discover(issuer, {
      fetch: async (url) => (await this.fetch(url)).body,
      read: ({ [member]: named }, url) => {
        // Only an issuer that is itself on this host may point at this host.
        const isUsable =
          isSecureUrl(named, allowHttp) &&
          (!isLoopback(new URL(named)) || isLoopback(new URL(issuer)));
        if (isUsable) return named;
        throw new FetchError(url, `its "${member}" is missing, or not a remote https URL`);
      },
    });
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#http.close();
  }

  async #download(url: string, request: Request): Promise<FetchedDocument> {
    const { form, home = url } = request;
    const isHome = new URL(url).origin === new URL(home).origin;
    let at = url;
    const { headers, body } = await this.#http.request(url, {
      ...(form
        ? { method: 'POST', body: form }
        : { redirect: (response) => (at = redirectTarget(at, response)) }),
      headers: async () => ({ ...(isHome && (await this.#headers(url))), ...request.headers }),
      maxSize: MAX_BODY_BYTES,
      check: (response) => {
        if (response.status !== 200) throw this.#refusal(url, response);
      },
    });
    return { body: new TextDecoder().decode(body), lifetime: lifetimeOf(headers) };
  }

  #problemOf(error: unknown): string {
    if (!(error instanceof OverLimit)) {
      return escapeControls(causeOf(error) || 'the connection failed');
    }
    return {
      time: `no answer within ${this.settings.timeout} ms`,
      size: 'the reply is larger than 1 MiB',
      redirects: 'it redirects too often',
    }[error.limit];
  }

  async #headers(url: string): Promise<Record<string, string>> {
    const { headers } = this.settings;
    if (typeof headers !== 'function') return headers;
    let given: unknown;
    try {
      given = await headers();
    } catch (error) {
      // Its message could quote the credential.
      const { code } = Object(error) as { code?: unknown };
      const detail = typeof code === 'string' && /^[A-Z_]{1,40}$/.test(code) ? ` (${code})` : '';
      throw new FetchError(url, `the headers function failed${detail}`);
    }
    const { data } = headersSchema.safeParse(given);
    if (data) return data;
    throw new FetchError(url, 'the headers function must give an object of one-line ASCII values');
  }

  #refusal(url: string, response: Response): FetchError {
    const { status } = response;
    const now = this.clock.now();
    const pause = pauseOf(response, now);
    const wish = pause > 0 ? `, and asked for a pause of ${Math.ceil(pause / 1000)} s` : '';
    const error = new FetchError(url, `it answered ${status}${wish}`, status);
    if (pause > 0) this.#pause = { origin: new URL(url).origin, until: now + pause, error };
    return error;
  }
}

/** Another origin could be off https, and would be shown the configured headers. */
function redirectTarget(from: string, { status, headers }: Response): string {
  const location = headers.get('location');
  const target = location && URL.canParse(location, from) ? new URL(location, from) : undefined;
  if (target?.origin === new URL(from).origin && !target.username && !target.password) {
    return target.href;
  }
  const advice = 'redirects are not followed to another origin; configure the final URL';
  throw new FetchError(from, `it answered ${status}, and ${advice}`);
}

/** `fetch` wraps the telling error once, and twice when a proxy refuses. */
function causeOf(error: unknown, depth = 0): string {
  const { cause } = Object(error) as { cause?: unknown };
  return cause && depth < 3 ? causeOf(cause, depth + 1) : messageOf(error);
}

/** How long a reply stays fresh, in milliseconds. */
function lifetimeOf(headers: Headers): number {
  const directives = headers.get('cache-control')?.toLowerCase() ?? '';
  const maxAge = /(?:^|,)\s*max-age\s*=\s*"?(\d{1,12})/.exec(directives)?.[1];
  const expiresIn =
    Date.parse(headers.get('expires') ?? '') - Date.parse(headers.get('date') ?? '');
  const lifetime = maxAge === undefined ? expiresIn : Number(maxAge) * SECOND;
  if (lifetime <= 0 || /(?:^|,)\s*no-(?:store|cache)\s*(?:,|$)/.test(directives))
    return UNCACHEABLE_LIFETIME_MS;
  if (Number.isNaN(lifetime)) return DEFAULT_LIFETIME_MS;
  const age = /^\d{1,12}/.exec(headers.get('age') ?? '')?.[0] ?? 0;
  return Math.max(MIN_LIFETIME_MS, lifetime - Number(age) * SECOND);
}

/** How long a busy server asks to be left alone, in milliseconds. */
function pauseOf({ status, headers }: Response, now: number): number {
  const value = headers.get('retry-after');
  if (!value || (status !== 429 && status !== 503)) return 0;
  const pause = /^\d+$/.test(value)
    ? Number(value) * SECOND
    : Date.parse(value) - (Date.parse(headers.get('date') ?? '') || now);
  return pause > 0 ? Math.min(pause, MAX_PAUSE_MS) : 0;
}
