import { isUtf8 } from 'node:buffer';
import { IMPLAUSIBLE_SECONDS } from '../tokens/checkers/registered-claims.js';
import { describeDuration, SECOND } from '../common/duration.js';
import { isObject, type JsonObject, parseJsonObject, tryParseJson } from '../common/json.js';
import { checkJsonValues, checkTokenText, DEFAULT_LIMITS as LIMITS } from '../common/limits.js';
import { JWE_SERIALIZERS, parseJwe } from '../tokens/jwe/serialization.js';
import { JWS_SERIALIZERS, parseJws } from '../tokens/jws/serialization.js';
import { isEncrypted, parseClaims } from '../tokens/claims/compact-jwt.js';

/** What to say of each time when it is past, and when it is still to come. */
const TENSES = {
  iat: ['issued', 'issued'],
  auth_time: ['logged in', 'logs in'],
  nbf: ['became valid', 'becomes valid'],
  exp: ['expired', 'expires'],
};

/** Takes a token apart for a person to read. Nothing in the result can be trusted. */
export function inspectToken(token: string, now: number): JsonObject {
  checkTokenText(token, LIMITS);
  const isJson = token.startsWith('{');
  checkJsonValues(token, LIMITS);
  const isJwe = isJson
    ? 'ciphertext' in parseJsonObject(token, 'token', LIMITS.jsonDepth)
    : isEncrypted(token);
  // Some issuers pad the parts, and that should not keep anyone from looking.
  const text = isJson ? token : token.replace(/={1,2}(?=\.|$)/g, '');
  return { verified: false, ...(isJwe ? describeJwe(text, now) : describeJws(text, now)) };
}

function describeJwe(token: string, now: number): JsonObject {
  const { protectedHeader: header, recipients, compact } = parseJwe(token, JWE_SERIALIZERS, LIMITS);
  const unprotected = recipients.map((each) => ({ ...each.unprotected, ...each.header }));
  return {
    type: 'JWE',
    header,
    recipients: compact ? undefined : unprotected,
    times: describeTimes(header, now),
  };
}

function describeJws(token: string, now: number): JsonObject {
  const { payload = '', signatures } = parseJws(token, JWS_SERIALIZERS, LIMITS);
  const header = signatures[0]?.protectedHeader;
  const headers = token.startsWith('{')
    ? {
        signatures: signatures.map((each) => ({
          header: each.protectedHeader,
          unprotected: each.header,
        })),
      }
    : { header };
  const bytes = Buffer.from(payload, header?.b64 === false ? 'utf8' : 'base64url');
  if (!isUtf8(bytes)) return { type: 'JWS', ...headers, payloadBase64url: payload };
  const text = bytes.toString();
  checkJsonValues(text, LIMITS);
  if (!isObject(tryParseJson(text))) return { type: 'JWS', ...headers, payload: text };
  const { claims } = parseClaims(text, LIMITS);
  return { type: 'JWT', ...headers, claims, times: describeTimes(claims, now) };
}

function describeTimes(claims: JsonObject, now: number): Record<string, string> | undefined {
  const times = Object.entries(TENSES)
    .filter(([name]) => claims[name] !== undefined)
    .map(([name, tenses]) => [name, describeTime(claims[name], tenses, now)] as const);
  return times.length > 0 ? Object.fromEntries(times) : undefined;
}

function describeTime(seconds: unknown, [past, future]: string[], now: number): string {
  if (typeof seconds !== 'number') return 'not a number';
  if (Math.abs(seconds) >= IMPLAUSIBLE_SECONDS)
    return 'too large for seconds; is it in milliseconds?';
  const time = seconds * SECOND;
  const date = new Date(time).toISOString().replace('.000', '');
  const distance = describeDuration(Math.max(Math.abs(now - time), SECOND));
  return `${date} (${time <= now ? `${past} ${distance} ago` : `${future} in ${distance}`})`;
}
