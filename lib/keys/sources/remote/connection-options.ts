import { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { isBytes, toBuffer } from '../../../common/bytes.js';
import { messageOf } from '../../../common/errors.js';
import { isObject } from '../../../common/json.js';
import type { OneOrMany } from '../../../common/lists.js';
import { oneOrMany, present, type ShapeOf } from '../../../common/options.js';
import { proxyOption } from '../../../net/proxy.js';
import { readKeyFile } from '../../import/read-file.js';
import { recognize } from '../../import/recognize.js';
import { keyError } from '../../key-error.js';

/** How a server is reached from inside a closed network. */
export interface ConnectionOptions {
  /**
   * The URL of an HTTP proxy, or `'env'` to follow `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.
   * Default: none.
   */
  proxy?: 'env' | (string & {});
  /** The certificate authorities to trust, as PEM or `{ file }`. Default: those of Node. */
  ca?: OneOrMany<string | Uint8Array | { file: string | undefined }>;
}

const certificates = present().transform((input, context) => {
  try {
    return readCertificates(input);
  } catch (error) {
    context.addIssue(messageOf(error));
    return z.NEVER;
  }
});

export const connectionOptions = {
  proxy: proxyOption.optional(),
  ca: oneOrMany(certificates)
    .transform((lists) => lists.flat())
    .optional(),
} satisfies ShapeOf<ConnectionOptions>;

const MARKER = /(BEGIN|END)\s+CERTIFICATE/g;
const BLOCK = /BEGIN\s+CERTIFICATE[-–—]+([^-–—]*)[-–—]+END\s+CERTIFICATE/g;

/** Reads a bundle of certificates into clean PEM. Node's TLS passes over a damaged one in silence. */
function readCertificates(input: unknown): string[] {
  const content =
    isObject(input) && typeof input.file === 'string' ? readKeyFile(input.file) : input;
  const found =
    typeof content === 'string' || isBytes(content)
      ? recognize(typeof content === 'string' ? content : toBuffer(content))
      : undefined;
  if (found?.form === 'der') return [toPem(found.bytes, 1)];
  const text = found?.form === 'pem' ? found.text : '';
  const bodies = [...text.matchAll(BLOCK)].map(([, body = '']) => Buffer.from(body, 'base64'));
  const markers = text.match(MARKER)?.length;
  if (!markers) throw keyError('must be certificates in PEM, or { file } with the path of some.');
  if (markers !== 2 * bodies.length) throw keyError('A certificate is cut off. Copy all of it.');
  return bodies.map((der, index) => toPem(der, index + 1));
}

function toPem(der: Buffer, position: number): string {
  try {
    return new X509Certificate(der).toString();
  } catch {
    throw keyError(`Certificate ${position} cannot be read. Is it cut off or altered?`);
  }
}
