import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { ClaimName } from '../common/declared-types.js';
import { ownMember } from '../common/json.js';
import { nearestField } from './graphql/field-records.js';
import { claimsFromStub } from './guard/test-overrides.js';
import { claimsArgumentIn, claimsOn } from './guard/transport.js';

/** The object on which the guard left this call's claims, if it ran. */
function holderOf(context: ExecutionContext): unknown {
  const [type, args] = [context.getType<string>(), context.getArgs<unknown[]>()];
  if (type === 'graphql') return nearestField(args);
  // Nest also says `http` for a library's calls that name no type.
  return claimsArgumentIn(args) ?? (type === 'http' ? args[0] : undefined);
}

const claimsParameter = createParamDecorator(
  (name: string | undefined, context: ExecutionContext) => {
    const verified = claimsOn(holderOf(context));
    const claims = verified === undefined ? claimsFromStub(context) : (verified ?? undefined);
    return claims && name !== undefined ? ownMember(claims, name) : claims;
  },
);

/**
 * Gives the verified claims, or one of them. Undefined on a route that came with no token.
 *
 * @example
 * @Get('me') me(@Claims('sub') id: string) {}
 */
export function Claims(name?: ClaimName): ParameterDecorator {
  return claimsParameter(name);
}
