import { DAY, SECOND } from '../../../../common/duration.js';
import type { Retention } from '../storage/records.js';
import { FOREVER, isForOutsiders, marginOf, type RotationPolicy } from '../rotation-options.js';

/* How long a key must stay, and the retention records that say so. */

type Span = Pick<Retention, 'lifetime' | 'until'>;

interface RetainedKey {
  kid: string;
  policy: RotationPolicy;
  retentions: readonly Retention[];
}

/** What a token asks of its key's retention. */
export interface TokenNeed {
  /** Enough for this token. */
  least: Span;
  /** A retention that falls short of this is renewed, so that an outage finds time to spare. */
  comfortable: Span;
  /** What to write, so that one record serves many tokens. */
  roomy: Span;
}

/** When a key that retired at this time may go. */
export function keptUntil(key: RetainedKey, retiredAt: number): number {
  return Math.min(FOREVER, Math.max(retiredAt + marginOf(key.policy), lastNeed(key, retiredAt)));
}

/**
 * For a token of the active key. `lifetime` applies whenever the key retires, and `until` stops one
 * long-lived token from keeping it a whole period too long.
 */
export function needOfActiveKey(
  validUntil: number | undefined,
  policy: RotationPolicy,
  now: number,
  key: RetainedKey,
): TokenNeed {
  const margin = marginOf(policy);
  if (validUntil === undefined) {
    const span = bounded(policy.retainFor + margin, FOREVER);
    return { least: span, comfortable: span, roomy: span };
  }
  const lifetime = Math.max(validUntil - now, 0);
  const until = now + lifetime + margin;
  // By the key's period and not this instance's, or `lastRenewalOf` would misread the record.
  const headroom = headroomOf(key.policy);
  return {
    least: bounded(lifetime + margin, until),
    comfortable: bounded(lifetime + margin, until + headroom / 2),
    roomy: bounded(lifetime * 1.001 + SECOND + margin, until + headroom),
  };
}

/** For a token of a key that may have retired already, at a time unknown to this instance. */
export function needOfDoubtfulKey(
  validUntil: number | undefined,
  policy: RotationPolicy,
  now: number,
): TokenNeed {
  const margin = marginOf(policy);
  const until = (validUntil ?? now + policy.retainFor) + margin;
  const least = bounded(FOREVER, until);
  return { least, comfortable: least, roomy: bounded(FOREVER, until + margin) };
}

/**
 * A wrong clock can date a retirement before the key's last use. `seenActiveAt` is when this
 * instance last saw the key in use, and `datedAt` the latest date on the records about it. If either
 * is later than the retirement, this gives the retention that makes up for it.
 */
export function retentionForLateUse(
  key: RetainedKey,
  retiredAt: number,
  seenActiveAt: number,
  datedAt: number,
): Retention | undefined {
  const { policy } = key;
  // A date on a record tells that the key was in use then, but not for how much longer.
  const isMisdated = datedAt > retiredAt + marginOf(policy);
  const lastUse = Math.max(seenActiveAt, isMisdated ? datedAt + 2 * policy.every : -Infinity);
  if (lastUse <= retiredAt + 2 * policy.syncInterval) return undefined;
  return retentionBeyond(key, retiredAt, lastUse);
}

/** Keeps a key as if it were used until `lastUse`, unless retiring at `retiredAt` does so anyway. */
export function retentionBeyond(
  key: RetainedKey,
  retiredAt: number,
  lastUse: number,
): Retention | undefined {
  const span = bounded(FOREVER, lastNeed(key, lastUse));
  const isLonger = span.until > keptUntil(key, retiredAt);
  return isLonger ? { type: 'hold', kid: key.kid, ...span } : undefined;
}

/** About when a key's newest retention was written, by its writer's clock. */
export function lastRenewalOf({ policy, retentions }: RetainedKey): number {
  const dated = retentions.filter(({ lifetime, until }) => lifetime < FOREVER && until < FOREVER);
  return Math.max(...dated.map(({ lifetime, until }) => until - lifetime - headroomOf(policy)));
}

export function covers(span: Span, wanted: Span): boolean {
  return span.lifetime >= wanted.lifetime && span.until >= wanted.until;
}

function lastNeed({ policy, retentions }: RetainedKey, lastUse: number): number {
  return Math.max(
    isForOutsiders(policy) ? lastUse + marginOf(policy) + policy.retainFor : -Infinity,
    ...retentions.map(({ lifetime, until }) => Math.min(lastUse + lifetime, until)),
  );
}

function headroomOf({ every }: RotationPolicy): number {
  return Math.min(every, DAY);
}

function bounded(lifetime: number, until: number): Span {
  return {
    lifetime: Math.min(Math.ceil(lifetime), FOREVER),
    until: Math.min(Math.ceil(until), FOREVER),
  };
}
