import type { Option } from 'commander';
import type { AlgorithmTable } from '../common/allow-list.js';
import type { KeyRequirements } from '../keys/key-recipes.js';
import { experimental } from '../tokens/experimental/experimental.js';
import type { JwkSet } from '../keys/jwk-set.js';
import { UsageError } from './io/failures.js';
import { flag } from './io/flags.js';
import { type KeyInputFlags, keyInputFlags, picked, readKeySet } from './io/key-input.js';
import { fetchKeys } from './remote-keys.js';

export interface TokenKeyFlags extends KeyInputFlags {
  key?: string;
}

export function tokenKeyFlags(description: string): Option[] {
  return [flag('-k, --key <key>', description), ...keyInputFlags()];
}

export async function readTokenKeys(flags: TokenKeyFlags): Promise<JwkSet> {
  const { key, secret } = flags;
  if (key === undefined && secret === undefined) throw new UsageError('Give --key or --secret.');
  const isUrl = secret === undefined && key !== undefined && /^https?:\/\//.test(key);
  return isUrl ? picked(await fetchKeys(key), flags) : readKeySet(key, flags);
}

/** An experimental algorithm is used only when it is named. An unknown name is the service's to refuse. */
export function algorithmNamed<Algorithm>(
  table: AlgorithmTable<Algorithm>,
  name: string,
): Algorithm | string {
  try {
    return table.builtIn.has(name) ? name : (experimental(name) as Algorithm);
  } catch {
    return name;
  }
}

/** The built-in algorithms for these types of key, so that a refusal speaks of one that matters. */
export function algorithmsFor<Algorithm extends KeyRequirements>(
  table: AlgorithmTable<Algorithm>,
  keys: JwkSet,
): Algorithm[] {
  const all = [...table.builtIn.values()];
  const suited = all.filter(({ keyTypes, curves }) =>
    keys.all.some(({ kty, crv = '' }) => keyTypes.includes(kty) && (curves?.includes(crv) ?? true)),
  );
  if (suited.length > 0) return suited;
  const kinds = new Set(keys.all.map(({ kty, crv }) => crv ?? kty));
  if (kinds.size === 0) throw new Error('The key set is empty.');
  throw new Error(
    `No built-in ${table.kind} takes a ${[...kinds].join(' or ')} key. Name an experimental one with --alg.`,
  );
}
