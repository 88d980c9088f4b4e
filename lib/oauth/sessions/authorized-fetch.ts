import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import { asksForNonce, challengeErrorsOf } from '../protocol/responses.js';
import type { SafeRequest } from '../../net/safe/safe-fetch.js';
import type { DpopSender } from '../protocol/dpop-sender.js';
import type { SessionRecord } from './session-record.js';

/** What a session object needs of its client. */
export interface SessionAccess {
  readonly sender: DpopSender;
  readonly maxResponseSize: number;
  usable(refused?: string): Promise<SessionRecord>;
  /** Where the record's token may go. A relative URL is read against the first. */
  originsOf(record: SessionRecord): readonly string[];
  /** Told of a token that was called invalid, and that a refresh did not better. It may throw. */
  refused(record: SessionRecord): Promise<void>;
  logout(): Promise<{ revoked: boolean }>;
}

/** Sends a request with the session's token. It is repeated for a nonce, and after a refresh. */
export async function authorizedFetch(
  access: SessionAccess,
  input: string | URL,
  init: RequestInit = {},
): Promise<Response> {
  const request = { ...(await readRequest(init)), maxSize: access.maxResponseSize };
  let record = await access.usable();
  let hasSentNonce = false;
  let hasRefreshed = false;
  for (;;) {
    const url = resolveTarget(input, access.originsOf(record));
    const { dpopKey } = record.binding;
    const { accessToken } = record.tokens;
    const authorization = `${dpopKey ? 'DPoP' : 'Bearer'} ${accessToken}`;
    const headers = { ...request.headers, authorization };
    const response = await access.sender.send(url, { ...request, headers }, dpopKey, {
      accessToken,
    });
    if (dpopKey && (await asksForNonce(response))) {
      if (hasSentNonce) return response;
      hasSentNonce = true;
      continue;
    }
    if (response.status !== 401) return response;
    const errors = challengeErrorsOf(response);
    const isInvalid = errors.includes('invalid_token');
    // With no expiry to go by, a 401 that gives no reason is the only sign that the token is spent.
    const mayBeSpent = errors.length === 0 && record.tokens.expiresAt === undefined;
    if (!hasRefreshed && (isInvalid || mayBeSpent)) {
      hasRefreshed = true;
      record = await access.usable(accessToken);
      // The account may have moved to a server with a nonce of its own.
      hasSentNonce = false;
      if (record.tokens.accessToken !== accessToken) continue;
    }
    if (isInvalid) await access.refused(record);
    return response;
  }
}

function resolveTarget(input: string | URL, origins: readonly string[]): URL {
  const isText = typeof input === 'string' || 'href' in Object(input);
  if (!isText || !URL.canParse(String(input), origins[0])) {
    throw new JoseError('invalid_argument', 'session.fetch() takes a URL or a path.');
  }
  const url = new URL(input, origins[0]);
  if (origins.includes(url.origin)) return url;
  throw new JoseError(
    'wrong_origin',
    `This session's token goes to ${quote(origins)} alone, not to ${quote(url.origin)}.`,
  );
}

/** Reads the body into memory, whatever its kind, so that it can be sent again. */
async function readRequest({ method, headers, body, signal }: RequestInit): Promise<SafeRequest> {
  let request: Request;
  try {
    const init = { method: method?.toUpperCase(), headers, body, duplex: 'half' } as const;
    request = new Request('https://unsent.invalid', init);
  } catch {
    // The original error would quote the header.
    throw new JoseError('invalid_argument', 'The method, headers or body cannot make a request.');
  }
  return {
    method: request.method,
    headers: Object.fromEntries(request.headers),
    body: request.body ? Buffer.from(await request.arrayBuffer()) : undefined,
    signal,
  };
}
