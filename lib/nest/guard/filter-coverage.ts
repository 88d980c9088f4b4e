import { type ArgumentsHost, Catch, type ExceptionFilter, type Type } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { SafetyWarnings } from '../../context/safety-warnings.js';
import { type Handler, type Host, isOn, isScoped } from '../discovery.js';
import {
  addEnhancer,
  addGuardAtBinding,
  baseFilterOf,
  enhancersOf,
  METADATA,
  metadataOf,
  nestHasChanged,
} from '../internals.js';
import { wrapMethod } from '../wrap-method.js';
import { errorsWhere, isRefusal, type RefusalFilter } from './refusal.filter.js';

@Catch(errorsWhere(() => false))
class Placeholder implements ExceptionFilter {
  catch(): void {}
}
class GatewayFilterPlaceholder extends Placeholder {}
class ListenerFilterPlaceholder extends Placeholder {}

type HandleUnknownError = (this: object, error: unknown, ...rest: unknown[]) => unknown;

/** Makes `RefusalFilter` the last filter of every handler, on every transport. */
export class FilterCoverage {
  constructor(
    private readonly config: ApplicationConfig,
    private readonly filter: RefusalFilter,
    private readonly warnings: SafetyWarnings,
  ) {}

  /** Call it before the app adds global filters: Nest tries them from the last to the first. */
  extendTo(gateways: readonly Host[], handlers: readonly Handler[]): void {
    this.config.addGlobalFilter(this.filter);
    // No global filter reaches a gateway, or a hybrid app's microservice without `inheritAppConfig`.
    for (const gateway of gateways) this.#add(gateway, GatewayFilterPlaceholder, this.filter);
    const listeners = handlers.filter((handler) => isOn('rpc', handler));
    if (listeners.length === 0) return;
    const filter = this.#listenerFilter(
      handlers.some(
        (each) => isOn('http', each) && listeners.some(({ type }) => type === each.type),
      ),
    );
    for (const listener of listeners) this.#add(listener, ListenerFilterPlaceholder, filter);
  }

  /**
   * A catch-all filter comes before ours, and mostly hands what it does not know to Nest's base
   * filter, which would answer 500. That step goes to ours instead. Gives the functions that undo it.
   */
  followAppFilters(handlers: readonly Handler[]): (() => void)[] {
    return [...this.#appFilters(handlers)].flatMap((target) => {
      const base = baseFilterOf(target);
      if (!base) return [];
      const { filter } = this;
      const wrap = (original: HandleUnknownError): HandleUnknownError =>
        function (error, ...rest) {
          if (isRefusal(error)) return filter.catch(error, hostOf(base, rest));
          return original.call(this, error, ...rest);
        };
      return wrapMethod(target, 'handleUnknownError', wrap);
    });
  }

  /** The instances, or for a scoped filter the prototype that its instances will have. */
  #appFilters(handlers: readonly Handler[]): Set<object> {
    const named = handlers.flatMap(({ module, type, method }) =>
      [type, method]
        .flatMap((target) => enhancersOf('filters', target))
        .map((filter) => ({ module, filter })),
    );
    const wrappers = named.flatMap(
      ({ module, filter }) => module.injectables.get(filter as Type) ?? [],
    );
    const targets = [
      ...this.config.getGlobalFilters(),
      ...named.map(({ filter }) => filter),
      ...[...this.config.getGlobalRequestFilters(), ...wrappers].map((wrapper): unknown =>
        isScoped(wrapper) ? wrapper.metatype?.prototype : wrapper.instance,
      ),
    ];
    return new Set(targets.filter((each) => typeof each === 'object' && each !== null));
  }

  #add(host: Host, placeholder: Type, filter: ExceptionFilter): void {
    if (addEnhancer(host.module, host.type, 'filter', placeholder, filter)) return;
    const loss = 'a JoseError that escapes its handlers may be answered as a server error';
    this.warnings.advise(host.type.name, nestHasChanged(loss));
  }

  /**
   * A class's filter comes before the global ones, so this one hands on to those that Nest has bound
   * to the handler. `servesHttp` is true if a listener's class has routes too.
   */
  #listenerFilter(servesHttp: boolean): ExceptionFilter {
    const { config, filter: own } = this;
    const boundFilters = new WeakMap<object, ExceptionFilter[]>();
    let usesAppConfig = servesHttp;
    addGuardAtBinding(config, () => {
      const filters = [...config.getGlobalFilters()];
      return {
        canActivate(context) {
          if (context.getType() !== 'rpc') return true;
          boundFilters.set(identityOf(context), filters);
          usesAppConfig = true;
          return true;
        },
      };
    });
    // Only Nest can make the instance of a request-scoped filter.
    const isForScoped = (error: unknown): boolean =>
      usesAppConfig &&
      config.getGlobalRequestFilters().some(({ metatype }) => metatype && catches(metatype, error));

    @Catch(errorsWhere((error) => isRefusal(error) && !isForScoped(error)))
    class ListenerFilter implements ExceptionFilter {
      catch(error: unknown, host: ArgumentsHost): unknown {
        const globals =
          host.getType() === 'rpc' ? boundFilters.get(identityOf(host)) : config.getGlobalFilters();
        const filter = globals?.findLast((each) => each && catches(each.constructor, error)) ?? own;
        return filter.catch(error, host);
      }
    }
    return new ListenerFilter();
  }
}

function catches(filterClass: object, error: unknown): boolean {
  const types = metadataOf<Type[]>(METADATA.catches, filterClass) ?? [];
  return types.length === 0 || types.some((type) => error instanceof type);
}

/** The message's context, or else its payload: an object that guards and filters are both given. */
function identityOf(host: ArgumentsHost): object {
  const [payload, context] = host.getArgs<unknown[]>();
  return Object(context ?? payload) as object;
}

/** Only the HTTP filter passes its host on. The others pass what their reply needs. */
function hostOf(base: 'http' | 'ws' | 'rpc', [first, second]: unknown[]): ArgumentsHost {
  if (base === 'http') return first as ArgumentsHost;
  const args = base === 'ws' ? [first, (second as { pattern?: unknown } | undefined)?.pattern] : [];
  return { getType: () => base, getArgs: () => args } as ArgumentsHost;
}
