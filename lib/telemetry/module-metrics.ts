import type { BatchObservableResult, Counter, Meter, Observable } from '@opentelemetry/api';
import type { Environment } from '../context/environment.js';
import type { Lifecycle } from '../context/service-context.js';
import type { KeySource } from '../keys/sources/key-source.js';

/** What a module has that can be read at any time. Both maps are keyed or named by config. */
interface Observed {
  keySets: ReadonlyMap<KeySource, string>;
  cacheCounts: ReadonlyMap<string, { readonly hits: number; readonly misses: number }>;
}

/** The metrics that cost a request nothing: they are read on collection, or follow events. */
export function moduleMetrics(
  meter: Meter,
  { clock, events }: Environment,
  observed: Observed,
): Lifecycle {
  const fresh = meter.createObservableGauge('jose.key_set.fresh', {
    description: '0 while a key set cannot be refreshed, and else 1',
  });
  const staleFor = meter.createObservableGauge('jose.key_set.stale_time', {
    unit: 's',
    description: 'For how long older keys have been serving',
  });
  const rotatesIn = meter.createObservableGauge('jose.key_set.time_to_rotation', {
    unit: 's',
    description: 'Time until the signing key changes',
  });
  const lookups = meter.createObservableCounter('jose.token_cache.lookups', {
    description: 'Tokens that were, or were not, verified before',
  });
  const instruments: Observable[] = [fresh, staleFor, rotatesIn, lookups];

  const collect = (result: BatchObservableResult): void => {
    const secondsUntil = (date: string): number => (Date.parse(date) - clock.now()) / 1000;
    for (const [source, name] of observed.keySets) {
      const { state, staleSince, nextRotation } = source.health();
      const labels = { 'jose.name': name };
      result.observe(fresh, state === 'fresh' || state === 'idle' ? 1 : 0, labels);
      result.observe(staleFor, staleSince ? -secondsUntil(staleSince) : 0, labels);
      if (nextRotation) result.observe(rotatesIn, secondsUntil(nextRotation), labels);
    }
    for (const [name, { hits, misses }] of observed.cacheCounts) {
      result.observe(lookups, hits, { 'jose.loader': name, 'jose.result': 'hit' });
      result.observe(lookups, misses, { 'jose.loader': name, 'jose.result': 'miss' });
    }
  };

  const sessions = (change: string): Counter =>
    meter.createCounter(`jose.sessions.${change}`, { description: `Sessions ${change}` });
  const [started, refreshed, ended] = [
    sessions('started'),
    sessions('refreshed'),
    sessions('ended'),
  ];
  events.on('sessionStarted', ({ name }) => started.add(1, { 'jose.name': name }));
  events.on('sessionRefreshed', ({ name }) => refreshed.add(1, { 'jose.name': name }));
  events.on('sessionEnded', ({ name, reason }) =>
    ended.add(1, { 'jose.name': name, 'jose.reason': reason }),
  );

  return {
    start: async () => meter.addBatchObservableCallback(collect, instruments),
    close: async () => meter.removeBatchObservableCallback(collect, instruments),
  };
}
