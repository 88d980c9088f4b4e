import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { z } from 'zod';
import type { DeclaredName, LoaderName } from '../../common/declared-types.js';
import { functionOf, omittable, optionsOf, type ShapeOf, text } from '../../common/options.js';
import { requestOptions } from '../../requests/request-options.js';
import type { TokenCookieOptions } from '../../requests/token-cookie.js';

/** The refresh token's cookie. It is always `HttpOnly`. */
export interface SessionCookieOptions extends Pick<
  TokenCookieOptions,
  'secure' | 'path' | 'domain' | 'partitioned'
> {
  /** Default: `refresh-<sessions>`, with the `__Host-` or `__Secure-` prefix if it can have one. */
  name?: string;
  /** Default: `strict`. */
  sameSite?: 'strict' | 'lax' | 'none';
}

/** How refresh tokens travel. */
export interface SessionTransportOptions {
  /** `false` is for an API with no browser clients. Default: a `Secure`, `SameSite=Strict` cookie. */
  cookie?: SessionCookieOptions | false;
  /** Other origins whose pages may sign in, refresh and log out. Default: the guard's. */
  allowedOrigins?: readonly string[];
}

/** The options of `SessionRoutesModule.register`. */
export interface SessionRoutesOptions extends SessionTransportOptions {
  /** The name of an entry of `sessions` in `JoseModule`. */
  sessions: DeclaredName<'sessions'>;
  /** What the routes' paths start with. Default: `auth`. */
  path?: string;
  /** Checks the access token on the device routes. Default: the guard's loaders. */
  loader?: LoaderName;
}

/** The options of `SessionRoutesModule.registerAsync`. Nest needs the routes before a factory runs. */
export interface SessionRoutesAsyncOptions
  extends
    Omit<SessionRoutesOptions, keyof SessionTransportOptions>,
    Pick<ModuleMetadata, 'imports'> {
  /** Gives the options that depend on other providers. */
  useFactory: (
    ...dependencies: never[]
  ) => SessionTransportOptions | Promise<SessionTransportOptions>;
  /** The factory's arguments. Default: none. */
  inject?: FactoryProvider['inject'];
}

const routeShape = {
  sessions: text,
  path: z
    .string()
    .regex(/^[\w./~-]*$/, 'must be a plain path, such as auth.')
    .default('auth'),
  loader: omittable(text),
};

const cookieSchema = optionsOf({
  name: omittable(text),
  // `TokenCookie` checks the others.
  sameSite: z.enum(['strict', 'lax', 'none']).default('strict'),
  secure: omittable(z.boolean()),
  path: omittable(text),
  domain: text.optional(),
  partitioned: omittable(z.boolean()),
} satisfies ShapeOf<SessionCookieOptions>);

const transportShape = {
  // Not a union, whose error would not name the option at fault.
  cookie: z
    .preprocess((value) => (value === false ? null : value), cookieSchema.nullable())
    .prefault({}),
  allowedOrigins: requestOptions.allowedOrigins.unwrap().optional(),
} satisfies ShapeOf<SessionTransportOptions>;

export const transportSchema = optionsOf(transportShape);

export const routesSchema = optionsOf({
  ...routeShape,
  ...transportShape,
} satisfies ShapeOf<SessionRoutesOptions>);

export const asyncRoutesSchema = optionsOf({
  ...routeShape,
  useFactory: functionOf<SessionRoutesAsyncOptions['useFactory']>(),
  inject: z.array(z.any()).optional(),
  imports: z.array(z.any()).optional(),
} satisfies ShapeOf<SessionRoutesAsyncOptions>);

export type RouteSettings = Pick<z.output<typeof routesSchema>, keyof typeof routeShape>;
export type TransportSettings = z.output<typeof transportSchema>;
