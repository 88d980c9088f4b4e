import { configError, type JoseError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import type { Logger } from '../common/logger.js';
import { quoteName } from '../common/text.js';

const MAX_REMEMBERED = 1000;

/** Warnings about a set-up that works, but is less safe than it reads. Each is logged once. */
export class SafetyWarnings {
  readonly #seen = new Set<string>();

  constructor(
    private readonly logger: Logger,
    private isStrict = false,
  ) {}

  /** `place` is an option's path or a handler's name. `problem` ends with the cure. */
  add(place: string, problem: string): void {
    if (this.isStrict) throw configError(place, `${problem} (An error, because strict is on.)`);
    this.advise(place, problem);
  }

  /** For a config error in a set-up that has always started. */
  report(error: JoseError): void {
    if (this.isStrict) throw error;
    this.advise('', error.message);
  }

  /** Like `add`, for what may well be harmless, and so is no error under `strict`. */
  advise(place: string, problem: string): void {
    const message = place ? `${place}: ${problem}` : problem;
    if (this.#seen.has(message) || this.#seen.size >= MAX_REMEMBERED) return;
    this.#seen.add(message);
    this.logger.warn(message);
  }

  /** For a released method that ignored what it did not know, and so must not begin to throw. */
  ofUnknownOptions(method: string, options: unknown, known: readonly string[]): void {
    for (const name of isObject(options) ? Object.keys(options) : []) {
      if (known.includes(name)) continue;
      const cure = `Use one of: ${known.join(', ')}.`;
      this.advise(method, `${quoteName(name)} is not an option, and is ignored. ${cure}`);
    }
  }

  /** `strict` stops a start-up. It must not fail the requests of an app that is running. */
  endStartUp(): void {
    this.isStrict = false;
  }
}
