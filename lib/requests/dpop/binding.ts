import { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { HttpRequestView, type RequestView } from '../../common/request-view.js';
import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';
import type { PresentedToken } from '../extractors.js';
import type { DpopMode } from '../request-options.js';

/**
 * Checks that a token was sent in the way that it is bound. Gives the thumbprint of the key whose
 * proof must come with it, or nothing for a Bearer token.
 */
export function boundKeyOf(
  { cnf }: JwtClaims,
  via: PresentedToken['via'],
  mode: DpopMode | undefined,
  request: RequestView,
): string | undefined {
  if (via !== 'dpop') {
    if (cnf !== undefined)
      throw wrongBinding('The token is bound to a key, so it is no Bearer token.');
    if (mode === 'required')
      throw new JoseError('dpop_required', 'This route takes only DPoP-bound tokens.');
    return undefined;
  }
  if (!mode)
    throw wrongBinding('The token came with the DPoP scheme, and the "dpop" option is not set.');
  if (!(request instanceof HttpRequestView)) {
    throw wrongBinding(
      'A DPoP proof covers one HTTP request, so a socket or a microservice takes no bound token.',
    );
  }
  if (isObject(cnf) && typeof cnf.jkt === 'string') return cnf.jkt;
  throw wrongBinding('The token came with the DPoP scheme, but has no "cnf.jkt".');
}

function wrongBinding(message: string): JoseError {
  return new JoseError('wrong_binding', message);
}
