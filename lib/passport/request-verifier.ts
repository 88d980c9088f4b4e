import { configError } from '../common/errors.js';
import { type OneOrMany, toList } from '../common/lists.js';
import { optionsOf, parseOptions } from '../common/options.js';
import type { TokenLocation } from '../common/request-view.js';
import { DpopVerifier } from '../requests/dpop/dpop-verifier.js';
import type { TokenLoader } from '../tokens/jwt/token-loader.js';
import type { VerifiedJwt } from '../tokens/claims/verified-jwt.js';
import { type Call, type Policy, RequestCheck } from '../requests/request-check.js';
import { ownLocationsOf, placeOf } from '../requests/token-locations.js';
import { StrategyGate } from './strategy-gate.js';
import { type StrategyOptions, strategyOptions } from './strategy-options.js';

export type RequestVerifier = (call: Call) => Promise<VerifiedJwt>;

/** Sets up the guard's own checks for a strategy. */
export function requestVerifier(
  loader: OneOrMany<TokenLoader>,
  options: StrategyOptions,
  path: string,
): RequestVerifier {
  const settings = parseOptions(optionsOf(strategyOptions), options, path);
  const { jwtFromRequest, dpop } = settings;
  const loaders = toList(loader);
  const context = loaders[0]?.routing?.context;
  if (!context || !loaders.every((each) => each?.routing)) {
    throw configError(
      `${path}.loader`,
      'must be a JwtLoader or a list of them. Inject one with @InjectJwtLoader(name).',
    );
  }
  if (jwtFromRequest && options.tokenFrom)
    throw configError(`${path}.tokenFrom`, 'cannot be used with jwtFromRequest.');
  // An extractor knows nothing of the DPoP scheme, so that place comes first.
  const extracted = jwtFromRequest && [
    ...(dpop ? (['authorization'] as const) : []),
    jwtFromRequest,
  ];
  const chosen = extracted ?? (options.tokenFrom && settings.tokenFrom);
  const locationsOf = (each: TokenLoader): readonly TokenLocation[] =>
    (each.routing.tokenHeader ? undefined : chosen) ?? ownLocationsOf(each) ?? settings.tokenFrom;
  const gate = new StrategyGate(loaders, (each) => locationsOf(each).map(placeOf), settings, path);

  const { environment, container } = context;
  const shared = settings.dpopVerifier ?? container?.own(DpopVerifier);
  if (dpop && !shared) {
    environment.warnings.add(
      path,
      'remembers DPoP proofs in this process alone. Pass a dpopVerifier to share them.',
    );
  }
  const { store, clock } = environment;
  const check = new RequestCheck<Call, Policy, VerifiedJwt>(
    environment,
    shared ?? new DpopVerifier({ store, clock }),
    (_call, _policy, tokens) => tokens?.[0] as VerifiedJwt,
  );
  const policy = { name: path, gate, also: [], optional: false, dpop };
  return async (call) => check.run(call, policy);
}
