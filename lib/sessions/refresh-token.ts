import { createHash, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { newSessionId } from '../tokens/claims/session-id.js';

// Bytes: version (1), session id (16), counter (5), the client's secret (16), MAC (16).
const VERSION = 1;
const [ID_AT, COUNTER_AT, SECRET_AT, MAC_AT, END] = [1, 17, 22, 38, 54];
// A multiple of three bytes, so that a token has one spelling.
const TOKEN = /^[\w-]{72}$/;

/** What a session's record holds of its tokens. It recognizes them all, and can make none. */
export interface TokenKeys {
  macKey: string;
  secretHash: string;
}

/** One of a session's refresh tokens. They differ by a counter, so no history is kept. */
export class RefreshToken {
  readonly #bytes: Buffer;

  private constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  /** The seed of a new session's tokens, and the keys for its record. */
  static generate(): { token: RefreshToken; keys: TokenKeys } {
    const token = new RefreshToken(randomBytes(END).fill(VERSION, 0, ID_AT));
    const macKey = randomBytes(32).toString('base64url');
    return { token, keys: { macKey, secretHash: token.#secretHash() } };
  }

  /** Checks only the form. */
  static parse(text: unknown): RefreshToken | undefined {
    if (typeof text !== 'string' || !TOKEN.test(text)) return undefined;
    const bytes = Buffer.from(text, 'base64url');
    return bytes[0] === VERSION ? new RefreshToken(bytes) : undefined;
  }

  get sessionId(): string {
    return newSessionId(this.#bytes.subarray(ID_AT, COUNTER_AT));
  }

  get counter(): number {
    return this.#bytes.readUIntBE(COUNTER_AT, SECRET_AT - COUNTER_AT);
  }

  isGenuine(keys: TokenKeys): boolean {
    const hasMac = timingSafeEqual(macOf(this.#bytes, keys), this.#bytes.subarray(MAC_AT));
    return hasMac && this.hasSecret(keys.secretHash);
  }

  hasSecret(secretHash: string): boolean {
    return this.#secretHash() === secretHash;
  }

  /** The text of this session's token with that counter. */
  textAt(counter: number, keys: TokenKeys): string {
    const bytes = Buffer.from(this.#bytes);
    bytes.writeUIntBE(counter, COUNTER_AT, SECRET_AT - COUNTER_AT);
    macOf(bytes, keys).copy(bytes, MAC_AT);
    return bytes.toString('base64url');
  }

  #secretHash(): string {
    return createHash('sha256').update(this.#bytes.subarray(SECRET_AT, MAC_AT)).digest('base64url');
  }
}

function macOf(token: Buffer, { macKey }: TokenKeys): Buffer {
  const hmac = createHmac('sha256', Buffer.from(macKey, 'base64url'));
  const mac = hmac.update(token.subarray(0, MAC_AT)).digest();
  return mac.subarray(0, END - MAC_AT);
}
