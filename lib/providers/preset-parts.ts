import type { z } from 'zod';
import type { CheckContext, Checker } from '../tokens/checkers/checker.js';
import { checkers } from '../tokens/checkers/checkers.js';
import { quoteChoice } from '../tokens/checkers/registered-claims.js';
import { configError, JoseError } from '../common/errors.js';
import type { JsonObject } from '../common/json.js';
import { omittable, oneOrMany, satisfying, text } from '../common/options.js';
import { quote } from '../common/text.js';
import { isSecureUrl } from '../keys/sources/remote/remote-options.js';
import type { PresetOverrides } from './preset.js';

/** For providers that let each installation choose. */
export const PUBLIC_KEY_ALGORITHMS: readonly string[] = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  'EdDSA',
  'Ed25519',
];

export const optionalNames = omittable(oneOrMany(text));

export const GUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/;
export const ONLY_GUID = new RegExp(`^${GUID.source}$`);

/** The regions under `amazonaws.com`, GovCloud aside. China and the sovereign clouds have other hosts. */
export const AWS_REGION = /^(?!cn-)[a-z]{2}-[a-z]+-\d+$/;
export const AWS_GOV_REGION = /^us-gov-[a-z]+-\d+$/;

/** A host name, which may be written as an https origin. */
export function hostName(example: string): z.ZodType<string> {
  return text
    .toLowerCase()
    .regex(/^(https:\/\/)?[a-z\d-]+(\.[a-z\d-]+)+\/?$/, `must be a host name such as '${example}'.`)
    .transform((domain) => domain.replace(/^https:\/\/|\/$/g, ''));
}

/** It may be plain http for as long as it is only a name. `fetched` checks the rest. */
export const webUrl = satisfying<string>(
  (value) => isSecureUrl(value, true),
  'an https URL with no credentials in it',
);

/** A URL that paths are appended to. */
export const baseUrl: z.ZodType<string> = webUrl
  .refine((url) => !/[?#]/.test(url), 'must have no query or fragment.')
  .transform((url) => url.replace(/\/$/, ''));

/** Checks a URL that the keys come from, unless the app gives its own `keys`. */
export function fetched(url: string, path: string, options: PresetOverrides): string {
  if ('keys' in options || isSecureUrl(url, options.fetchOptions?.allowHttp === true)) return url;
  throw configError(
    path,
    'must be an https URL (or http on loopback), since keys are fetched from it. Inside a network that you trust, set fetchOptions: { allowHttp: true }.',
  );
}

/** The audience that follows from `clientId`, which can be left out only when `audience` is given. */
export function audienceOr<Derived extends string[] | null>(
  derived: Derived | undefined,
  preset: string,
  options: PresetOverrides,
): Derived | Exclude<PresetOverrides['audience'], undefined> {
  if (derived !== undefined) return derived;
  // An undefined one is the loader's to refuse, by its own name.
  if ('audience' in options) return options.audience as string;
  throw configError(`${preset}().clientId`, 'is missing. Give it, or give audience.');
}

/** A rule about several claims, which throws to refuse. It runs as a checker of `claim`. */
export function rule(claim: string, assert: (context: CheckContext) => void): Checker {
  return checkers.custom(claim, (_value, context) => {
    assert(context);
    return true;
  });
}

/** For tokens that name their client somewhere other than in `aud`. */
export function checkClient(client: unknown, expected: readonly string[]): void {
  if (expected.includes(client as string)) return;
  const message = `Wrong client: expected ${quoteChoice(expected)}, got ${quote(client)}.`;
  throw new JoseError('wrong_audience', message);
}

/** The audience keeps ID tokens out, unless it is one that they have too. */
export function checkNotIdToken(claims: JsonObject): void {
  const telltale = ['nonce', 'at_hash', 'c_hash'].find((name) => claims[name] !== undefined);
  if (telltale) throw notAnAccessToken(`it has "${telltale}"`);
}

export function notAnAccessToken(evidence: string): JoseError {
  return new JoseError('invalid_claim', `Expected an access token, not an ID token: ${evidence}.`);
}
