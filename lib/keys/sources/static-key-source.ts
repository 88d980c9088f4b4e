import type { JwkSet } from '../jwk-set.js';
import { type KeyOperation, setMisfitOf } from '../key-fit.js';
import type { KeyRequirements } from '../key-recipes.js';
import { KeySource } from './key-source.js';

/** Keys that are known at start-up and never change. */
export class StaticKeySource extends KeySource {
  constructor(readonly keys: JwkSet) {
    super();
  }

  async getKeys(): Promise<JwkSet> {
    return this.keys;
  }

  override peekKeys(): JwkSet {
    return this.keys;
  }

  override misfit(
    algorithms: readonly KeyRequirements[],
    operation: KeyOperation,
  ): string | undefined {
    return setMisfitOf(this.keys, algorithms, operation);
  }
}
