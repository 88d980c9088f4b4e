import { JoseError } from '../common/errors.js';
import { quoteName } from '../common/text.js';
import type { Jwk } from './jwk.js';
import { OPERATIONS_BY_USE } from './jwk-members.js';
import { KEY_RECIPES, type KeyRequirements } from './key-recipes.js';

const EXCLUDED = -Infinity;

/** The ranking of `selectKey` in PHP's web-token framework. */
export function selectKey(
  keys: readonly Jwk[],
  use: 'sig' | 'enc',
  algorithm: string | KeyRequirements | undefined,
  restrictions: Record<string, unknown>,
): Jwk | undefined {
  if (use !== 'sig' && use !== 'enc') {
    throw new JoseError('invalid_argument', 'use: must be "sig" or "enc".');
  }
  const wanted = typeof algorithm === 'string' ? requirementsOf(algorithm) : algorithm;
  const meetsRestrictions = (key: Jwk): boolean =>
    Object.entries(restrictions).every(
      ([name, value]) => key.has(name) && JSON.stringify(key.get(name)) === JSON.stringify(value),
    );
  let best: { key?: Jwk; score: number } = { score: EXCLUDED };
  for (const key of keys.filter(meetsRestrictions)) {
    const score = useScore(key, use) + (wanted ? algorithmScore(key, wanted) : 0);
    if (score > best.score) best = { key, score };
  }
  return best.key;
}

function useScore({ use, operations }: Jwk, wanted: 'sig' | 'enc'): number {
  if (use === undefined && !operations?.length) return 0;
  const allows = (each: 'sig' | 'enc'): boolean =>
    OPERATIONS_BY_USE[each].some((operation) => operations?.includes(operation));
  return (use ?? (['sig', 'enc'] as const).find(allows)) === wanted ? 1 : EXCLUDED;
}

function algorithmScore({ kty, alg }: Jwk, { name, keyTypes }: KeyRequirements): number {
  if (!keyTypes.includes(kty)) return EXCLUDED;
  if (alg === undefined) return 1;
  return alg === name ? 2 : EXCLUDED;
}

function requirementsOf(name: string): KeyRequirements {
  const type = KEY_RECIPES.get(name)?.type;
  if (type) return { name, keyTypes: name.startsWith('ECDH') ? ['EC', 'OKP'] : [type] };
  throw new JoseError(
    'invalid_argument',
    `algorithm: ${quoteName(name)} is not a built-in name. Pass the algorithm object instead.`,
  );
}
