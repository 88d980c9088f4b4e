import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import type * as Sshpk from 'sshpk';
import { messageOf } from '../../common/errors.js';
import type { JwkMembers } from '../jwk-members.js';
import { keyError, passphraseError } from '../key-error.js';
import { membersOf } from './key-objects.js';
import { type ReadContext, requireReader, requireTrust } from './read-context.js';
import { withCrtMembers } from './repair-members.js';
import { decodeBase64 } from './text-damage.js';

const PUBLIC_KEY = /\b(?:ssh-(?:rsa|dss|ed25519)|ecdsa-sha2-nistp\d{3})\s+AAAA[\w+/]+=*/g;
const RFC_4716 = '---- BEGIN SSH2 PUBLIC KEY ----';
// With the line breaks gone, only the key's type, in base64, tells where the comment ends.
const RFC_4716_BODY = /AAAA(?:[BC]3NzaC1|E2VjZHNh)[A-Za-z\d+/=\s]*/;
const CONVERT = {
  public: '"ssh-keygen -e -m PKCS8 -f key.pub"',
  private: '"ssh-keygen -p -m PKCS8 -f copy-of-key", which rewrites that file',
};
const DAMAGED =
  'The OpenSSH key is cut off, damaged or of a kind that cannot be read. Copy it again.';

/** True for public keys. A private one is a PEM block. */
export function isSshText(text: string): boolean {
  return text.includes(RFC_4716) || (!text.includes('-----') && text.search(PUBLIC_KEY) !== -1);
}

/** Reads `id_ed25519.pub`, each line of an `authorized_keys`, or an RFC 4716 block. */
export function readSshPublicKeys(text: string, context: ReadContext): JwkMembers[] {
  const sshpk = loadSshpk(context, 'public');
  // A key that is commented out has been withdrawn.
  const entries = text.includes(RFC_4716)
    ? text.split(RFC_4716).slice(1).map(bodyOfBlock)
    : (text.replace(/^[ \t]*#.*/gm, '').match(PUBLIC_KEY) ?? []);
  return entries.map((entry) => {
    let key: KeyObject;
    try {
      key = createPublicKey(
        sshpk.parseKey(entry, typeof entry === 'string' ? 'ssh' : 'rfc4253').toString('pkcs8'),
      );
    } catch {
      throw keyError(DAMAGED);
    }
    return membersOf(key);
  });
}

function bodyOfBlock(block: string): Buffer {
  const body = decodeBase64(RFC_4716_BODY.exec(block)?.[0] ?? '');
  if (body && block.includes('---- END')) return body;
  throw keyError(DAMAGED);
}

export function readSshPrivateKey(pem: string, context: ReadContext): KeyObject {
  const { passphrase } = context;
  const sshpk = loadSshpk(context, 'private');
  try {
    const key = sshpk.parsePrivateKey(pem, 'openssh', { passphrase: passphrase || undefined });
    // sshpk's own PKCS#8 is sound only for ECDSA.
    if (key.type !== 'ed25519' && key.type !== 'rsa')
      return createPrivateKey(key.toString('pkcs8'));
    const part = (name: string): string | undefined =>
      key.parts.find((each) => each.name === name)?.data.toString('base64url');
    const members =
      key.type === 'rsa'
        ? withCrtMembers({ kty: 'RSA', n: part('n'), e: part('e'), d: part('d') })
        : { kty: 'OKP', crv: 'Ed25519', x: part('A'), d: part('k') };
    return createPrivateKey({ key: members, format: 'jwk' });
  } catch (error) {
    const locked = /is encrypted|incorrect passphrase/i.test(messageOf(error));
    throw locked ? passphraseError('OpenSSH key', passphrase) : keyError(DAMAGED);
  }
}

function loadSshpk(context: ReadContext, half: keyof typeof CONVERT): typeof Sshpk {
  requireTrust(context, 'An OpenSSH key');
  return requireReader('sshpk', 'an OpenSSH key', `${CONVERT[half]}; this works for RSA and ECDSA`);
}
