import { z } from 'zod';
import type { CheckerInput } from '../../tokens/checkers/checker.js';
import { JoseError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { processLogger } from '../../common/logger.js';
import { objectOf, optionsOf, parseOptions, type ShapeOf } from '../../common/options.js';
import type {
  ContentEncryptionAlgorithm,
  KeyEncryptionAlgorithm,
} from '../../tokens/jwe/encryption-algorithm.js';
import type { SignatureAlgorithm } from '../../tokens/jws/signature-algorithm.js';
import type { JoseModuleOptions } from '../module/jose-options.js';
import { convertKeys, keySections } from './bundle-keys.js';
import { serviceSections } from './bundle-services.js';
import { Placeholders } from './placeholders.js';
import { block, withoutEmpty } from './schema-parts.js';

/** What the YAML only names, and Symfony's container would have supplied. */
export interface BundleConfigOptions {
  /** The algorithms that are not built in: `experimental(name)`, or your own. */
  algorithms?: readonly (
    SignatureAlgorithm | KeyEncryptionAlgorithm | ContentEncryptionAlgorithm
  )[];
  /** Checkers by their alias. `exp`, `iat`, `nbf` and `b64` are known. */
  checkers?: Readonly<Record<string, CheckerInput>>;
  /** The values of `%name%` placeholders, such as `kernel.project_dir`. */
  parameters?: Readonly<Record<string, string | undefined>>;
  /** The values of `%env(NAME)%` placeholders. Default: `process.env`. */
  env?: Readonly<Record<string, string | undefined>>;
}

const optionsSchema = optionsOf({
  algorithms: z.array(objectOf<{ name: string }>()).default([]),
  checkers: objectOf<Record<string, CheckerInput>>().default({}),
  parameters: z.record(z.string(), z.string().optional()).default({}),
  env: objectOf<Record<string, string | undefined>>().optional(),
} satisfies ShapeOf<BundleConfigOptions>);

const otherOptions = {
  clock: z
    .literal('jose.internal_clock', "cannot be carried over. Set the module's clock option.")
    .nullish(),
  jku_factory: z.unknown().optional(),
};

/**
 * Turns the parsed YAML of the Symfony bundle's `jose:` block (3.x or 4.x, with or without the root
 * key) into module options. It throws one error that names everything it cannot carry over.
 *
 * @example
 * JoseModule.forRoot(fromBundleConfig(parse(readFileSync('jose.yaml', 'utf8'))));
 */
export function fromBundleConfig(
  config: unknown,
  options: BundleConfigOptions = {},
): JoseModuleOptions {
  const {
    algorithms,
    checkers,
    parameters,
    env = process.env,
  } = parseOptions(optionsSchema, options, '');
  if (!isObject(config)) throw refusal(['jose: must be an object. Parse the YAML first.']);
  const { jose, ...beside } = 'jose' in config ? config : { jose: config };
  const placeholders = new Placeholders(parameters, env);
  const filled = placeholders.fill(jose, 'jose');
  const problems = [
    ...Object.keys(beside).map(
      (name) => `${name}: cannot be carried over. Pass only the jose block.`,
    ),
    ...placeholders.problems,
  ];

  const schema = block(
    optionsOf({ ...keySections(), ...serviceSections(algorithms, checkers), ...otherOptions }),
  );
  let bundle: z.output<typeof schema>;
  try {
    bundle = parseOptions(schema, filled, 'jose');
  } catch (error) {
    throw error instanceof JoseError ? refusal([...problems, error.message]) : error;
  }
  const keys = convertKeys(bundle, problems);
  if (problems.length > 0) throw refusal(problems);

  // The bundle demands a client for any remote key set, so this one is no reason to stop.
  if (isObject(bundle.jku_factory) && bundle.jku_factory.client !== undefined) {
    processLogger.warn(
      'jose.jku_factory.client is not carried over: key sets use the built-in HTTP client.',
    );
  }
  const { jws, jwe, nested_token: nestedToken } = bundle;
  return withoutEmpty({ ...keys, checkers: bundle.checkers, jws, jwe, nestedToken });
}

function refusal(problems: readonly string[]): JoseError {
  return new JoseError('invalid_config', problems.join('\n'));
}
