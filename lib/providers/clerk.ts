import { checkers } from '../tokens/checkers/checkers.js';
import { JoseError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import type { OneOrMany } from '../common/lists.js';
import { oneOrMany, text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import type { JwtClaims } from '../tokens/claims/verified-jwt.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { baseUrl, checkClient, fetched, rule } from './preset-parts.js';

/** The options of `clerk`. */
export interface ClerkOptions extends PresetOverrides {
  /** The Frontend API URL, such as `https://clerk.example.com`. */
  issuer: string | undefined;
  /** The origins of your front ends, compared with `azp`. `null` also admits tokens with none. */
  authorizedParties: OneOrMany<string | undefined> | null;
}

/** The `cat` header tells session tokens from the other kinds that the same keys sign. */
const SESSION_CATEGORY = 'cl_B7d4PD111AAA';
const TEMPLATE_CATEGORY = 'cl_B7d4PD222AAA';
const MACHINE_PREFIX = 'mch_';

const origin = text.regex(
  /^[a-z][a-z\d+.-]*:\/\/[^/?#\s]+$/,
  "must be an origin such as 'https://example.com', with no slash at its end.",
);

const shape = {
  issuer: baseUrl,
  authorizedParties: oneOrMany(origin).nullable(),
} satisfies OwnShape<ClerkOptions, 'issuer'>;

/**
 * Loader options for Clerk's session tokens.
 *
 * @example
 * clerk({ issuer: 'https://clerk.example.com', authorizedParties: 'https://example.com' })
 */
export function clerk(options: ClerkOptions): JwtLoaderOptions {
  return applyPreset('clerk', shape, options, ({ issuer, authorizedParties }) => ({
    keys: { url: `${fetched(issuer, 'clerk().issuer', options)}/.well-known/jwks.json` },
    signatureAlgorithms: ['RS256'],
    issuer,
    audience: null,
    // The same keys sign `at+jwt` tokens for other people's OAuth apps.
    typ: 'JWT',
    // Only an audience tells a template that was made for this app from those for other services.
    headerCheckers: [
      checkers.oneOf('cat', [SESSION_CATEGORY, ...(options.audience ? [TEMPLATE_CATEGORY] : [])]),
    ],
    claimCheckers: [
      // A pending session has a step left to do, and counts as signed out.
      checkers.equals('sts', 'active', { optional: true }),
      rule('sub', ({ claims }) => {
        // A machine's token may have no `cat`.
        if (String(claims.sub).startsWith(MACHINE_PREFIX))
          throw new JoseError('invalid_claim', "Expected a session token, not a machine's.");
        if (authorizedParties) checkClient(claims.azp, authorizedParties);
      }),
    ],
    rolesClaim: organizationRole,
  }));
}

/** Always with `org:`, so that whoever founds an organization is not the app's `admin`. */
function organizationRole({ o, org_role }: JwtClaims): string[] {
  const role = isObject(o) ? o.rol : org_role;
  return typeof role === 'string' && role !== '' ? [`org:${role.replace(/^org:/, '')}`] : [];
}
