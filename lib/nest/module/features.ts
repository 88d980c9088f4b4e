import { type FactoryProvider, Logger } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { SECOND } from '../../common/duration.js';
import { configError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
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

  /** Gives false for a module that is loaded lazily, when the services are made already. */
  add(options: unknown): boolean {
    if (this.#options.length >= this.#expected) return false;
    if (this.#options.push(options) === this.#expected) this.#onComplete?.();
    return true;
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

export const TOO_LATE =
  'is in a lazily loaded module, and all services are made at start-up. Import this forFeature in a module that is not lazy. What it provides is global.';

/** Hands a feature's options to the root. Its value tells whether they came too late. */
export const FEATURE_IS_LATE: FactoryProvider<boolean> = {
  provide: Symbol('whether the feature is late'),
  inject: [FEATURE_OPTIONS, { token: Features, optional: true }],
  useFactory(options: unknown, features: Features | undefined) {
    const logger = new Logger('JoseModule');
    // With a root, the options are validated, and this is an error.
    if (!features && isObject(options) && 'guard' in options) {
      logger.warn(
        'forFeature: guard has no effect here, so no route is guarded. Move it to JoseModule.forRoot.',
      );
    }
    const isLate = features?.add(options) === false;
    if (isLate) logger.warn(`forFeature: ${TOO_LATE}`);
    return isLate;
  },
};
