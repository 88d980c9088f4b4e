import { checkers } from '../tokens/checkers/checkers.js';
import { JoseError } from '../common/errors.js';
import { listOf, omittable, text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { rule } from './preset-parts.js';

/** The options of `firebaseAppCheck`. */
export interface FirebaseAppCheckOptions extends PresetOverrides {
  /** The project's ID. */
  projectId: string | undefined;
  /** Pins the issuer, which ends in this number. */
  projectNumber?: string;
  /** Admits these apps alone. */
  appIds?: readonly (string | undefined)[];
}

const ISSUER_BASE = 'https://firebaseappcheck.googleapis.com/';

const shape = {
  projectId: text,
  projectNumber: omittable(text.regex(/^\d+$/, 'must be digits, and is not the project ID.')),
  appIds: omittable(listOf(text)),
} satisfies OwnShape<FirebaseAppCheckOptions>;

/**
 * Loader options for App Check tokens, which the guard reads from `X-Firebase-AppCheck`.
 *
 * @example
 * @Authenticate('firebase', { also: 'appCheck' })
 */
export function firebaseAppCheck(options: FirebaseAppCheckOptions): JwtLoaderOptions {
  return applyPreset(
    'firebaseAppCheck',
    shape,
    options,
    ({ projectId, projectNumber, appIds }) => ({
      keys: { url: `${ISSUER_BASE}v1/jwks`, maxAge: '6h' },
      signatureAlgorithms: ['RS256'],
      issuer: projectNumber
        ? ISSUER_BASE + projectNumber
        : (issuer) => issuer.startsWith(ISSUER_BASE),
      audience: `projects/${projectId}`,
      claimCheckers: [
        rule('aud', ({ claims }) => {
          if (Array.isArray(claims.aud)) return;
          throw new JoseError('wrong_audience', 'App Check writes "aud" as a list.');
        }),
        appIds
          ? checkers.sub(appIds)
          : checkers.custom('sub', (sub) => typeof sub === 'string' && sub !== ''),
      ],
      subjectAlias: 'app_id',
      tokenHeader: 'x-firebase-appcheck',
    }),
  );
}
