import type { Clock } from '../../../common/clock.js';
import { JoseError, messageOf } from '../../../common/errors.js';
import { describeUrl, escapeControls } from '../../../common/text.js';
import { within } from '../../../common/waiting.js';
import { lifetimeOf, MAX_PAUSE_MS, pauseOf } from './cache-headers.js';
import { Connection } from './connection.js';
import { discover } from './discovery.js';
import { headersSchema, isLoopback, isSecureUrl, type RequestSettings } from './remote-options.js';

const MAX_BODY_BYTES = 1024 * 1024;
const MAX_REDIRECTS = 3;
const REDIRECTS = [301, 302, 303, 307, 308];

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
  readonly #connection: Connection;
  readonly #requests = new Set<AbortController>();
  /** The last `Retry-After`, and the reply that it came with. */
  #pause: { origin: string; until: number; error: FetchError } | undefined;
  #isClosed = false;

  constructor(
    private readonly settings: RequestSettings,
    private readonly clock: Clock,
  ) {
    this.#connection = new Connection(settings);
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
    const { timeout } = this.settings;
    const controller = new AbortController();
    this.#requests.add(controller);
    try {
      return await within(timeout, this.#download(url, request, controller.signal), () => {
        throw new FetchError(url, `no answer within ${timeout} ms`);
      });
    } catch (error) {
      if (error instanceof FetchError) throw error;
      throw new FetchError(url, escapeControls(causeOf(error) || 'the connection failed'));
    } finally {
      this.#requests.delete(controller);
      // Also frees the connection of a body that was not read to its end.
      controller.abort();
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
    for (const request of this.#requests) request.abort();
    return this.#connection.close();
  }

  async #download(url: string, request: Request, signal: AbortSignal): Promise<FetchedDocument> {
    const { form, home = url } = request;
    const isHome = new URL(url).origin === new URL(home).origin;
    const init: RequestInit = {
      headers: { ...(isHome && (await this.#headers(url))), ...request.headers },
      redirect: 'manual',
      signal,
      ...(form && { method: 'POST', body: form }),
    };
    let response = await this.#connection.fetch(url, init);
    for (let count = 0, at = url; !form && REDIRECTS.includes(response.status); count++) {
      if (count === MAX_REDIRECTS) throw new FetchError(url, 'it redirects too often');
      at = redirectTarget(at, response);
      await response.body?.cancel();
      response = await this.#connection.fetch(at, init);
    }
    if (response.status !== 200) throw this.#refusal(url, response);
    return { body: await readBody(url, response), lifetime: lifetimeOf(response.headers) };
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

async function readBody(url: string, response: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw new FetchError(url, 'the reply is larger than 1 MiB');
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}
