import { createHash } from 'node:crypto';
import type { HttpServer } from '@nestjs/common';
import { MINUTE } from '../../common/duration.js';
import { configError, JoseError } from '../../common/errors.js';
import type { HttpRequest } from '../../common/request-view.js';
import type { KeySource } from '../../keys/sources/key-source.js';
import { type KeysInput, resolveKeys } from '../../keys/sources/resolve-keys.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { JwkSet } from '../../keys/jwk-set.js';

const MAX_CACHE_AGE_MS = 5 * MINUTE;

/**
 * Publishes the public half of a key set. It sits on the HTTP adapter, not in a controller: its
 * path may be known only at run time, and no global guard, prefix or interceptor should touch it.
 */
export class JwksEndpoint {
  readonly #path: string;
  readonly #source: KeySource;
  #document: { keys: JwkSet; body: string; etag: string } | undefined;

  constructor(path: string, keys: KeysInput, context: ServiceContext) {
    if (!/^[\w./~-]+$/.test(path)) {
      throw configError(context.path, 'must be a plain path, such as /.well-known/jwks.json.');
    }
    this.#path = path.startsWith('/') ? path : `/${path}`;
    this.#source = resolveKeys(keys, context);
  }

  mount(adapter: HttpServer): void {
    adapter.get(this.#path, async (request: HttpRequest, response: unknown) => {
      const { status, headers, body } = await this.#answer(request);
      for (const [name, value] of Object.entries(headers)) adapter.setHeader(response, name, value);
      adapter.reply(response, body, status);
      // Fastify takes an async handler's result for the reply, unless it is the reply itself.
      return response;
    });
  }

  async #answer(
    request: HttpRequest,
  ): Promise<{ status: number; headers: Record<string, string>; body?: unknown }> {
    try {
      const { body, etag } = this.#render(await this.#source.getKeys());
      // Clients would cache a list of sources that lacks one as the whole set.
      if (this.#source.health().status === 'down')
        throw new JoseError('keys_unavailable', 'A source is down.');
      const maxAge = Math.floor(Math.min(this.#source.maxCacheAge, MAX_CACHE_AGE_MS) / 1000);
      const headers = { etag, 'cache-control': `public, max-age=${maxAge}` };
      if (request.headers['if-none-match']?.includes(etag)) return { status: 304, headers };
      return {
        status: 200,
        headers: { ...headers, 'content-type': 'application/jwk-set+json' },
        body,
      };
    } catch (error) {
      const code = error instanceof JoseError ? error.code : 'keys_unavailable';
      const body = {
        statusCode: 503,
        error: 'Service Unavailable',
        message: 'The keys are not available.',
        code,
      };
      return { status: 503, headers: { 'cache-control': 'no-store', 'retry-after': '5' }, body };
    }
  }

  #render(keys: JwkSet): { body: string; etag: string } {
    if (this.#document?.keys !== keys) {
      const body = JSON.stringify(keys.toPublic());
      this.#document = {
        keys,
        body,
        etag: `"${createHash('sha256').update(body).digest('base64url')}"`,
      };
    }
    return this.#document;
  }
}
