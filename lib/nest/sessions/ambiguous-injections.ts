import type { ModulesContainer } from '@nestjs/core';
import type { SafetyWarnings } from '../../context/safety-warnings.js';
import { injectionsIn, type NestModule } from '../internals.js';
import { HttpSessions } from './http-sessions.js';

/** Where several modules offer a token, Nest injects the first that it finds, and says nothing. */
export function warnOfAmbiguousInjections(
  modules: ModulesContainer,
  namedToken: string,
  warnings: SafetyWarnings,
): void {
  const all = [...modules.values()];
  if (all.filter(({ providers }) => providers.has(HttpSessions)).length < 2) return;
  for (const module of all) {
    for (const { consumer, token } of injectionsIn(module)) {
      if (token !== HttpSessions && token !== namedToken) continue;
      if (module.providers.has(token as string) || sourcesOf(token, module).length < 2) continue;
      const cure =
        token === HttpSessions
          ? "Name the one that you mean: @InjectHttpSessions('<sessions>')."
          : 'Import only one of them into its module.';
      warnings.advise(
        consumer,
        'injects HttpSessions, which several SessionRoutesModules provide. It gets the first, ' +
          `and may sign users in to the wrong sessions. ${cure}`,
      );
    }
  }
}

/** The modules that export the token to this one. Nest counts global modules among the imports. */
function sourcesOf(token: unknown, consumer: NestModule): NestModule[] {
  const visible = new Set(consumer.imports);
  for (const { imports, exports } of visible) {
    for (const imported of imports) if (exports.has(imported.metatype)) visible.add(imported);
  }
  return [...visible].filter(
    ({ providers, exports }) => providers.has(token as string) && exports.has(token as string),
  );
}
