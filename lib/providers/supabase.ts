import { z } from 'zod';
import { checkers } from '../tokens/checkers/checkers.js';
import { configError, JoseError } from '../common/errors.js';
import type { OneOrMany } from '../common/lists.js';
import { omittable, text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { baseUrl, fetched, optionalNames, rule } from './preset-parts.js';

/** The options of `supabase`. */
export interface SupabaseOptions extends PresetOverrides {
  /** The `<ref>` of `https://<ref>.supabase.co`. Give this, `url`, or both for a custom domain. */
  projectRef?: string;
  /** The project's URL, also for a custom domain or a local stack. */
  url?: string;
  /** For a project that still signs with its shared secret, in place of the published keys. */
  jwtSecret?: string;
  /** The Postgres roles to admit. Default: `authenticated`. */
  role?: OneOrMany<string | undefined>;
  /** Admits anonymous sign-ins, which anyone can make. Default: false. */
  allowAnonymous?: boolean;
}

const shape = {
  projectRef: omittable(text.regex(/^[a-z\d]+$/, 'must be the <ref> of <ref>.supabase.co.')),
  url: omittable(baseUrl),
  jwtSecret: omittable(text),
  role: optionalNames,
  allowAnonymous: z.boolean().default(false),
} satisfies OwnShape<SupabaseOptions>;

/**
 * Loader options for the access tokens of a Supabase project's users.
 *
 * @example
 * supabase({ url: process.env.SUPABASE_URL })
 */
export function supabase(options: SupabaseOptions): JwtLoaderOptions {
  return applyPreset('supabase', shape, options, (own) => {
    const { projectRef, url, jwtSecret, role = ['authenticated'], allowAnonymous } = own;
    const bases = baseUrlsOf(projectRef, url);
    const issuers = bases.map((base) => `${base}/auth/v1`);
    return {
      // Supabase's edge already caches keys for ten minutes, and asks for no longer.
      keys: jwtSecret
        ? { secret: jwtSecret }
        : {
            url: `${fetched(bases[0], 'supabase().url', options)}/auth/v1/.well-known/jwks.json`,
            maxAge: '10m',
          },
      signatureAlgorithms: jwtSecret ? ['HS256'] : ['ES256', 'RS256'],
      issuer: issuers.length === 1 ? issuers[0] : issuers,
      audience: 'authenticated',
      claimCheckers: [
        checkers.oneOf('role', role),
        rule('sub', ({ claims }) => {
          if (allowAnonymous || !claims.is_anonymous) return;
          const message = 'The user signed in anonymously, and allowAnonymous is not set.';
          throw new JoseError('invalid_claim', message);
        }),
      ],
      rolesClaim: 'role',
    };
  });
}

/** Keys come from the first. On a custom domain, tokens still name the project's own. */
function baseUrlsOf(projectRef?: string, url?: string): [string, ...string[]] {
  const own = projectRef && `https://${projectRef}.supabase.co`;
  const only = url ?? own;
  if (only && !(url && own)) return [only];
  if (url && own && !new URL(url).hostname.endsWith('.supabase.co')) return [url, own];
  throw configError(
    'supabase()',
    'needs either projectRef or url, and both only for a custom domain.',
  );
}
