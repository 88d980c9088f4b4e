import { z } from 'zod';
import {
  decodeHeader,
  isEmptyHeader,
  type JoseHeader,
  readUnprotectedHeader,
} from '../../common/header.js';
import { isObject } from '../../common/json.js';
import type { Limits } from '../../common/limits.js';
import { listOf } from '../../common/options.js';
import { malformed, obstacle, optionalText, readJsonForm } from './forms.js';

/** The forms of a JWS. Only the general one holds several signatures. */
export type JwsSerializer = 'jws_compact' | 'jws_json_flattened' | 'jws_json_general';

export const JWS_SERIALIZERS = ['jws_compact', 'jws_json_flattened', 'jws_json_general'] as const;

export const jwsSerializersOption = listOf(z.enum(JWS_SERIALIZERS)).default(['jws_compact']);

export interface SignaturePart {
  /** Empty when there is no protected header. */
  encodedHeader: string;
  protectedHeader: JoseHeader;
  header: JoseHeader;
  signature: string;
}

/** A JWS taken apart, with nothing verified. `payload` is as on the wire; undefined if detached. */
export interface JwsParts {
  payload: string | undefined;
  signatures: SignaturePart[];
}

export function parseJws(
  token: string,
  allowed: readonly JwsSerializer[],
  limits: Limits,
): JwsParts {
  const form = readJsonForm('jws', token, allowed, limits);
  if (!form) return parseCompact(token, limits);
  return {
    payload: optionalText(form.json, 'payload'),
    signatures: form.entries.map((each) => parseSignature(each, limits)),
  };
}

function parseCompact(token: string, limits: Limits): JwsParts {
  const [encodedHeader = '', payload, signature, extra] = token.split('.', 4);
  if (signature === undefined || extra !== undefined) {
    throw malformed('A compact JWS has three parts, joined by dots.');
  }
  const protectedHeader = decodeHeader(encodedHeader, limits);
  return { payload, signatures: [{ encodedHeader, protectedHeader, header: {}, signature }] };
}

function parseSignature(member: unknown, limits: Limits): SignaturePart {
  if (!isObject(member) || typeof member.signature !== 'string') {
    throw malformed('A "signature" member is missing or not a string.');
  }
  const encoded = optionalText(member, 'protected');
  return {
    encodedHeader: encoded ?? '',
    protectedHeader: encoded === undefined ? {} : decodeHeader(encoded, limits),
    header: readUnprotectedHeader(member.header, limits),
    signature: member.signature,
  };
}

export function serializeJws({ payload, signatures }: JwsParts, serializer: JwsSerializer): string {
  const members = signatures.map(({ encodedHeader, header, signature }) => ({
    protected: encodedHeader || undefined,
    header: isEmptyHeader(header) ? undefined : header,
    signature,
  }));
  if (serializer === 'jws_json_general') return JSON.stringify({ payload, signatures: members });
  const [only] = members;
  if (!only || members.length > 1)
    throw obstacle(serializer, 'several signatures', 'jws_json_general');
  if (serializer === 'jws_json_flattened') return JSON.stringify({ payload, ...only });
  if (only.header) throw obstacle(serializer, 'an unprotected header', 'a JSON serializer');
  // RFC 7797, section 5.2. A base64url payload always passes.
  if (/[^\x20-\x2d\x2f-\x7e]/.test(payload ?? '')) {
    const what = 'an unencoded payload with a dot or a character outside printable ASCII';
    throw obstacle(serializer, what, 'detached: true');
  }
  return `${only.protected}.${payload ?? ''}.${only.signature}`;
}
