import { isObject } from '../../common/json.js';
import { metadataOf, type NestModule } from '../transports/app-scan.js';

/** One token that a provider, controller, enhancer or middleware asks for. */
export interface Injection {
  consumer: string;
  token: unknown;
  isOptional: boolean;
}

/** Nest's record of a provider. */
interface Wrapper {
  name: unknown;
  metatype: object | null;
  inject?: readonly unknown[] | null;
}

export function injectionsIn(module: NestModule): Injection[] {
  const { providers, controllers, injectables, middlewares } = module;
  return [providers, controllers, injectables, middlewares]
    .flatMap((group): Wrapper[] => [...group.values()])
    .flatMap((wrapper) =>
      tokensOf(wrapper).map(([token, isOptional]) => ({
        consumer: String(wrapper.name),
        token,
        isOptional,
      })),
    );
}

function tokensOf({ metatype, inject }: Wrapper): [token: unknown, isOptional: boolean][] {
  if (inject || typeof metatype !== 'function') {
    return (inject ?? []).map((each) =>
      isObject(each) && 'token' in each
        ? [each.token, Boolean(each.optional)]
        : [resolved(each), false],
    );
  }
  const read = <T>(key: string): T[] => metadataOf<T[]>(key, metatype) ?? [];
  const optional = [...read('optional:paramtypes'), ...read('optional:properties_metadata')];
  // By the index of a parameter, or the key of a property. `@Inject` overrules a declared type.
  const tokens = new Map<unknown, unknown>(read('design:paramtypes').entries());
  for (const { index, param } of read<{ index: number; param: unknown }>('self:paramtypes'))
    tokens.set(index, param);
  for (const { key, type } of read<{ key: unknown; type: unknown }>('self:properties_metadata'))
    tokens.set(key, type);
  return [...tokens].map(([place, token]) => [resolved(token), optional.includes(place)]);
}

function resolved(token: unknown): unknown {
  return (token as { forwardRef?(): unknown } | undefined)?.forwardRef?.() ?? token;
}
