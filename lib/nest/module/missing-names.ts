import type { FactoryProvider } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { configError } from '../../common/errors.js';
import { providerToken, type ServiceKind } from '../../common/provider-tokens.js';
import { quoteName } from '../../common/text.js';
import { injectionsIn } from './injections.js';
import { SERVICE_KINDS } from './service-kinds.js';

/** Nest's record of a provider, which is `this` in its factory. */
interface OwnWrapper {
  host?: { container?: { getModules?(): ModulesContainer } };
}

/**
 * Stops the start-up when a service is injected that `names` does not list. Nest would stop it too,
 * with advice that does not help. To come first, the factory can wait for no dependency, so it
 * finds the modules through `this`.
 */
export const MISSING_NAMES_CHECK: FactoryProvider = {
  provide: Symbol('check of names'),
  useFactory(this: OwnWrapper | undefined): true {
    const modules = [...(this?.host?.container?.getModules?.().values() ?? [])];
    for (const { consumer, token, isOptional } of modules.flatMap(injectionsIn)) {
      if (isOptional || typeof token !== 'string' || !token.startsWith('jose.')) continue;
      if (!modules.some(({ providers }) => providers.has(token))) refuse(token, consumer);
    }
    return true;
  },
};

function refuse(token: string, consumer: string): void {
  for (const [kind, { path }] of Object.entries(SERVICE_KINDS)) {
    const prefix = providerToken(kind as ServiceKind, '');
    if (!token.startsWith(prefix)) continue;
    const name = quoteName(token.slice(prefix.length));
    const entry = path.reduceRight((inner, section) => `{ ${section}: ${inner} }`, `[${name}]`);
    throw configError(
      'names',
      `${consumer} injects ${token}, which no module provides. Nest needs to know ` +
        `a name before the options are made, so add it to forRootAsync or forFeatureAsync: names: ${entry}`,
    );
  }
}
