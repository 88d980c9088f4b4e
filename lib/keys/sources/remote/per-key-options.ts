import type { z } from 'zod';
import { optionsOf, satisfying, type ShapeOf } from '../../../common/options.js';
import { fetchOptions, isSecureUrl, type FetchOptions } from './remote-options.js';

/**
 * Keys that a provider publishes one by one, each as PEM at its own URL.
 *
 * @example
 * keys: { urlTemplate: 'https://keys.example/{kid}.pem' }
 */
export interface PerKeyOptions extends FetchOptions {
  /** `{kid}` begins a segment of the path. */
  urlTemplate: string | undefined;
}

export const PLACEHOLDER = '{kid}';

/** With no dot, slash or percent sign, a `kid` can never leave its segment of the path. */
export function isSafeKid(kid: string): boolean {
  return /^[\w-]{1,128}$/.test(kid);
}

function isTemplate(value: unknown): boolean {
  if (!isSecureUrl(value) || value.split(PLACEHOLDER).length !== 2) return false;
  const { pathname } = new URL(value);
  return value.includes(`/${PLACEHOLDER}`) && pathname.includes(`/${encodeURI(PLACEHOLDER)}`);
}

export const perKeySchema = optionsOf({
  urlTemplate: satisfying<string>(
    isTemplate,
    `an https URL (or http on loopback) with /${PLACEHOLDER} once in its path`,
  ),
  ...fetchOptions,
} satisfies ShapeOf<PerKeyOptions>);

export type PerKeySettings = z.output<typeof perKeySchema>;
