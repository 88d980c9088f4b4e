import { createHmac, randomBytes } from 'node:crypto';
import type { LoaderName } from '../common/declared-types.js';
import type { Clock } from '../common/clock.js';
import { HOUR, SECOND } from '../common/duration.js';
import { JoseError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { optionsOf, parseOptions, type ShapeOf, text } from '../common/options.js';
import { SERVICE_CONTEXT, TEST_AUTH } from '../common/provider-tokens.js';
import { quoteName } from '../common/text.js';
import type { ServiceContext } from '../context/service-context.js';
import { newTokenId, readTokenId } from '../tokens/claims/token-id.js';
import type { TestTokens, TokenLoader } from '../tokens/jwt/token-loader.js';
import type { JwtClaims } from '../tokens/claims/verified-jwt.js';
import { RemoteKeySource } from '../keys/sources/remote/remote-key-source.js';
import type { ServiceContainer } from '../nest/module/service-container.js';
import { dateOf, followClocks, noteNewToken } from './token-dates.js';

/** The part of Nest's `TestingModuleBuilder` that `withTestAuth` uses. */
export interface TestModuleBuilder {
  /** Nest's own method. */
  overrideProvider(token: string): {
    /** Nest's own method. */
    useFactory(options: { factory: (...input: never[]) => unknown; inject?: never[] }): unknown;
  };
}

/** The options of `testToken`. */
export interface TestTokenOptions {
  /** The only loader that takes the token. Default: the route's first. */
  loader?: LoaderName;
}

interface TestHeader {
  loader?: string;
  /** The time claims that `testToken` chose, which follow the app's clock. */
  ownTimes: (keyof Times)[];
  serial: number;
}

interface Times {
  iat: number;
  exp: number;
}

const schema = optionsOf({ loader: text.optional() } satisfies ShapeOf<TestTokenOptions>);

/** New in each process, so a test token is worth nothing anywhere else. */
const KEY = randomBytes(32);

/**
 * Has every loader of an unchanged app take the tokens of `testToken` too, and fetch no keys at
 * start-up. The real guard, scopes, roles, revocation and user hook run.
 *
 * @example
 * const module = await withTestAuth(Test.createTestingModule({ imports: [AppModule] })).compile();
 */
export function withTestAuth<Builder extends TestModuleBuilder>(builder: Builder): Builder {
  builder
    .overrideProvider(TEST_AUTH)
    .useFactory({ factory: switchOn, inject: [SERVICE_CONTEXT as never] });
  return builder;
}

/**
 * A token for an app under `withTestAuth`, good for an hour by the app's clock. `sub` defaults to
 * `test-user`, and `iss` and `aud` to the loader's own.
 *
 * @example
 * request(server).get('/admin').auth(testToken({ roles: ['admin'] }), { type: 'bearer' });
 */
export function testToken(claims: object = {}, options: TestTokenOptions = {}): string {
  if (!isObject(claims))
    throw new JoseError('invalid_argument', 'testToken takes an object of claims.');
  const { loader } = parseOptions(schema, options, 'testToken', 'invalid_argument');
  const { serial, clock } = noteNewToken();
  const now = dateOf(serial, clock);
  const times = timesOf(now);
  const ownTimes = Object.keys(times).filter((name) => !(name in claims));
  const signed = [
    { alg: 'HS256', kid: 'testToken', loader, ownTimes, serial },
    { sub: 'test-user', jti: newTokenId(now, clock), ...times, ...claims },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${signed}.${signatureOf(signed)}`;
}

function switchOn(context: ServiceContext): true {
  const container = context.container as ServiceContainer;
  const clocks = [context.environment.clock];
  for (const kind of ['jwt_loader', 'opaque_loader'] as const) {
    for (const name of container.namesOf(kind)) {
      const { routing } = container.find(kind, name) as TokenLoader;
      const { clock } = routing.context.environment;
      routing.testTokens = testTokensFor(name, clock);
      clocks.push(clock);
    }
  }
  const stopFollowing = followClocks(clocks);
  context.onClose(stopFollowing);
  // They still fetch when a real token needs them.
  for (const service of container.managed) {
    if (service instanceof RemoteKeySource) service.start = async () => {};
  }
  return true;
}

function testTokensFor(name: string, clock: Clock): TestTokens {
  const owns = (token: string): boolean => {
    const [header] = open(token) ?? [];
    return header !== undefined && (header.loader ?? name) === name;
  };
  const claimsOf = (token: string): JwtClaims | undefined => {
    const [header, claims] = open(token) ?? [];
    if (!header || !claims) return undefined;
    if ((header.loader ?? name) !== name) {
      const problem = `This test token is for the loader ${quoteName(header.loader ?? '')}, not for ${quoteName(name)}.`;
      throw new JoseError('wrong_issuer', problem);
    }
    const times = timesOf(dateOf(header.serial, clock), claims.jti);
    for (const time of header.ownTimes) claims[time] = times[time];
    return claims;
  };
  return { owns, claimsOf };
}

function timesOf(madeAt: number, jti?: string): Times {
  const iat = Math.floor(madeAt / SECOND);
  const exp = iat + HOUR / SECOND;
  // Within the second of `iat`, revocations go by the time in the id, which may be another clock's.
  const idTime = readTokenId(jti)?.time ?? madeAt;
  const looksLater = idTime > madeAt && Math.floor(idTime / SECOND) === iat;
  return { iat: looksLater ? iat - 1 : iat, exp };
}

function open(token: string): [TestHeader, JwtClaims] | undefined {
  const end = token.lastIndexOf('.');
  const signed = token.slice(0, end);
  if (token.slice(end + 1) !== signatureOf(signed)) return undefined;
  const parse = (part: string): unknown => JSON.parse(Buffer.from(part, 'base64url').toString());
  return signed.split('.').map(parse) as [TestHeader, JwtClaims];
}

function signatureOf(signed: string): string {
  return createHmac('sha256', KEY).update(signed).digest('base64url');
}
