import { z } from 'zod';
import { configError, JoseError } from '../../common/errors.js';
import { type JsonObject, ownMember } from '../../common/json.js';
import { present, text } from '../../common/options.js';
import { quote } from '../../common/text.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { CheckContext, Checker, CheckerInput } from './checker.js';
import { checkers } from './checkers.js';

export const checkersOption = z.array(present<CheckerInput>()).default([]);
export const requiredOption = z.array(text).default([]);

const BY_NAME = new Map<string, () => Checker>([
  ['exp', () => checkers.exp()],
  ['nbf', () => checkers.nbf()],
  ['iat', () => checkers.iat()],
  ['b64', () => checkers.b64()],
]);

/** The checkers and required names of one place: the claims, or a header. */
export class CheckerList {
  readonly required: string[];
  readonly #getters: (() => Checker)[] = [];
  readonly #place: CheckContext['place'];
  #checkers: Checker[] | undefined;

  /** `context` stands at the option that lists the checkers. */
  constructor(
    place: CheckContext['place'],
    inputs: readonly CheckerInput[],
    required: readonly string[],
    context: ServiceContext,
  ) {
    this.#place = place;
    this.required = [...required];
    inputs.forEach((input, index) => this.#add(input, context.at(index)));
  }

  get isEmpty(): boolean {
    return this.#getters.length === 0 && this.required.length === 0;
  }

  get checkers(): readonly Checker[] {
    return (this.#checkers ??= this.#getters.map((get) => get()));
  }

  /** Gives a promise only if a checker does, so that plain checkers cost no tick. */
  run(values: JsonObject, context: CheckContext): Promise<void> | undefined {
    for (const name of this.required) {
      if ((ownMember(values, name) ?? null) === null) throw this.#missing(name);
    }
    return this.#runFrom(0, values, context);
  }

  #runFrom(start: number, values: JsonObject, context: CheckContext): Promise<void> | undefined {
    const { checkers } = this;
    for (let index = start; index < checkers.length; index++) {
      const checker = checkers[index] as Checker;
      const value = ownMember(values, checker.name);
      if (value === undefined) {
        if (this.#place === 'claim' && !checker.optional) throw this.#missing(checker.name);
        continue;
      }
      let verdict: boolean | Promise<boolean>;
      try {
        verdict = checker.check(value, context);
      } catch (error) {
        throw this.#failed(checker, error);
      }
      if (verdict === true) continue;
      return Promise.resolve(verdict).then(
        (passed) => {
          if (passed !== true) throw this.#refused(checker, value);
          return this.#runFrom(index + 1, values, context);
        },
        (error: unknown) => Promise.reject(this.#failed(checker, error)),
      );
    }
    return undefined;
  }

  #add(input: CheckerInput, context: ServiceContext): void {
    if (typeof input === 'function') {
      if (!input.prototype)
        throw configError(context.path, 'is a function. Wrap it in checkers.custom(name, fn).');
      const get = context.inject(input);
      this.#getters.push(() => validChecker(get(), context.path));
    } else if (typeof input !== 'string' || BY_NAME.has(input)) {
      const checker = validChecker(
        typeof input === 'string' ? BY_NAME.get(input)?.() : input,
        context.path,
      );
      this.#getters.push(() => checker);
    } else {
      const { list } = context.lookUp([`${this.#place}_checker`], input) as { list: CheckerList };
      this.#getters.push(...list.#getters);
      this.required.push(...list.required);
    }
  }

  #missing(name: string): JoseError {
    return this.#place === 'claim'
      ? new JoseError('missing_claim', `The claim ${quote(name)} is missing.`)
      : new JoseError('invalid_header', `The header parameter ${quote(name)} is missing.`);
  }

  #refused({ name }: Checker, value: unknown): JoseError {
    const message = `A checker refused the ${this.#place} ${quote(name)}: got ${quote(value)}.`;
    return new JoseError(`invalid_${this.#place}`, message);
  }

  #failed({ name }: Checker, cause: unknown): JoseError {
    if (cause instanceof JoseError) return cause;
    const message = `The checker of the ${this.#place} ${quote(name)} threw an error.`;
    return new JoseError(`invalid_${this.#place}`, message, { cause });
  }
}

function validChecker(checker: Checker | undefined, path: string): Checker {
  if (typeof checker?.name === 'string' && typeof checker.check === 'function') return checker;
  throw configError(path, 'must be a checker: an object with a name and a check() method.');
}
