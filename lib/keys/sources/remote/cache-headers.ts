import { MINUTE, SECOND } from '../../../common/duration.js';

const DEFAULT_LIFETIME_MS = 10 * MINUTE;
/** Keycloak, for one, sends `no-cache` on keys that last for months. */
const UNCACHEABLE_LIFETIME_MS = MINUTE;
const MIN_LIFETIME_MS = 5 * SECOND;
/** One mistaken reply must not keep new keys out for days. */
export const MAX_PAUSE_MS = 15 * MINUTE;

/** How long a reply stays fresh, in milliseconds. */
export function lifetimeOf(headers: Headers): number {
  const directives = headers.get('cache-control')?.toLowerCase() ?? '';
  const maxAge = /(?:^|,)\s*max-age\s*=\s*"?(\d{1,12})/.exec(directives)?.[1];
  const expiresIn =
    Date.parse(headers.get('expires') ?? '') - Date.parse(headers.get('date') ?? '');
  const lifetime = maxAge === undefined ? expiresIn : Number(maxAge) * SECOND;
  if (lifetime <= 0 || /(?:^|,)\s*no-(?:store|cache)\s*(?:,|$)/.test(directives))
    return UNCACHEABLE_LIFETIME_MS;
  if (Number.isNaN(lifetime)) return DEFAULT_LIFETIME_MS;
  const age = /^\d{1,12}/.exec(headers.get('age') ?? '')?.[0] ?? 0;
  return Math.max(MIN_LIFETIME_MS, lifetime - Number(age) * SECOND);
}

/** How long a busy server asks to be left alone, in milliseconds. */
export function pauseOf({ status, headers }: Response, now: number): number {
  const value = headers.get('retry-after');
  if (!value || (status !== 429 && status !== 503)) return 0;
  const pause = /^\d+$/.test(value)
    ? Number(value) * SECOND
    : Date.parse(value) - (Date.parse(headers.get('date') ?? '') || now);
  return pause > 0 ? Math.min(pause, MAX_PAUSE_MS) : 0;
}
