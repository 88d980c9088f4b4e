import { checkers } from '../tokens/checkers/checkers.js';
import { configError } from '../common/errors.js';
import type { OneOrMany } from '../common/lists.js';
import { omittable, oneOrMany, satisfying } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { baseUrl, fetched, optionalNames } from './preset-parts.js';

/** The options of `githubActions`. */
export interface GithubActionsOptions extends PresetOverrides {
  /** The audience that your workflow asks for. */
  audience: OneOrMany<string | undefined>;
  /** Admits these repositories, by numeric ID. Give this, `repositoryOwnerId` or both. */
  repositoryId?: OneOrMany<string | number | undefined>;
  /** Admits the repositories of these users or organizations, by numeric ID. */
  repositoryOwnerId?: OneOrMany<string | number | undefined>;
  /** Admits runs for these refs alone, such as `refs/heads/main`. Default: any. */
  ref?: OneOrMany<string | undefined>;
  /** Admits jobs in these environments alone. Default: any. */
  environment?: OneOrMany<string | undefined>;
  /** For GitHub Enterprise. Default: `https://token.actions.githubusercontent.com`. */
  issuer?: string;
}

const id = satisfying<string | number>(
  (value) =>
    (typeof value === 'string' || Number.isSafeInteger(value)) && /^\d+$/.test(String(value)),
  'the numeric ID, since a name can pass to someone else',
).transform(String);

const shape = {
  repositoryId: omittable(oneOrMany(id)),
  repositoryOwnerId: omittable(oneOrMany(id)),
  ref: optionalNames,
  environment: optionalNames,
  issuer: omittable(baseUrl),
} satisfies OwnShape<GithubActionsOptions, 'issuer'>;

/**
 * Loader options for the OpenID Connect tokens of GitHub Actions workflows.
 *
 * @example
 * githubActions({ audience: 'https://deploy.example', repositoryId: 1296269, ref: 'refs/heads/main' })
 */
export function githubActions(options: GithubActionsOptions): JwtLoaderOptions {
  return applyPreset('githubActions', shape, options, (own) => {
    const { issuer = 'https://token.actions.githubusercontent.com', ref, environment } = own;
    const { repositoryId: repository_id, repositoryOwnerId: repository_owner_id } = own;
    if (!repository_id && !repository_owner_id) {
      throw configError(
        'githubActions()',
        "needs repositoryId or repositoryOwnerId, since anyone's workflow can ask for any audience.",
      );
    }
    return {
      keys: { discover: fetched(issuer, 'githubActions().issuer', options) },
      signatureAlgorithms: ['RS256'],
      issuer,
      audience: options.audience,
      claimCheckers: Object.entries({
        repository_id,
        repository_owner_id,
        ref,
        environment,
      }).flatMap(([claim, allowed]) => (allowed ? [checkers.oneOf(claim, allowed)] : [])),
    };
  });
}
