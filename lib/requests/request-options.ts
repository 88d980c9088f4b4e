import { z } from 'zod';
import type { OneOrMany } from '../common/lists.js';
import { omittable, satisfying, type ShapeOf } from '../common/options.js';
import { tokenFromOption, type TokenLocation } from '../common/request-view.js';

/** `optional` takes bound tokens with a proof, and unbound ones as Bearer tokens. */
export type DpopMode = 'required' | 'optional';

/** What the guard and the Passport strategies both take. */
export interface GateOptions {
  /** Where the token is. Default: the `Authorization` header. */
  tokenFrom?: OneOrMany<TokenLocation>;
  /**
   * What to do when two places hold different tokens: answer 400, or take the one that comes first
   * in `tokenFrom`. Default: `refuse`.
   */
  severalTokens?: 'refuse' | 'first';
  /** Other origins whose pages may send cookie tokens with unsafe methods. Default: none. */
  allowedOrigins?: readonly string[];
  /** Whether DPoP-bound tokens are demanded or allowed. Default: they are refused. */
  dpop?: DpopMode;
}

export const dpopModeOption = omittable(z.enum(['required', 'optional']));

const origin = satisfying<string>(
  (value) =>
    typeof value === 'string' &&
    value !== 'null' &&
    URL.canParse(value) &&
    new URL(value).origin === value,
  "an origin such as 'https://app.example', with no path or trailing slash",
);

export const requestOptions = {
  tokenFrom: tokenFromOption.default(['authorization']),
  severalTokens: z.enum(['refuse', 'first']).default('refuse'),
  allowedOrigins: z.array(origin).default([]),
  dpop: dpopModeOption,
} satisfies ShapeOf<GateOptions>;
