import type { FactoryProvider, ModuleMetadata, Provider, Type } from '@nestjs/common';
import { z } from 'zod';
import { configError } from '../../common/errors.js';
import { optionsOf, parseOptions, type ShapeOf, text } from '../../common/options.js';
import type { JoseModuleOptions } from './jose-options.js';
import { type Definition, sectionsOf } from './service-kinds.js';

/** A provider that makes the module's options, for `useClass` and `useExisting`. */
export interface JoseOptionsFactory<Options = JoseModuleOptions> {
  /** Called once, at start-up. */
  createJoseOptions(): Options | Promise<Options>;
}

/** The names of one kind of token's builders and loaders. */
export interface TokenNames {
  /** Names in `builders`. */
  builders?: readonly string[];
  /** Names in `loaders`. */
  loaders?: readonly string[];
}

/** The names to make injectable, in the shape of the options. */
export interface JoseNames {
  /** Names in `keys`. */
  keys?: readonly string[];
  /** Names in `keySets`. */
  keySets?: readonly string[];
  /** Names in `checkers`. */
  checkers?: { claims?: readonly string[]; headers?: readonly string[] };
  /** Names in `jwt`. */
  jwt?: TokenNames;
  /** Names in `jws`. */
  jws?: TokenNames;
  /** Names in `jwe`. */
  jwe?: TokenNames;
  /** Names in `nestedToken`. */
  nestedToken?: TokenNames;
  /** Names in `opaque`. */
  opaque?: Pick<TokenNames, 'loaders'>;
  /** Names in `sessions`. */
  sessions?: readonly string[];
}

/** Give one of `useFactory`, `useClass` and `useExisting`. */
export interface JoseModuleAsyncOptions<Options = JoseModuleOptions> extends Pick<
  ModuleMetadata,
  'imports'
> {
  /** Nest needs provider tokens before a factory runs. The guard and `JoseRegistry` need no names. */
  names?: JoseNames;
  /** Makes the options from the providers in `inject`. */
  useFactory?: (...dependencies: never[]) => Options | Promise<Options>;
  /** The arguments of `useFactory`. */
  inject?: FactoryProvider['inject'];
  /** A class that Nest makes, and asks for the options. */
  useClass?: Type<JoseOptionsFactory<Options>>;
  /** The same, for a provider that one of `imports` exports. */
  useExisting?: Type<JoseOptionsFactory<Options>>;
}

type Method = 'forRootAsync' | 'forFeatureAsync';

const names = z.array(text).optional();
const tokenKind = optionsOf({ builders: names, loaders: names }).optional();
const unchecked = z.unknown().optional();

const schema = optionsOf({
  names: optionsOf({
    keys: names,
    keySets: names,
    checkers: optionsOf({ claims: names, headers: names }).optional(),
    jwt: tokenKind,
    jws: tokenKind,
    jwe: tokenKind,
    nestedToken: tokenKind,
    opaque: optionsOf({ loaders: names }).optional(),
    sessions: names,
  } satisfies ShapeOf<JoseNames>).optional(),
  imports: unchecked,
  inject: unchecked,
  useFactory: unchecked,
  useClass: unchecked,
  useExisting: unchecked,
} satisfies ShapeOf<JoseModuleAsyncOptions>);

export function declaredNames(
  options: JoseModuleAsyncOptions<unknown>,
  method: Method,
): Pick<Definition, 'kind' | 'name'>[] {
  return sectionsOf(parseOptions(schema, options, method).names).flatMap(([kind, section = []]) =>
    (section as string[]).map((name) => ({ kind, name })),
  );
}

export function optionsProviders(
  provide: symbol,
  { useFactory, inject, useClass, useExisting }: JoseModuleAsyncOptions<unknown>,
  method: Method,
): Provider[] {
  const type = useClass ?? useExisting;
  if ([useFactory, useClass, useExisting].filter(Boolean).length === 1) {
    if (useFactory) return [{ provide, useFactory, inject }];
    const fromClass = (factory: JoseOptionsFactory<unknown>): unknown =>
      factory.createJoseOptions();
    if (type)
      return [{ provide, useFactory: fromClass, inject: [type] }, ...(useClass ? [useClass] : [])];
  }
  throw configError(method, 'needs exactly one of useFactory, useClass and useExisting.');
}
