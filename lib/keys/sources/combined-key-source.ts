import { JwkSet } from '../jwk-set.js';
import type { KeyOperation } from '../key-fit.js';
import type { KeyRequirements } from '../key-recipes.js';
import { type KeySetHealth, KeySource } from './key-source.js';
import { REFETCH, refetch, type Refetching } from './remote/newer-keys.js';

/** Several sources as one, in order. One that is down matters only if the others lack the key. */
export class CombinedKeySource extends KeySource implements Refetching {
  #merged: { parts: readonly JwkSet[]; keys: JwkSet } | undefined;

  constructor(private readonly sources: readonly KeySource[]) {
    super();
  }

  override peekKeys(kid?: string): JwkSet | undefined {
    const parts = this.sources.map((source) => source.peekKeys());
    if (!parts.every((part) => part !== undefined)) return undefined;
    const keys = this.#merge(parts);
    return kid === undefined || keys.has(kid) ? keys : undefined;
  }

  async getKeys(kid?: string): Promise<JwkSet> {
    const atHand = this.sources.map((source) => source.peekKeys());
    if (kid !== undefined && atHand.some((part) => part?.has(kid)))
      return this.#merge(atHand.filter((part) => part !== undefined));
    // Those with no keys at hand go first: if the kid is theirs, it costs the others no refetch.
    const first = this.sources.map(async (source, at) => atHand[at] ?? source.getKeys(kid));
    let { keys, failure } = await this.#gather(first);
    if (kid !== undefined && !keys.has(kid)) {
      const all = this.sources.map((source, at) => (atHand[at] ? source.getKeys(kid) : first[at]));
      ({ keys, failure } = await this.#gather(all as Promise<JwkSet>[]));
    }
    // A key with no kid of its own can stand behind any.
    const mayServe = keys.all.some((key) => kid === undefined || (key.kid ?? kid) === kid);
    if (failure && !mayServe) throw failure.reason;
    return keys;
  }

  [REFETCH](kid: string | undefined): Promise<unknown> | undefined {
    const fetches = this.sources.flatMap((source) => refetch(source, kid) ?? []);
    return fetches.length > 0 ? Promise.all(fetches) : undefined;
  }

  override async getActiveKeys(validUntil?: number): Promise<JwkSet> {
    const asked = this.sources.map((source) => source.getActiveKeys(validUntil));
    return JwkSet.read(await Promise.all(asked));
  }

  override misfit(
    algorithms: readonly KeyRequirements[],
    operation: KeyOperation,
  ): string | undefined {
    const misfits = this.sources.map((source) => source.misfit(algorithms, operation));
    return misfits.includes(undefined) ? undefined : misfits.join('; ');
  }

  override health(): KeySetHealth {
    const states = this.sources.map((source) => source.health());
    const worst =
      states.find(({ status }) => status === 'down') ??
      states.find(({ state }) => state !== 'fresh');
    return worst ?? super.health();
  }

  override allowForTolerance(toleranceMs: number): void {
    for (const source of this.sources) source.allowForTolerance(toleranceMs);
  }

  override get maxCacheAge(): number {
    return Math.min(...this.sources.map((source) => source.maxCacheAge));
  }

  async #gather(
    asked: readonly Promise<JwkSet>[],
  ): Promise<{ keys: JwkSet; failure: PromiseRejectedResult | undefined }> {
    const results = await Promise.allSettled(asked);
    const parts = results.flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
    return {
      keys: this.#merge(parts),
      failure: results.find((each) => each.status === 'rejected'),
    };
  }

  #merge(parts: readonly JwkSet[]): JwkSet {
    const last = this.#merged;
    if (last?.parts.length === parts.length && last.parts.every((part, at) => part === parts[at])) {
      return last.keys;
    }
    const keys = JwkSet.read(parts).all;
    // A source in plain JavaScript may have given a key or a PEM.
    const skipped = parts.flatMap((part) => (part instanceof JwkSet ? part.skipped : []));
    this.#merged = { parts, keys: JwkSet.withSkipped(keys, skipped) };
    return this.#merged.keys;
  }
}
