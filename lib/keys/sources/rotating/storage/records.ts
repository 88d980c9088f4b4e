import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { Jwk } from '../../../jwk.js';
import { algorithmOption } from '../rotation-options.js';

/*
 * A rotating set is stored as records that never change. So two instances never disagree on one,
 * any two copies of a set merge by union, and add-if-absent is the only atomic step needed.
 */

const kid = z.string().regex(/^[\da-f]{24}$/);
const time = z.number();
const generation = z.int().positive();

const newKey = z.object({
  type: z.literal('key'),
  kid,
  generation,
  /** The key that was active when this one was made. Naming it says that it has begun. */
  follows: kid.nullable(),
  createdAt: time,
  activatesAt: time,
  policy: z.object({
    algorithm: algorithmOption,
    every: time.positive(),
    bits: z.int().optional(),
    retainFor: time,
    clockTolerance: time,
    syncInterval: time.positive(),
  }),
  jwk: z.looseObject({ kty: z.string() }).transform((jwk) => Jwk.fromMembers(jwk)),
});

/** Keeps a key for `lifetime` after it retires, but not beyond `until`. Its stored name is "hold". */
const retention = z.object({ type: z.literal('hold'), kid, lifetime: time, until: time });

/** Outlives its key, so that no instance can bring the key back. */
const revocation = z.object({
  type: z.literal('revoked'),
  kid,
  at: time,
  algorithm: z.string(),
  generation,
});

const dateRecord = z.object({ type: z.literal(['activated', 'retired']), kid, at: time });

export const recordSchema = z.discriminatedUnion('type', [
  newKey,
  retention,
  revocation,
  dateRecord,
]);

export type SetRecord = z.output<typeof recordSchema>;
export type NewKey = z.output<typeof newKey>;
export type Retention = z.output<typeof retention>;
export type DateRecord = z.output<typeof dateRecord>;
export type Revocation = z.output<typeof revocation>;

/** Only a cache, since every sync asks for every name. A member would be stored with its record. */
const names = new WeakMap<SetRecord, string>();

/** Equal for equal records, and the name that a record is stored under. */
export function nameOf(record: SetRecord): string {
  let name = names.get(record);
  if (name === undefined) names.set(record, (name = spellName(record)));
  return name;
}

function spellName(record: SetRecord): string {
  if (record.type === 'key') return `key-${record.kid}`;
  const details = record.type === 'hold' ? `${record.lifetime}-${record.until}` : record.at;
  return `${record.type}-${record.kid}-${details}`;
}

/** The name that instances compete for when they make a key. One wins; the others adopt its key. */
export function slotOf({ policy, generation }: NewKey): string {
  return `slot-${policy.algorithm.replace('+', '-')}-${generation}`;
}

/** The key that a record revokes, going by its name alone. Every later format must keep this name. */
export function kidRevokedBy(name: string): string | undefined {
  return /^revoked-([\da-f]{24})-/.exec(name)?.[1];
}

/** A record about no key, written only to see what becomes of it. Every release can read it. */
export function newProbe(): Retention {
  return { type: 'hold', kid: newKid(), lifetime: 0, until: 0 };
}

export function isProbe(record: SetRecord): boolean {
  return record.type === 'hold' && record.lifetime === 0;
}

/**
 * Says that a key has signed well after it was made. Every release reads it as a retention that
 * keeps nothing, never ends, and that no other outdoes.
 */
export function newUseNotice(kid: string): Retention {
  return { type: 'hold', kid, lifetime: -1e14, until: Number.MAX_SAFE_INTEGER };
}

export function isUseNotice(record: SetRecord): boolean {
  return record.type === 'hold' && record.until === Number.MAX_SAFE_INTEGER;
}

/** Random, so that it names one key even after the store is wiped. Hex never looks like a flag. */
export function newKid(): string {
  return randomBytes(12).toString('hex');
}

export function isRotatingKid(text: string): boolean {
  return kid.safeParse(text).success;
}
