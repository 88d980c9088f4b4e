import { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import {
  optionsOf,
  parseOptions,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
} from '../../common/options.js';
import { ServiceContext } from '../../context/service-context.js';
import type { CheckerInput } from './checker.js';
import { CheckerList, checkersOption, requiredOption } from './checker-list.js';

/** The app's own checks of claims. */
export interface ClaimCheckOptions {
  /** They run in order, and the first refusal ends the check. Default: none. */
  claimCheckers?: readonly CheckerInput[];
  /** Claims that must be there, and not `null`. Default: none. */
  requiredClaims?: readonly string[];
}

export const claimCheckOptions = { claimCheckers: checkersOption, requiredClaims: requiredOption };

const schema = optionsOf({ ...claimCheckOptions, clock: serviceOptions.clock } satisfies ShapeOf<
  ClaimCheckOptions & Pick<ServiceOptions, 'clock'>
>);

/**
 * Checks claims that came from somewhere other than a `JwtLoader`, such as the payload of a JWS.
 *
 * @example
 * await new ClaimCheckerSet({ claimCheckers: ['exp', checkers.iss(issuer)] }).check(claims);
 */
export class ClaimCheckerSet {
  /** @internal */
  readonly list: CheckerList;
  readonly #context: ServiceContext;

  constructor(options: ClaimCheckOptions & Pick<ServiceOptions, 'clock'>);
  /** @internal */
  constructor(options: ClaimCheckOptions & Pick<ServiceOptions, 'clock'>, outer?: ServiceContext);
  constructor(options: ClaimCheckOptions & Pick<ServiceOptions, 'clock'>, outer?: ServiceContext) {
    const { claimCheckers, requiredClaims, clock } = parseOptions(
      schema,
      options,
      outer?.path ?? '',
    );
    this.#context = ServiceContext.of({ clock }, outer);
    this.list = new CheckerList(
      'claim',
      claimCheckers,
      requiredClaims,
      this.#context.at('claimCheckers'),
    );
  }

  /** Rejects with a `JoseError` if a claim is missing or refused. */
  async check(claims: object): Promise<void> {
    if (!isObject(claims)) throw new JoseError('malformed', 'The claims are not a JSON object.');
    const now = this.#context.environment.clock.now();
    await this.list.run(claims, { now, place: 'claim', claims, header: {} });
  }
}
