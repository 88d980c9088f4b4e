import { unescape } from 'node:querystring';
import { JoseError, messageOf } from '../../common/errors.js';
import { isPassingFailure, readErrorBody, unexpectedStatus } from './responses.js';
import { OAuthError } from '../oauth-error.js';

const SECRET_PARAMETERS = [
  'code',
  'code_verifier',
  'refresh_token',
  'token',
  'client_assertion',
  'client_secret',
];

/** What in a request no message may show. */
export function secretsOf(body: URLSearchParams, authorization = ''): string[] {
  const basic = authorization.slice('Basic '.length);
  const password = Buffer.from(basic, 'base64')
    .toString()
    .replace(/^[^:]*:/, '');
  const decoded = unescape(password.replaceAll('+', ' '));
  const inBody = SECRET_PARAMETERS.map((name) => body.get(name) ?? '');
  return [...inBody, basic, password, decoded].filter(Boolean);
}

/** The error for a response that is not a success. */
export async function refusalOf(
  response: Response,
  secrets: readonly string[],
): Promise<JoseError> {
  if (isPassingFailure(response)) return unexpectedStatus(response);
  const { error, error_description: description } = await readErrorBody(response);
  if (response.status < 400 || typeof error !== 'string') return unexpectedStatus(response);
  // Some servers repeat the token that they refuse.
  const hidden = secrets.reduce(
    (text, secret) => text.replaceAll(secret, '…'),
    typeof description === 'string' ? description : '',
  );
  return new OAuthError(error, hidden);
}

/** Runs a step of oauth4webapi. Only the message of its errors is kept: their causes hold tokens. */
export async function checked<T>(step: () => T | Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    if (error instanceof JoseError) throw error;
    throw new JoseError(
      'invalid_response',
      `The authorization server broke the protocol: ${messageOf(error)}.`,
    );
  }
}
