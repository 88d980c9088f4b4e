import { JoseError } from '../../common/errors.js';
import type { ServiceContext } from '../../context/service-context.js';
import { JwtLoader } from '../../tokens/jwt/jwt-loader.js';
import { KeySource } from '../../keys/sources/key-source.js';

class NoKeys extends KeySource {
  async getKeys(): Promise<never> {
    throw new JoseError('unknown_key', 'This loader is left out of the configuration.');
  }
}

/** What `false` in `jwt.loaders` stands for. Routes may still name it, and it accepts no token. */
export function leftOutLoader(context: ServiceContext): JwtLoader {
  const options = {
    keys: new NoKeys(),
    signatureAlgorithms: ['RS256'],
    issuer: () => false,
    audience: null,
    cache: false,
  };
  // Detached, so that health reports do not list it.
  return new JwtLoader(options, context.detached());
}
