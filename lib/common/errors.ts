/** Why something failed. Codes are stable, messages are not. `docs/reference/errors.md` has the cures. */
export type JoseErrorCode =
  // Tokens
  | 'malformed'
  | 'too_large'
  | 'algorithm_not_allowed'
  | 'unknown_key'
  | 'bad_signature'
  | 'decryption_failed'
  | 'expired'
  | 'not_yet_valid'
  | 'wrong_issuer'
  | 'wrong_audience'
  | 'missing_claim'
  | 'invalid_claim'
  | 'invalid_header'
  | 'revoked'
  | 'already_used'
  | 'unknown_token'
  // Requests
  | 'missing_token'
  | 'multiple_tokens'
  | 'insufficient_scope'
  | 'missing_role'
  | 'insufficient_user_authentication'
  | 'user_refused'
  | 'wrong_origin'
  | 'unsupported_transport'
  | 'dpop_required'
  | 'wrong_binding'
  | 'invalid_dpop_proof'
  | 'use_dpop_nonce'
  // Sessions
  | 'invalid_refresh_token'
  // The OAuth client
  | 'unsafe_url'
  | 'server_unavailable'
  | 'invalid_response'
  | 'invalid_state'
  | 'oauth_refused'
  | 'session_ended'
  | 'discovery_failed'
  | 'xrpc_failed'
  // State
  | 'keys_unavailable'
  | 'store_unavailable'
  | 'resolver_unavailable'
  | 'unreadable_record'
  // The program's own mistakes
  | 'invalid_key'
  | 'invalid_config'
  | 'invalid_argument';

/**
 * Every failure of this package. The message is for logs: it holds no key, secret or whole token.
 *
 * @example
 * try {
 *   await loader.load(token);
 * } catch (error) {
 *   if (error instanceof JoseError && error.code === 'expired') askForRefresh();
 * }
 */
export class JoseError extends Error {
  /** The name of the error's class. */
  override readonly name: string = 'JoseError';

  constructor(
    /** What went wrong. Branch on this, never on the message. */
    readonly code: JoseErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

// A monorepo may load the package twice. Registered symbols are the same in every copy.
const COPIES = Symbol.for('nestjs-jose.copies');
const IS_JOSE_ERROR = Symbol.for('nestjs-jose.error');

const registry = globalThis as { [COPIES]?: number };
registry[COPIES] = (registry[COPIES] ?? 0) + 1;

export function hasOtherCopies(): boolean {
  return registry[COPIES] !== 1;
}

/** Makes the instances of a class pass `instanceof JoseError`, in every copy of the package. */
export function markAsJoseError({ prototype }: { prototype: Error }): void {
  Object.defineProperty(prototype, IS_JOSE_ERROR, { value: true });
}

markAsJoseError(JoseError);
Object.defineProperty(JoseError, Symbol.hasInstance, {
  value(this: object, value: unknown): boolean {
    if (this !== JoseError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && IS_JOSE_ERROR in value;
  },
});

/** For the end of an error about options or providers, where a second copy is a likely cause. */
export function copiesHint(): string {
  if (!hasOtherCopies()) return '';
  return (
    " This process has loaded two copies of nestjs-jose, and one cannot use the other's classes. " +
    'If that is the cause, find them with "npm ls nestjs-jose", and keep one.'
  );
}

/** A start-up failure that names the option at fault. */
export function configError(path: string, problem: string): JoseError {
  return new JoseError('invalid_config', `${path || 'options'}: ${problem}${copiesHint()}`);
}

/** True when the token could not be judged, as opposed to judged and refused. */
export function isOutage({ code }: JoseError): boolean {
  return (
    code === 'keys_unavailable' ||
    code === 'store_unavailable' ||
    code === 'resolver_unavailable' ||
    code === 'unreadable_record'
  );
}

/** Reads the message by shape, since errors from another realm fail `instanceof`. */
export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  return typeof message === 'string' ? message : 'unknown error';
}
