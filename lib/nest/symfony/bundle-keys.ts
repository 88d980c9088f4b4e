import { z } from 'zod';
import { objectOf, optionsOf, text } from '../../common/options.js';
import type { JwkMembers } from '../../keys/jwk-members.js';
import type { KeyConfig } from '../../keys/key-config.js';
import type { JoseModuleOptions, KeySetOptions } from '../module/jose-options.js';
import { block, entryOptions, named, visibility, withoutEmpty } from './schema-parts.js';

/** A key that is taken out of a key set. */
interface KeyFromSet {
  set: string;
  pick: string | number;
}

type Labels = Pick<KeyConfig, 'kid' | 'alg' | 'use'>;

interface KeySections {
  keys: Record<string, KeyConfig | KeyFromSet>;
  key_sets: Record<string, KeySetOptions>;
  jwk_uris: Record<string, { id: string; path: string }>;
}

function withLabels(
  source: KeyConfig,
  entry: { is_public: boolean; additional_values: Labels },
): KeyConfig {
  return { ...withoutEmpty(source), ...entry.additional_values, ...visibility(entry) };
}

function exactlyOne<Result>(sources: Record<string, z.ZodType<Result>>): z.ZodType<Result> {
  const message = `must have exactly one of: ${Object.keys(sources).join(', ')}.`;
  return optionsOf(sources)
    .partial()
    .refine((entry) => Object.keys(entry).length === 1, message)
    .transform((entry) => Object.values(entry)[0] as Result);
}

/** A function, so that an app that never converts a config does not build these schemas. */
export function keySections(): { [Name in keyof KeySections]: z.ZodType<KeySections[Name]> } {
  const labels = block(
    optionsOf({
      kid: text.optional(),
      alg: text.optional(),
      use: z.enum(['sig', 'enc']).optional(),
    }),
  );
  const labelled = { ...entryOptions, additional_values: labels };

  const keySetId = z
    .string()
    .regex(/^@?jose\.key_set\./, 'cannot be carried over. It must be jose.key_set.NAME.')
    .transform((id) => id.replace(/^@?jose\.key_set\./, ''));

  const file = optionsOf({ path: text, password: z.string().nullish(), ...labelled }).transform(
    ({ path, password, ...rest }) =>
      withLabels({ file: path, passphrase: password || undefined }, rest),
  );

  const jsonText = optionsOf({ value: text, ...entryOptions }).transform((entry) => ({
    value: entry.value,
    ...visibility(entry),
  }));

  const remote = optionsOf({ url: text, headers: named(z.string()), ...entryOptions }).transform(
    ({ url, headers, ...rest }) => withoutEmpty({ url, headers, ...visibility(rest) }),
  );

  return {
    keys: named(
      exactlyOne<KeyConfig | KeyFromSet>({
        secret: optionsOf({ secret: text, ...labelled }).transform(({ secret, ...rest }) =>
          withLabels({ secret }, rest),
        ),
        jwk: jsonText,
        values: optionsOf({ values: objectOf<JwkMembers>(), ...entryOptions }).transform(
          (entry) => ({
            value: entry.values,
            ...visibility(entry),
          }),
        ),
        file,
        p12: file,
        certificate: file,
        x5c: optionsOf({ value: text, ...labelled }).transform(({ value, ...rest }) =>
          withLabels({ value }, rest),
        ),
        jwkset: optionsOf({
          key_set: keySetId,
          index: z.union([text, z.int()], 'must be a kid or a position.'),
          ...entryOptions,
        }).transform((entry) => ({ set: entry.key_set, pick: entry.index, ...visibility(entry) })),
      }),
    ),
    key_sets: named(exactlyOne<KeySetOptions>({ jwkset: jsonText, jku: remote, x5u: remote })),
    jwk_uris: named(optionsOf({ id: keySetId, path: text, ...entryOptions })),
  };
}

/** Follows the references between the three sections. Those that lead nowhere go in `problems`. */
export function convertKeys(
  { keys, key_sets: keySets, jwk_uris: uris }: KeySections,
  problems: string[],
): Pick<JoseModuleOptions, 'keys' | 'keySets' | 'jwksEndpoints'> {
  const converted = Object.entries(keys).map(([name, key]): [string, KeyConfig] => {
    if (!('set' in key)) return [name, key];
    const { set, ...rest } = key;
    const { value } = (keySets[set] ?? {}) as { value?: string };
    if (value === undefined) {
      problems.push(
        `jose.keys.${name}.jwkset.key_set: cannot be carried over. It must name a jwkset of this ` +
          'config; for a remote one, use the whole set, and tokens pick their key by kid.',
      );
    }
    return [name, { value, ...rest }];
  });
  return {
    keys: Object.fromEntries(converted),
    keySets,
    jwksEndpoints: Object.fromEntries(Object.values(uris).map(({ path, id }) => [path, id])),
  };
}
