import { JoseError } from '../../common/errors.js';
import { type JsonObject, parseJsonObject } from '../../common/json.js';
import { checkJsonValues, enforceLimit, type Limits } from '../../common/limits.js';

const LIST_MEMBERS = {
  jws: { list: 'signatures', flattened: ['signature', 'protected', 'header'] },
  jwe: { list: 'recipients', flattened: ['encrypted_key', 'header'] },
} as const;

/**
 * Tells the three serializations apart, and refuses those not allowed. Gives undefined for the
 * compact one; otherwise the JSON, and its signatures or recipients.
 */
export function readJsonForm(
  kind: 'jws' | 'jwe',
  token: string,
  allowed: readonly string[],
  limits: Limits,
): { json: JsonObject; entries: unknown[] } | undefined {
  const expect = (actual: string): void => {
    if (allowed.includes(actual)) return;
    throw malformed(`Wrong serialization: expected ${allowed.join(' or ')}, got ${actual}.`);
  };
  if (!token.trimStart().startsWith('{')) {
    expect(kind === 'jws' ? 'jws_compact' : 'jwe_compact');
    return undefined;
  }
  if (allowed.every((name) => name.endsWith('_compact'))) expect('JSON');

  checkJsonValues(token, limits);
  const json = parseJsonObject(token, 'token', limits.jsonDepth);
  const { list, flattened } = LIST_MEMBERS[kind];
  const entries = json[list];
  expect(entries === undefined ? `${kind}_json_flattened` : `${kind}_json_general`);
  if (entries === undefined) return { json, entries: [json] };
  if (!Array.isArray(entries) || entries.length === 0) {
    throw malformed(`The "${list}" member is not a non-empty list.`);
  }
  if (flattened.some((name) => name in json)) {
    throw malformed('The token mixes the flattened and the general serialization.');
  }
  enforceLimit(limits, list, entries.length);
  return { json, entries };
}

export function optionalText(json: JsonObject, name: string): string | undefined {
  const value = json[name];
  if (value === undefined || typeof value === 'string') return value;
  throw malformed(`The "${name}" member is not a string.`);
}

export function chooseSerializer<Name extends string>(
  allowed: readonly Name[],
  wanted = allowed[0],
): Name {
  if (wanted && allowed.includes(wanted)) return wanted;
  const message = `serializer: must be one of this builder's: ${allowed.join(', ')}.`;
  throw new JoseError('invalid_argument', message);
}

export function obstacle(serializer: string, what: string, cure: string): JoseError {
  return new JoseError('invalid_argument', `${serializer} cannot hold ${what}. Use ${cure}.`);
}

export function malformed(message: string): JoseError {
  return new JoseError('malformed', message);
}
