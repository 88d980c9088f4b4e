import { checkDepth, isObject, type JsonObject } from '../common/json.js';
import { DEFAULT_LIMITS } from '../common/limits.js';
import { SIGNATURE_ALGORITHMS } from '../tokens/jws/algorithms.js';
import { JwsBuilder } from '../tokens/jws/jws-builder.js';
import { JwsLoader } from '../tokens/jws/jws-loader.js';
import { JWS_SERIALIZERS } from '../tokens/jws/serialization.js';
import { isOrdinary } from '../tokens/claims/exact-integers.js';
import { JwtBuilder } from '../tokens/jwt/jwt-builder.js';
import { JwtLoader } from '../tokens/jwt/jwt-loader.js';
import { decodeText, parseDamagedJson, unwrap } from '../keys/import/text-damage.js';
import { issuingKey } from '../keys/key-fit.js';
import { UsageError } from './io/failures.js';
import { readInput, readPayload, readToken } from './io/input.js';
import { emit, type OutputFlags, printJson, say } from './io/output.js';
import { algorithmNamed, algorithmsFor, readTokenKeys, type TokenKeyFlags } from './token-keys.js';

interface SignFlags extends TokenKeyFlags, OutputFlags {
  alg?: string;
  iss?: string;
  aud?: string[];
  sub?: string;
  expiresIn?: string;
  typ?: string;
  raw?: boolean;
}

interface VerifyFlags extends TokenKeyFlags {
  alg?: string[];
  iss?: string[];
  aud?: string[];
  typ?: string;
  clockTolerance?: string;
  allowNoExpiry?: boolean;
  raw?: boolean;
}

export async function signToken(input: string | undefined, flags: SignFlags): Promise<void> {
  const { alg, iss: issuer, aud: audience, expiresIn, typ } = flags;
  const keys = await readTokenKeys(flags);
  const algorithm =
    alg === undefined
      ? issuingKey(keys, algorithmsFor(SIGNATURE_ALGORITHMS, keys), 'sign').algorithm
      : algorithmNamed(SIGNATURE_ALGORITHMS, alg);
  let token: string;
  if (flags.raw) {
    const builder = new JwsBuilder({ keys, signatureAlgorithms: [algorithm] });
    const signatures = [{ protectedHeader: given({ typ }) }];
    token = await builder.create(await readPayload(input), { signatures });
  } else {
    const builder = new JwtBuilder({
      keys,
      algorithm,
      ...given({ issuer, audience, expiresIn, typ }),
    });
    token = await builder.create({ ...(await readClaims(input)), ...given({ sub: flags.sub }) });
  }
  emit(`${token}\n`, flags, true);
}

async function readClaims(input: string | undefined): Promise<JsonObject> {
  if (input === undefined && process.stdin.isTTY) return {};
  const text = unwrap(decodeText(await readInput(input, 'the claims')));
  if (text === '' && input === undefined) return {};
  const claims = parseDamagedJson(text);
  if (!isObject(claims) || text.includes('\ufffd')) {
    throw new UsageError(
      'The claims must be a JSON object, in UTF-8. For another payload, add --raw.',
    );
  }
  if ('exp' in claims || 'iat' in claims || 'jti' in claims) {
    throw new UsageError(
      '"exp", "iat" and "jti" are set for you. Use --expires-in, or --raw to sign the claims as they are.',
    );
  }
  checkDepth(text, 'payload', DEFAULT_LIMITS.jsonDepth);
  if (!isOrdinary(claims, DEFAULT_LIMITS.jsonDepth)) {
    throw new UsageError(
      'A number in the claims is beyond 2^53, and would be rounded. Write it as a string, or add --raw.',
    );
  }
  return claims;
}

export async function verifyToken(input: string | undefined, flags: VerifyFlags): Promise<void> {
  const keys = await readTokenKeys(flags);
  // Each key serves only the algorithms of its own type, so allowing all confuses none.
  const signatureAlgorithms = (flags.alg ?? [...SIGNATURE_ALGORITHMS.builtIn.keys()]).map((name) =>
    algorithmNamed(SIGNATURE_ALGORITHMS, name),
  );
  if (flags.raw) {
    const loader = new JwsLoader({ keys, signatureAlgorithms, serializers: JWS_SERIALIZERS });
    emit((await loader.load(await readToken(input))).payload, {}, false);
    return say('The signature is valid. No claim was checked.');
  }
  const { iss: issuer = null, aud: audience = null, typ, clockTolerance } = flags;
  const loader = new JwtLoader({
    keys,
    signatureAlgorithms,
    issuer,
    audience,
    requireExpiry: !flags.allowNoExpiry,
    ...given({ typ, clockTolerance }),
  });
  const { header, claims } = await loader.load(await readToken(input));
  printJson({ verified: true, header, claims });
  const skipped = [
    issuer ? [] : 'the issuer (--iss)',
    audience ? [] : 'the audience (--aud)',
  ].flat();
  say(`The token is valid.${skipped.length > 0 ? ` Not checked: ${skipped.join(', ')}.` : ''}`);
}

/** The library refuses an option that is set to `undefined`. */
function given<Options extends object>(options: Options): Partial<Options> {
  const entries = Object.entries(options).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries) as Partial<Options>;
}
