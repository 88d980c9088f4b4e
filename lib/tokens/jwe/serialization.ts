import { z } from 'zod';
import { isBase64url } from '../../common/bytes.js';
import {
  decodeHeader,
  isEmptyHeader,
  type JoseHeader,
  readUnprotectedHeader,
} from '../../common/header.js';
import { isObject, type JsonObject } from '../../common/json.js';
import type { Limits } from '../../common/limits.js';
import { listOf } from '../../common/options.js';
import { malformed, obstacle, optionalText, readJsonForm } from '../jws/forms.js';
import type { FlattenedJwe, GeneralJwe } from './encryption-engine.js';

/** The forms of a JWE. Only the general one holds several recipients. */
export type JweSerializer = 'jwe_compact' | 'jwe_json_flattened' | 'jwe_json_general';

export const JWE_SERIALIZERS = ['jwe_compact', 'jwe_json_flattened', 'jwe_json_general'] as const;

export const jweSerializersOption = listOf(z.enum(JWE_SERIALIZERS)).default(['jwe_compact']);

/** A JWE taken apart, with nothing decrypted. */
export interface JweParts {
  protectedHeader: JoseHeader;
  recipients: FlattenedJwe[];
  /** The token itself, if it is in compact form. */
  compact?: string;
}

/** `decode` reads the header of a compact token. */
export function parseJwe(
  token: string,
  allowed: readonly JweSerializer[],
  limits: Limits,
  decode = (text: string): JoseHeader => decodeHeader(text, limits),
): JweParts {
  const form = readJsonForm('jwe', token, allowed, limits);
  if (!form) return parseCompact(token, decode);
  const { json, entries } = form;
  const encodedHeader = optionalText(json, 'protected');
  if (typeof json.ciphertext !== 'string') {
    throw malformed('The "ciphertext" member is missing or not a string.');
  }
  if (json.aad === '') throw malformed('The "aad" member is empty.');
  const shared = {
    protected: encodedHeader,
    unprotected: optionalHeader(json.unprotected, limits),
    aad: encodedMember(json, 'aad'),
    iv: encodedMember(json, 'iv'),
    ciphertext: encodedMember(json, 'ciphertext') ?? '',
    tag: encodedMember(json, 'tag'),
  };
  return {
    protectedHeader: encodedHeader === undefined ? {} : decodeHeader(encodedHeader, limits),
    recipients: entries.map((entry) => {
      if (!isObject(entry)) throw malformed('A recipient is not an object.');
      const header = optionalHeader(entry.header, limits);
      return { ...shared, header, encrypted_key: encodedMember(entry, 'encrypted_key') };
    }),
  };
}

function parseCompact(token: string, decode: (text: string) => JoseHeader): JweParts {
  const parts = token.split('.', 6);
  if (parts.length !== 5) throw malformed('A compact JWE has five parts, joined by dots.');
  const protectedHeader = decode(parts[0] ?? '');
  const jwe = {
    protected: parts[0],
    encrypted_key: encoded(parts[1], 'encrypted_key'),
    iv: encoded(parts[2], 'iv'),
    ciphertext: encoded(parts[3], 'ciphertext') ?? '',
    tag: encoded(parts[4], 'tag'),
  };
  return { protectedHeader, recipients: [jwe], compact: token };
}

function optionalHeader(value: unknown, limits: Limits): JoseHeader | undefined {
  return value === undefined ? undefined : readUnprotectedHeader(value, limits);
}

function encodedMember(json: JsonObject, name: string): string | undefined {
  return encoded(optionalText(json, name), name);
}

/** An empty part counts as absent. */
function encoded(text: string | undefined, name: string): string | undefined {
  if (!text) return undefined;
  if (isBase64url(text)) return text;
  throw malformed(`The "${name}" part is not base64url.`);
}

/** Names what a serialization has no room for, before any work is done. */
export function checkRoom(
  serializer: JweSerializer,
  jwe: { recipients: { header: JoseHeader }[]; sharedHeader: JoseHeader; aad?: Uint8Array },
): void {
  if (serializer === 'jwe_json_general') return;
  if (jwe.recipients.length > 1) {
    throw obstacle(serializer, 'several recipients', 'jwe_json_general');
  }
  if (serializer === 'jwe_json_flattened') return;
  const cure = 'a JSON serializer';
  if (!isEmptyHeader(jwe.sharedHeader)) {
    throw obstacle(serializer, 'a shared unprotected header', cure);
  }
  if (!isEmptyHeader(jwe.recipients[0]?.header)) {
    throw obstacle(serializer, "a recipient's unprotected header", cure);
  }
  if (jwe.aad) throw obstacle(serializer, 'additional authenticated data (AAD, "aad")', cure);
}

export function serializeJwe(jwe: GeneralJwe, serializer: JweSerializer): string {
  const { aad, iv, ciphertext, tag } = jwe;
  const recipients = jwe.recipients.map(({ header, encrypted_key }) => ({
    header: isEmptyHeader(header) ? undefined : header,
    encrypted_key: encrypted_key || undefined,
  }));
  if (serializer === 'jwe_compact') {
    return [jwe.protected, recipients[0]?.encrypted_key, iv, ciphertext, tag].join('.');
  }
  return JSON.stringify({
    protected: jwe.protected || undefined,
    unprotected: isEmptyHeader(jwe.unprotected) ? undefined : jwe.unprotected,
    ...(serializer === 'jwe_json_general' ? { recipients } : recipients[0]),
    aad,
    iv,
    ciphertext,
    tag,
  });
}
