import { JoseError } from '../common/errors.js';
import { isObject, type JsonObject, tryParseJson } from '../common/json.js';
import { describeUrl, quote } from '../common/text.js';

export interface Discovery<Result> {
  /** Gives the body of a 200. A `JoseError` moves on to the next address; any other error ends it. */
  fetch(url: string): Promise<string>;
  /** Takes what the caller needs. It throws a `JoseError` if that is not there. */
  read(metadata: JsonObject, url: string): Result;
  /** For a server whose metadata names it otherwise. Default: the exact issuer. */
  isIssuer?(named: unknown): boolean;
}

/**
 * Reads an issuer's metadata from OpenID Connect's address, or else from that of RFC 8414. When both
 * fail, the error has both messages, and the first code that says more than `invalid_response`.
 */
export async function discover<Result>(issuer: string, how: Discovery<Result>): Promise<Result> {
  const { origin, pathname } = new URL(issuer);
  const path = pathname.replace(/\/$/, '');
  const failures: JoseError[] = [];
  for (const url of [
    `${origin}${path}/.well-known/openid-configuration`,
    `${origin}/.well-known/oauth-authorization-server${path}`,
  ]) {
    try {
      return how.read(parseMetadata(await how.fetch(url), url, issuer, how), url);
    } catch (error) {
      if (!(error instanceof JoseError)) throw error;
      failures.push(error);
    }
  }
  const cause = failures.find(({ code }) => code !== 'invalid_response') ?? failures[0];
  const messages = [...new Set(failures.map(({ message }) => message))].join(' ');
  throw new JoseError(cause?.code ?? 'invalid_response', `Discovery failed. ${messages}`, {
    cause,
  });
}

function parseMetadata(
  body: string,
  url: string,
  issuer: string,
  how: Discovery<unknown>,
): JsonObject {
  const metadata = tryParseJson(body);
  if (!isObject(metadata)) {
    throw new JoseError('invalid_response', `${describeUrl(url)}: the reply is not a JSON object.`);
  }
  if (how.isIssuer?.(metadata.issuer) ?? metadata.issuer === issuer) return metadata;
  const mismatch = `expected ${quote(issuer)}, got ${quote(metadata.issuer)}`;
  const message = `${describeUrl(url)}: the metadata is for another issuer: ${mismatch}.`;
  throw new JoseError('wrong_issuer', message);
}
