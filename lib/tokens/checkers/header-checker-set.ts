import { JoseError } from '../../common/errors.js';
import { joinHeaders, type JoseHeader } from '../../common/header.js';
import { isObject } from '../../common/json.js';
import {
  optionsOf,
  parseOptions,
  type ServiceOptions,
  serviceOptions,
  type ShapeOf,
} from '../../common/options.js';
import { quote } from '../../common/text.js';
import { ServiceContext } from '../../context/service-context.js';
import type { Jwk } from '../../keys/jwk.js';
import type { CheckerInput } from './checker.js';
import { CheckerList, checkersOption, requiredOption } from './checker-list.js';
import { criticalNames, invalidHeader } from './header-rules.js';

/** The app's own checks of a header. */
export interface HeaderCheckOptions {
  /** Listing a checker also makes its parameter understood, for `crit`. Default: none. */
  headerCheckers?: readonly CheckerInput[];
  /** Parameters that must be there. Default: none. */
  requiredHeaders?: readonly string[];
}

export const headerCheckOptions = {
  headerCheckers: checkersOption,
  requiredHeaders: requiredOption,
};

const schema = optionsOf({ ...headerCheckOptions, clock: serviceOptions.clock } satisfies ShapeOf<
  HeaderCheckOptions & Pick<ServiceOptions, 'clock'>
>);

/**
 * Checks a token's headers: `crit`, duplicate names, required names, then each checker.
 *
 * @example
 * await new HeaderCheckerSet({ headerCheckers: [checkers.equals('typ', 'JWT')] }).check(header);
 */
export class HeaderCheckerSet {
  /** @internal */
  readonly list: CheckerList;
  readonly #context: ServiceContext;

  constructor(options: HeaderCheckOptions & Pick<ServiceOptions, 'clock'>);
  /** @internal */
  constructor(
    options: HeaderCheckOptions & Pick<ServiceOptions, 'clock'>,
    outer?: ServiceContext,
    optionName?: string,
  );
  constructor(
    options: HeaderCheckOptions & Pick<ServiceOptions, 'clock'>,
    outer?: ServiceContext,
    optionName = 'headerCheckers',
  ) {
    const { headerCheckers, requiredHeaders, clock } = parseOptions(
      schema,
      options,
      outer?.path ?? '',
    );
    this.#context = ServiceContext.of({ clock }, outer);
    const at = this.#context.at(optionName);
    this.list = new CheckerList('header', headerCheckers, requiredHeaders, at);
  }

  /** Rejects with a `JoseError` if a parameter is missing or refused. */
  async check(protectedHeader: JoseHeader, unprotectedHeader: JoseHeader = {}): Promise<void> {
    if (!isObject(protectedHeader) || !isObject(unprotectedHeader)) {
      throw new JoseError('malformed', 'A header is not a JSON object.');
    }
    this.checkCritical(protectedHeader, unprotectedHeader);
    await this.runCheckers(joinHeaders(protectedHeader, unprotectedHeader), unprotectedHeader);
  }

  /** @internal `understood` lists the extensions that the caller itself implements. */
  checkCritical(
    protectedHeader: JoseHeader,
    unprotectedHeader: JoseHeader | undefined,
    understood: readonly string[] = [],
  ): void {
    for (const name of criticalNames(protectedHeader, unprotectedHeader)) {
      if (!understood.includes(name) && !this.list.checkers.some((each) => each.name === name)) {
        throw invalidHeader(`"crit" lists ${quote(name)}, and no header checker understands it.`);
      }
    }
  }

  /** @internal `header` is the joined header. */
  runCheckers(
    header: JoseHeader,
    unprotectedHeader?: JoseHeader,
    key?: Jwk,
  ): Promise<void> | undefined {
    if (this.list.isEmpty) return undefined;
    for (const { name, protectedOnly = true } of this.list.checkers) {
      if (protectedOnly && unprotectedHeader && Object.hasOwn(unprotectedHeader, name)) {
        throw invalidHeader(`The header parameter ${quote(name)} must be in the protected header.`);
      }
    }
    const now = this.#context.environment.clock.now();
    return this.list.run(header, { now, place: 'header', claims: {}, header, key });
  }
}
