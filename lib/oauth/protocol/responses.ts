import { JoseError } from '../../common/errors.js';
import { isObject, type JsonObject, parseJsonObject, tryParseJson } from '../../common/json.js';
import { nameOf } from '../../net/safe/safe-fetch.js';

const MAX_DEPTH = 32;

/** True for the statuses that say "not now", as opposed to "no". */
export function isPassingFailure({ status }: Response): boolean {
  return status >= 500 || status === 429 || status === 408;
}

export function unexpectedStatus(response: Response): JoseError {
  const code = isPassingFailure(response) ? 'server_unavailable' : 'invalid_response';
  const { url, status } = response;
  return new JoseError(code, `${nameOf(url)} answered with status ${status}.`, {
    cause: { status },
  });
}

/** Reads a document that must come with status 200, as a JSON object. */
export async function readDocument(response: Response): Promise<JsonObject> {
  if (response.status !== 200) throw unexpectedStatus(response);
  const type = response.headers.get('content-type') ?? '';
  if (!/^application\/([\w.+-]+\+)?json\s*(;|$)/i.test(type)) throw notJson(response.url);
  return parseDocument(await response.text(), response.url);
}

/** Refuses deep nesting too, which would overflow the stack of whatever copies or quotes it. */
export function parseDocument(text: string, url: string): JsonObject {
  try {
    return parseJsonObject(text, 'document', MAX_DEPTH);
  } catch {
    throw notJson(url);
  }
}

function notJson(url: string): JoseError {
  return new JoseError('invalid_response', `${nameOf(url)} is not a JSON document.`);
}

/** The members of an error body; none if it is not JSON. */
export async function readErrorBody(response: Response): Promise<JsonObject> {
  const body = tryParseJson(await response.text());
  return isObject(body) ? body : {};
}

const CHALLENGE_PARAMETER = /(?<![\w-])([\w-]+) ?= ?(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g;

/** The `error` parameters of a response's `WWW-Authenticate` challenges. */
export function challengeErrorsOf({ headers }: Response): (string | undefined)[] {
  return [...(headers.get('www-authenticate') ?? '').matchAll(CHALLENGE_PARAMETER)]
    .filter(([, name]) => name?.toLowerCase() === 'error')
    .map(([, , quoted, bare]) => quoted ?? bare);
}

/** RFC 9449 has one form for authorization servers and one for APIs, and servers mix them up. */
export async function asksForNonce(response: Response): Promise<boolean> {
  const { status, headers } = response;
  if ((status !== 400 && status !== 401) || !headers.has('dpop-nonce')) return false;
  if (challengeErrorsOf(response).includes('use_dpop_nonce')) return true;
  return (await readErrorBody(response.clone())).error === 'use_dpop_nonce';
}
