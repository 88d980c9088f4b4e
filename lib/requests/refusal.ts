import { STATUS_CODES } from 'node:http';
import { SECOND } from '../common/duration.js';
import { isOutage, type JoseError, type JoseErrorCode } from '../common/errors.js';
import type { DpopProof, DpopVerifier } from './dpop/dpop-verifier.js';
import type { Demand, StepUp } from './authorization.js';
import type { DpopMode } from './request-options.js';

/** What a client is told. It holds nothing from the token, and nothing of what was expected. */
export interface Refusal {
  status: 400 | 401 | 403 | 503;
  code: JoseErrorCode;
  message: string;
  headers: Record<string, string>;
}

export interface MessageBody {
  status: 'error';
  statusCode: number;
  code: JoseErrorCode;
  message: string;
}

/** The protected resource (RFC 9728) that a request is for. */
export interface ResourceChallenge {
  metadataUrl: string;
  scopes?: readonly string[];
}

/** What a challenge tells the client about the route. */
export interface ChallengeContext {
  dpop?: { mode: DpopMode; verifier: DpopVerifier; isUsed: boolean };
  scopes?: readonly Demand[];
  stepUp?: StepUp;
  resource?: ResourceChallenge;
}

type Reply = readonly [status: Refusal['status'], oauthError: string | undefined, message: string];

const invalidToken = (message: string): Reply => [401, 'invalid_token', message];

const INVALID_TOKEN = invalidToken('The token is not valid.');
const UNAVAILABLE: Reply = [503, undefined, 'The token cannot be checked right now.'];
const REPLIES: Partial<Record<JoseErrorCode, Reply>> = {
  missing_token: [401, undefined, 'A token is required.'],
  multiple_tokens: [400, 'invalid_request', 'The request holds more than one token.'],
  expired: invalidToken('The token has expired.'),
  not_yet_valid: invalidToken('The token is not valid yet.'),
  revoked: invalidToken('The token has been revoked.'),
  already_used: invalidToken('The token has already been used.'),
  invalid_refresh_token: invalidToken('The refresh token is not valid.'),
  user_refused: invalidToken('The user is not admitted.'),
  dpop_required: invalidToken('A DPoP-bound token is required.'),
  wrong_binding: invalidToken('The token was not sent in the way that it is bound.'),
  invalid_dpop_proof: [401, 'invalid_dpop_proof', 'The DPoP proof is not valid.'],
  use_dpop_nonce: [401, 'use_dpop_nonce', 'The DPoP proof needs the server nonce.'],
  insufficient_user_authentication: [
    401,
    'insufficient_user_authentication',
    'A stronger or more recent login is required.',
  ],
  insufficient_scope: [403, 'insufficient_scope', 'The token lacks a required scope.'],
  missing_role: [403, 'insufficient_scope', 'The token lacks a required role.'],
  wrong_origin: [403, undefined, 'The request comes from another origin.'],
};

/** These say nothing of the caller's token, and a 401 would make a client throw it away. */
const NOT_ABOUT_THE_CALLER = new Set<JoseErrorCode>([
  'invalid_config',
  'invalid_argument',
  'invalid_key',
  'unsupported_transport',
  'unsafe_url',
  'server_unavailable',
  'invalid_response',
  'invalid_state',
  'oauth_refused',
  'discovery_failed',
  'xrpc_failed',
]);

/** The reply that RFC 6750 and RFC 9449 ask for. Undefined for what is a server error. */
export function refusalOf(error: JoseError, context: ChallengeContext = {}): Refusal | undefined {
  const { code } = error;
  if (NOT_ABOUT_THE_CALLER.has(code)) return undefined;
  const [status, oauthError, message] = isOutage(error)
    ? UNAVAILABLE
    : (REPLIES[code] ?? INVALID_TOKEN);
  if (status === 503) return { status, code, message, headers: { 'retry-after': '5' } };
  const { dpop, resource } = context;
  const parameters = {
    ...(oauthError && { error: oauthError, error_description: message }),
    ...(code === 'insufficient_user_authentication' && stepUpParameters(context.stepUp)),
    scope: scopeOf(code, status, context),
    resource_metadata: resource?.metadataUrl,
  };
  const nonce = dpop?.isUsed ? dpop.verifier.nonce() : undefined;
  const headers = { 'www-authenticate': challenges(parameters, context), ...nonceHeaders(nonce) };
  return { status, code, message, headers };
}

export function httpBodyOf({ status, message, code }: Refusal): object {
  return { statusCode: status, error: STATUS_CODES[status], message, code };
}

/** What a socket's or a microservice's client is told. `status` is Nest's own convention. */
export function messageBodyOf({ status, code, message }: Refusal): MessageBody {
  return { status: 'error', statusCode: status, code, message };
}

/** Spares the client the round trip that its ageing nonce would soon cost. */
export function nextNonceHeaders(verifier: DpopVerifier, proof: DpopProof): Record<string, string> {
  const current = verifier.nonce();
  return current === proof.claims.nonce ? {} : nonceHeaders(current);
}

export function nonceHeaders(nonce: string | undefined): Record<string, string> {
  return nonce === undefined ? {} : { 'dpop-nonce': nonce, 'cache-control': 'no-store' };
}

type Parameters = Record<string, string | undefined>;

function stepUpParameters({ acr, maxLoginAge }: Partial<StepUp> = {}): Parameters {
  const seconds = maxLoginAge === undefined ? undefined : Math.floor(maxLoginAge / SECOND);
  return { acr_values: acr?.join(' '), max_age: seconds?.toString() };
}

/** A protected resource's client learns from a 401 what to ask for. */
function scopeOf(
  code: JoseErrorCode,
  status: number,
  { scopes = [], resource }: ChallengeContext,
): string | undefined {
  if (code !== 'insufficient_scope' && !(resource && status === 401)) return undefined;
  const ofRoute = new Set(scopes.flatMap(({ allOf = [], anyOf = [] }) => [...allOf, ...anyOf]));
  return [...(ofRoute.size > 0 ? ofRoute : (resource?.scopes ?? []))].join(' ') || undefined;
}

/** The error goes with the scheme that the client used, and that challenge comes first. */
function challenges(parameters: Parameters, { dpop, resource }: ChallengeContext): string {
  const bearer = challenge('Bearer', parameters);
  if (!dpop) return bearer;
  const algs = dpop.verifier.algorithmNames.join(' ');
  if (dpop.mode === 'required' || dpop.isUsed) return challenge('DPoP', { ...parameters, algs });
  return `${bearer}, ${challenge('DPoP', { resource_metadata: resource?.metadataUrl, algs })}`;
}

function challenge(scheme: string, parameters: Parameters): string {
  const list = Object.entries(parameters).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}="${value.replace(/["\\]/g, '\\$&')}"`,
  );
  // RFC 6750 wants at least one parameter.
  return `${scheme} ${list.join(', ') || 'realm="api"'}`;
}
