import { z } from 'zod';
import { functionOf, satisfying, type ShapeOf } from '../common/options.js';
import type { TokenExtractor } from '../common/request-view.js';
import { DpopVerifier } from '../requests/dpop/dpop-verifier.js';
import { type GateOptions, requestOptions } from '../requests/request-options.js';

/** What both strategies take, beside their loader's options. */
export interface StrategyOptions extends GateOptions {
  /** As in `passport-jwt`, whose `ExtractJwt` functions fit. Default: the `Authorization` header. */
  jwtFromRequest?: TokenExtractor;
  /** Passes the request to the verify callback, or to `validate()`, before the claims. Default: `false`. */
  passReqToCallback?: boolean;
  /** Remembers used DPoP proofs. Default: that of the `JoseModule` which made the loader. */
  dpopVerifier?: DpopVerifier;
}

export const strategyOptions = {
  jwtFromRequest: functionOf<TokenExtractor>().optional(),
  passReqToCallback: z.boolean().default(false),
  dpopVerifier: satisfying<DpopVerifier>(
    (value) => value instanceof DpopVerifier,
    'a DpopVerifier',
  ).optional(),
  ...requestOptions,
} satisfies ShapeOf<StrategyOptions>;
