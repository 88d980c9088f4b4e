import { DEFAULT_LIMITS, type Limits } from '../../common/limits.js';
import type { ServiceContext } from '../../context/service-context.js';

/**
 * The limits that the app has set, if any. The defaults do not bind a JWS or JWE builder, whose
 * reader may be another program.
 */
export function builderLimits(context: ServiceContext): Limits | undefined {
  const unlimited = { ...DEFAULT_LIMITS };
  for (const name of Object.keys(unlimited)) unlimited[name as keyof Limits] = Infinity;
  const limits = context.limits(unlimited);
  return Object.values(limits).some(Number.isFinite) ? limits : undefined;
}
