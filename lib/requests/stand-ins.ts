import { JoseError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import type { TestTokenReader, TokenLoader } from '../tokens/jwt/token-loader.js';
import type { VerifiedJwt } from '../tokens/claims/verified-jwt.js';

// What an app's tests put in a loader's place, or add to it. Neither kind of token names an issuer
// that the router could go by.

/** A provider that does nothing until `withTestAuth` overrides it. */
export const TEST_AUTH = 'jose.test_auth';

const stubs = new WeakSet<TokenLoader>();
const ownerTests = new WeakMap<TokenLoader, (token: string) => boolean>();

/** Has a loader take the tokens that `read` knows. Only `withTestAuth` calls it. */
export function acceptTestTokens(
  loader: TokenLoader,
  owns: (token: string) => boolean,
  read: TestTokenReader,
): void {
  ownerTests.set(loader, owns);
  loader.acceptTestTokens(read);
}

export function ownsTestToken(loader: TokenLoader, token: string): boolean {
  return ownerTests.get(loader)?.(token) ?? false;
}

export function isStub(loader: TokenLoader): boolean {
  return stubs.has(loader);
}

/** A loader with the settings of `original`, for which an object with a `load` method verifies. */
export function stubbedLoader(original: TokenLoader, stub: Pick<TokenLoader, 'load'>): TokenLoader {
  const { routing } = original;
  const loader: TokenLoader = {
    routing,
    load: (token) => stub.load(token),
    acceptTestTokens: () => {},
    verify: async (token) => {
      const { claims, header = {} } = ((await stub.load(token)) ?? {}) as Partial<VerifiedJwt>;
      if (isObject(claims)) return { claims, header, verifier: routing.verifier };
      const problem = `The stub of ${routing.context.path} gave no { claims } from load().`;
      throw new JoseError('invalid_argument', problem);
    },
  };
  stubs.add(loader);
  return loader;
}
