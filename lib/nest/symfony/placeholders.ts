import { isObject } from '../../common/json.js';
import { joinPath } from '../../common/options.js';

type Values = Readonly<Record<string, string | undefined>>;

const ENV = /^env\((?:(?:string|resolve):)?(\w+)\)$/;
// Other text between percent signs may be part of a secret, and is not shown.
const SAFE_TO_SHOW = /^(env\([\w:]+\)|[a-z]+([._][a-z]+)+)$/;

/** Fills in Symfony's `%name%` and `%env(NAME)%`. Left as text, one would become a guessable key. */
export class Placeholders {
  readonly problems: string[] = [];

  constructor(
    private readonly parameters: Values,
    private readonly env: Values,
  ) {}

  fill(value: unknown, path: string): unknown {
    if (typeof value === 'string') return this.#fillText(value, path, true);
    if (Array.isArray(value)) return value.map((item, at) => this.fill(item, joinPath(path, at)));
    if (!isObject(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([name, item]) => [name, this.fill(item, joinPath(path, name))]),
    );
  }

  #fillText(text: string, path: string, mayNest: boolean): string {
    return text.replace(/%%|%([^%\s]+)%/g, (whole, name?: string) => {
      if (name === undefined) return '%';
      const variable = ENV.exec(name)?.[1];
      const value = own(this.parameters, name) ?? (variable && own(this.env, variable));
      if (value !== undefined) {
        const holdsMore = mayNest && name.startsWith('env(resolve:');
        return holdsMore ? this.#fillText(value, path, false) : value;
      }
      const cure = variable ? `Set ${variable}.` : 'Give it in the parameters option.';
      const shown = SAFE_TO_SHOW.test(name) ? whole : 'a %placeholder%';
      this.problems.push(`${path}: ${shown} has no value. ${cure}`);
      return whole;
    });
  }
}

function own(values: Values, name: string): string | undefined {
  return Object.hasOwn(values, name) ? values[name] : undefined;
}
