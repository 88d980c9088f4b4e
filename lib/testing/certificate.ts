import {
  createPrivateKey,
  generateKeyPairSync,
  type KeyObject,
  sign,
  X509Certificate,
} from 'node:crypto';
import * as asn1 from 'asn1js';
import { DAY } from '../common/duration.js';
import { systemClock } from '../common/clock.js';

const ECDSA_WITH_SHA256 = '1.2.840.10045.4.3.2';
const COMMON_NAME = '2.5.4.3';

const sequence = (...value: asn1.AsnType[]): asn1.Sequence => new asn1.Sequence({ value });
const identifier = (value: string): asn1.ObjectIdentifier => new asn1.ObjectIdentifier({ value });

/** Wraps a public key in an X.509 certificate from a throwaway issuer, which Node cannot do itself. */
export function certificateFor(publicKey: KeyObject): string {
  const { privateKey } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const algorithm = sequence(identifier(ECDSA_WITH_SHA256));
  const commonName = sequence(
    identifier(COMMON_NAME),
    new asn1.Utf8String({ value: 'TestIssuer' }),
  );
  const name = sequence(new asn1.Set({ value: [commonName] }));
  const validity = [-DAY, 365 * DAY].map(
    (offset) => new asn1.UTCTime({ valueDate: new Date(systemClock.now() + offset) }),
  );
  const keyInfo = asn1.fromBER(
    new Uint8Array(publicKey.export({ type: 'spki', format: 'der' })),
  ).result;
  const body = sequence(
    new asn1.Integer({ value: 1 }),
    algorithm,
    name,
    sequence(...validity),
    name,
    keyInfo,
  );
  const signature = sign('sha256', Buffer.from(body.toBER()), createPrivateKey(privateKey));
  const certificate = sequence(
    body,
    algorithm,
    new asn1.BitString({ valueHex: new Uint8Array(signature) }),
  );
  return new X509Certificate(Buffer.from(certificate.toBER())).toString();
}
