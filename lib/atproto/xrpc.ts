import { JoseError } from '../common/errors.js';
import { tryParseJson } from '../common/json.js';
import { toList } from '../common/lists.js';
import { quote } from '../common/text.js';
import { readErrorBody } from '../oauth/protocol/responses.js';

/** The value of a parameter in a method's URL. */
export type XrpcValue = string | number | boolean;

/** A list repeats its name, and `undefined` is left out. */
export type XrpcParams = Record<string, XrpcValue | readonly XrpcValue[] | undefined>;

/** What one XRPC call may set. */
export interface XrpcOptions {
  /** Such as `atproto-proxy`. */
  headers?: Record<string, string>;
  /** Takes the place of the time-out. */
  signal?: AbortSignal;
}

/** What a record holds in place of an uploaded file. */
export interface BlobRef {
  /** Always `'blob'`. */
  $type: 'blob';
  /** The content's CID. */
  ref: { $link: string };
  /** As the PDS recorded it. */
  mimeType: string;
  /** In bytes. */
  size: number;
}

/**
 * The PDS answered a call with an error. Its `code` is `xrpc_failed`.
 *
 * @example
 * if (error instanceof XrpcError && error.error === 'RecordNotFound') return undefined;
 */
export class XrpcError extends JoseError {
  /** Always `'XrpcError'`. */
  override readonly name: string = 'XrpcError';

  constructor(
    /** The HTTP status. */
    readonly status: number,
    /** The server's name for the error, such as `RecordNotFound`. It is foreign text. */
    readonly error: string | undefined,
    message: string,
  ) {
    super('xrpc_failed', message);
  }
}

const NSID = /^[a-z][a-z\d-]*(\.[a-z\d][a-z\d-]*)+\.[a-z][a-z\d]*$/i;

export function xrpcPath(nsid: string, params: XrpcParams = {}): string {
  if (!NSID.test(nsid)) {
    const message = `${quote(nsid)} is not a method name such as com.atproto.repo.getRecord.`;
    throw new JoseError('invalid_argument', message);
  }
  const query = new URLSearchParams();
  for (const [name, values] of Object.entries(params)) {
    for (const value of toList(values)) query.append(name, String(value));
  }
  return `/xrpc/${nsid}${query.size > 0 ? '?' : ''}${query.toString()}`;
}

/** Gives parsed JSON, bytes for any other type, or undefined for an empty reply. */
export async function readXrpcResponse(nsid: string, response: Response): Promise<unknown> {
  if (!response.ok) throw await errorOf(nsid, response);
  const bytes = Buffer.from(await response.arrayBuffer());
  if (bytes.length === 0) return undefined;
  if (!/^application\/json\b/i.test(response.headers.get('content-type') ?? '')) return bytes;
  const value = tryParseJson(bytes.toString());
  if (value !== undefined) return value;
  throw new JoseError('invalid_response', `The reply to ${nsid} is not JSON.`);
}

async function errorOf(nsid: string, response: Response): Promise<XrpcError> {
  const { error, message } = await readErrorBody(response);
  const details = [error, message].filter((part) => typeof part === 'string').map(quote);
  const summary = [`${nsid} failed with status ${response.status}`, ...details].join(': ');
  return new XrpcError(
    response.status,
    typeof error === 'string' ? error : undefined,
    `${summary}.`,
  );
}
