import type { FactoryProvider, Type } from '@nestjs/common';
import { configError, hasOtherCopies } from '../../common/errors.js';
import { providerToken, type ServiceKind } from '../../common/provider-tokens.js';
import { quoteName } from '../../common/text.js';
import { injectionsIn, modulesAround } from '../internals.js';
import { ROOT_EXPORTS } from './module-providers.js';
import { SERVICE_KINDS } from './service-kinds.js';

/**
 * Explains an injection that no module provides. Nest would stop the start-up too, with advice that
 * does not help. To come first, the factory can wait for no dependency.
 */
export function injectionCheck(hasNames: boolean): FactoryProvider {
  return {
    provide: Symbol('check of injections'),
    useFactory(this: unknown): true {
      const modules = hasNames || hasOtherCopies() ? modulesAround(this) : [];
      const isProvided = (token: string | Type): boolean =>
        modules.some(({ providers }) => providers.has(token));
      for (const { consumer, token, isOptional } of modules.flatMap(injectionsIn)) {
        if (isOptional) continue;
        if (hasNames && isNamedToken(token) && !isProvided(token)) refuseUnlisted(token, consumer);
        if (isFromOtherCopy(token) && !isProvided(token)) {
          const problem = `injects ${token.name} from another copy of the package than JoseModule's.`;
          throw configError(consumer, problem);
        }
      }
      return true;
    },
  };
}

function isNamedToken(token: unknown): token is string {
  return typeof token === 'string' && token.startsWith('jose.');
}

function isFromOtherCopy(token: unknown): token is Type {
  if (typeof token !== 'function' || !hasOtherCopies()) return false;
  return ROOT_EXPORTS.some((own) => typeof own === 'function' && own.name === token.name);
}

function refuseUnlisted(token: string, consumer: string): void {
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
