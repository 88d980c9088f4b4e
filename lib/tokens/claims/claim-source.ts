import { z } from 'zod';
import { functionOf, listOf, text } from '../../common/options.js';
import type { JwtClaims } from './verified-jwt.js';

/**
 * Where a value is in the claims: a name, a dotted path, a list of names, or a function of the
 * claims, which may name its own type for them.
 */
export type ClaimSource =
  | string
  | readonly string[]
  | ((claims: JwtClaims) => unknown)
  // A method takes a function of any narrower type. Overloads that differ in their type parameters
  // lend no types to an unannotated function, which leaves that to the member above.
  | {
      read(claims: object): unknown;
      read<Claims extends never>(claims: Claims): unknown;
    }['read'];

export const claimSourceOption: z.ZodType<ClaimSource> = z.union(
  [text, listOf(text), functionOf<ClaimSource>()],
  'must be a claim name, a dotted path, a list of names, or a function of the claims.',
);
