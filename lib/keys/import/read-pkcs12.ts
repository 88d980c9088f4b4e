import type * as Forge from 'node-forge';
import { messageOf } from '../../common/errors.js';
import { keyError, passphraseError } from '../key-error.js';
import { type ReadContext, requireReader, requireTrust } from './read-context.js';

const WRONG_PASSWORD = /password|decrypt/i;
const CONVERT = '"openssl pkcs12 -in key.p12 -out key.pem", with -legacy for an old file';

/** Opens a `.p12` or `.pfx` file, and gives the DER of each key and certificate in it. */
export function readPkcs12(der: Buffer, context: ReadContext): Buffer[] {
  requireTrust(context, 'A PKCS#12 file');
  const forge = requireReader<typeof Forge>('node-forge', 'a PKCS#12 file', CONVERT);
  try {
    return openArchive(forge, der, context.passphrase ?? '')
      .safeContents.flatMap(({ safeBags }) => safeBags)
      .flatMap((bag) => contentOf(forge, bag) ?? [])
      .map((content) => Buffer.from(forge.asn1.toDer(content).getBytes(), 'binary'));
  } catch (error) {
    if (WRONG_PASSWORD.test(messageOf(error))) {
      throw passphraseError('PKCS#12 file', context.passphrase);
    }
    throw keyError(
      'The PKCS#12 file is cut off, damaged or of a kind that cannot be read. ' +
        `Try converting it: ${CONVERT}.`,
    );
  }
}

function openArchive(forge: typeof Forge, der: Buffer, password: string): Forge.pkcs12.Pkcs12Pfx {
  const parse = (): Forge.asn1.Asn1 => forge.asn1.fromDer(der.toString('binary'));
  try {
    return forge.pkcs12.pkcs12FromAsn1(parse(), password);
  } catch (error) {
    const utf8 = forge.util.encodeUtf8(password);
    if (utf8 === password || messageOf(error).includes('MAC')) throw error;
    // The MAC, which has just passed, takes the password in UTF-16, and modern ciphers take it in
    // UTF-8. node-forge uses one spelling for both, so the second pass leaves the MAC out.
    const archive = parse();
    archive.value = archive.value.slice(0, 2);
    return forge.pkcs12.pkcs12FromAsn1(archive, utf8);
  }
}

/** node-forge parses RSA keys and certificates, and leaves all others as ASN.1. */
function contentOf(forge: typeof Forge, bag: Forge.pkcs12.Bag): Forge.asn1.Asn1 | undefined {
  if (bag.key) return forge.pki.privateKeyToAsn1(bag.key);
  if (!bag.cert) return bag.asn1;
  const certificate = forge.pki.certificateToAsn1(bag.cert);
  // It respells the signature algorithm, which would change x5t. The signed part has the original.
  const parts = certificate.value as [Forge.asn1.Asn1, Forge.asn1.Asn1];
  const signed = parts[0].value as Forge.asn1.Asn1[];
  parts[1] = signed.find(({ type }) => type === forge.asn1.Type.SEQUENCE) ?? parts[1];
  return certificate;
}
