import { checkers } from '../tokens/checkers/checkers.js';
import { wrongIssuer } from '../tokens/checkers/registered-claims.js';
import { configError, JoseError } from '../common/errors.js';
import type { OneOrMany } from '../common/lists.js';
import { oneOrMany, text } from '../common/options.js';
import type { JwtLoaderOptions } from '../tokens/jwt/jwt-loader-options.js';
import { applyPreset, type OwnShape, type PresetOverrides } from './preset.js';
import { AWS_GOV_REGION, AWS_REGION, optionalNames, rule } from './preset-parts.js';

/** The options of `awsAlb`. */
export interface AwsAlbOptions extends PresetOverrides {
  /** Your load balancers' ARNs, all in one region. Anyone's balancer can sign, so this is a must. */
  albArn: OneOrMany<string | undefined>;
  /** Admits logins through these clients of the identity provider alone. */
  clientId?: OneOrMany<string | undefined>;
  /** Admits logins at these identity providers alone. */
  issuer?: OneOrMany<string | undefined>;
}

const arn = text.regex(
  /^arn:aws[a-z-]*:elasticloadbalancing:[a-z\d-]+:\d{12}:loadbalancer\/app\/[\w-]+\/\w+$/,
  "must be a load balancer's ARN: 'arn:aws:elasticloadbalancing:<region>:<account>:loadbalancer/app/<name>/<id>'.",
);

const shape = {
  albArn: oneOrMany(arn).refine(
    (arns) => new Set(arns.map((each) => each.split(':', 4).join())).size <= 1,
    'spans several regions, and each has its own keys. Make one loader for each.',
  ),
  clientId: optionalNames,
  issuer: optionalNames,
} satisfies OwnShape<AwsAlbOptions, 'issuer'>;

/**
 * Loader options for the user claims that an Application Load Balancer signs, which the guard reads
 * from `X-Amzn-Oidc-Data`.
 *
 * @example
 * awsAlb({ albArn: process.env.ALB_ARN, clientId: process.env.OIDC_CLIENT_ID })
 */
export function awsAlb(options: AwsAlbOptions): JwtLoaderOptions {
  return applyPreset('awsAlb', shape, options, ({ albArn, clientId, issuer }) => ({
    keys: options.keys ?? { urlTemplate: `${keyFolderOf(albArn[0] ?? '')}/{kid}` },
    signatureAlgorithms: ['ES256'],
    acceptPadding: true,
    tokenHeader: 'x-amzn-oidc-data',
    // AWS documents `iss` and `exp` in the header only, so the rule below looks in both places.
    issuer: null,
    audience: null,
    requireExpiry: false,
    requiredHeaders: ['kid', 'signer', ...(clientId ? ['client'] : [])],
    headerCheckers: [
      checkers.oneOf('signer', albArn),
      ...(clientId ? [checkers.oneOf('client', clientId)] : []),
      checkers.exp(options.clockTolerance),
    ],
    claimCheckers: [
      rule('sub', ({ claims, header }) => {
        if (header.exp === undefined && claims.exp === undefined) {
          throw new JoseError('missing_claim', 'Neither the header nor the claims have "exp".');
        }
        const iss = header.iss ?? claims.iss;
        if (issuer && !issuer.includes(iss as string)) throw wrongIssuer(issuer, iss);
      }),
    ],
  }));
}

function keyFolderOf(albArn: string): string {
  const [, partition, , region = ''] = albArn.split(':');
  const usual = `https://public-keys.auth.elb.${region}.amazonaws.com`;
  if (partition === 'aws' && AWS_REGION.test(region)) return usual;
  if (partition === 'aws-cn' && region.startsWith('cn-')) return `${usual}.cn`;
  if (partition === 'aws-us-gov' && AWS_GOV_REGION.test(region)) {
    return `https://s3-${region}.amazonaws.com/aws-elb-public-keys-prod-${region}`;
  }
  throw configError(
    'awsAlb().albArn',
    'is in a partition or region whose key URL is not known. Give keys: { urlTemplate }.',
  );
}
