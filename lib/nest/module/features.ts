import type { ModulesContainer } from '@nestjs/core';
import { SECOND } from '../../common/duration.js';
import { configError } from '../../common/errors.js';
import { within } from '../../common/waiting.js';

/** The options of one `forFeature` or `forFeatureAsync`. */
export const FEATURE_OPTIONS = Symbol('JoseModule feature options');

const PATIENCE_MS = 60 * SECOND;

/** Collects the options of all feature modules, since their services may refer to each other. */
export class Features {
  readonly #options: unknown[] = [];
  readonly #expected: number;
  #onComplete: (() => void) | undefined;

  constructor(modules: ModulesContainer) {
    this.#expected = [...modules.values()].filter(({ providers }) =>
      providers.has(FEATURE_OPTIONS),
    ).length;
  }

  add(options: unknown): void {
    if (this.#options.push(options) === this.#expected) this.#onComplete?.();
  }

  async all(): Promise<readonly unknown[]> {
    if (this.#options.length < this.#expected) {
      const complete = new Promise<void>((resolve) => (this.#onComplete = resolve));
      await within(PATIENCE_MS, complete, () => {
        throw configError(
          'forFeatureAsync',
          'gave no options within a minute. Its factory cannot inject JoseRegistry, a builder or a loader, nor a provider that does.',
        );
      });
    }
    return this.#options;
  }
}
