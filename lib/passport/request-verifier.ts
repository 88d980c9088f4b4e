import { configError } from '../common/errors.js';
import { type OneOrMany, toList } from '../common/lists.js';
import { optionsOf, parseOptions } from '../common/options.js';
import type { TokenLocation } from '../common/request-view.js';
import { DpopVerifier } from '../requests/dpop/dpop-verifier.js';
import type { TokenLoader } from '../tokens/jwt/token-loader.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import { Authenticator } from '../requests/authenticator.js';
import type { Call, Policy } from '../requests/call.js';
import { Refuser } from '../requests/refuser.js';
import { extractorOf, ownLocationsOf } from '../requests/extractors.js';
import { ScreeningFinder } from './screening-finder.js';
import { type StrategyOptions, strategyOptions } from './strategy-options.js';

export type RequestVerifier = (call: Call) => MaybePromise<true>;

const TOKEN_ONLY = {
  also: [],
  optional: false,
  scopes: [],
  roles: [],
  stepUp: undefined,
  endStreams: false,
};

/** Sets up the guard's own pipeline for a strategy. */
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
  const finder = new ScreeningFinder(
    loaders,
    (each) => locationsOf(each).map(extractorOf),
    settings.severalTokens,
    path,
  );

  const { environment, container } = context;
  const shared = settings.dpopVerifier ?? container?.own(DpopVerifier);
  if (dpop && !shared) {
    environment.warnings.add(
      path,
      'remembers DPoP proofs in this process alone. Pass a dpopVerifier to share them.',
    );
  }
  const { store, clock } = environment;
  const dpopVerifier = shared ?? new DpopVerifier({ store, clock });
  const refuser = new Refuser(environment, dpopVerifier);
  const { allowedOrigins } = settings;
  const authenticator = new Authenticator({ environment, dpopVerifier, refuser, allowedOrigins });
  const policy: Policy = { ...TOKEN_ONLY, name: path, finder, dpop };
  return (call) => authenticator.authenticate(call, policy);
}
