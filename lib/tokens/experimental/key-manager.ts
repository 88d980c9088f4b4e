import type { JoseHeader } from '../../common/header.js';
import type { KeyEncryptionAlgorithm } from '../jwe/encryption-algorithm.js';
import type { Jwk } from '../../keys/jwk.js';
import type { ContentCipher } from './content-ciphers.js';

/** One recipient of one token. `header` is the joined one. */
export interface Party {
  key: Jwk;
  senderKey: Jwk | undefined;
  header: JoseHeader;
  cipher: ContentCipher;
}

type Description = Omit<KeyEncryptionAlgorithm, 'engine' | 'mode'>;

export interface KeyWrapper extends Description {
  mode: 'wrap';
  /** Flipping a bit of the encrypted key flips that bit of the content key. */
  isMalleable?: boolean;
  wrap(contentKey: Buffer, party: Party): { encryptedKey: Buffer; parameters?: JoseHeader };
  unwrap(encryptedKey: Buffer, party: Party): Buffer;
}

export interface KeyDeriver extends Description {
  mode: 'direct' | 'agree';
  derive(party: Party): Buffer;
}

/** One value of `alg`. */
export type KeyManager = KeyWrapper | KeyDeriver;
