import { JoseError } from '../../common/errors.js';
import { requirePeer } from '../../common/optional-peer.js';
import { keyError } from '../key-error.js';

/** How a key or a set is read. */
export interface ReadOptions {
  /** Opens an encrypted PEM, DER, PKCS#12 or OpenSSH key. Default: none. */
  passphrase?: string;
}

export interface ReadContext extends ReadOptions {
  /** The input is the program's own. Without this, forms that can take long to read are refused. */
  trusted?: boolean;
}

export function requireTrust({ trusted }: ReadContext, what: string): void {
  if (!trusted) throw keyError(`${what} is not read from this source.`);
}

/** Loads the package that reads a form. Without it, the form can also be converted once. */
export function requireReader<Module>(name: string, form: string, conversion: string): Module {
  try {
    return requirePeer<Module>(name, `Reading ${form}`);
  } catch (error) {
    if (!(error instanceof JoseError)) throw error;
    throw new JoseError(error.code, `${error.message} (or convert it to PEM: ${conversion}).`);
  }
}
