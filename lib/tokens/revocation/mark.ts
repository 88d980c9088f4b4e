import { z } from 'zod';
import { RecordFormat } from '../../store/record-format.js';
import type { ClockRun } from '../claims/token-id.js';

/** One call of `revokeSubject`. */
export interface SubjectRevocation {
  /** Absent if the mark was written with a time alone. */
  id?: string;
  /** The Firebase tenant, or null for the project's own users. Absent, it covers them all. */
  tenant?: string | null;
  /** The session that goes on. */
  except?: string;
  /** When it was, by the clock of the instance that revoked. */
  time: number;
  /** When it was by the store's clock, if that disagreed. */
  storeTime?: number;
  /** The process that revoked, and the time by its monotonic clock. */
  process?: string;
  uptime?: number;
  /** From when until `time` that clock had run without a jump. */
  steadySince?: number;
  /** The date that serves while `time` is in the future. */
  redated?: number;
  /** Further such dates, from instances that found all earlier ones in the future. */
  redatedAgain?: number[];
  /** Tokens that the revoking instance had issued already, with later dates than this one. */
  ahead?: ClockRun[];
}

/** What the store holds about a revoked token, session or subject. Times are milliseconds. */
export interface Mark {
  /** For a subject, the latest of its revocations: all that an older version reads. */
  time: number;
  revocations?: SubjectRevocation[];
}

const markSchema = z.object({
  time: z.number(),
  revocations: z
    .array(
      z.object({
        id: z.string().optional(),
        tenant: z.string().nullable().optional(),
        except: z.string().optional(),
        time: z.number(),
        storeTime: z.number().optional(),
        process: z.string().optional(),
        uptime: z.number().optional(),
        steadySince: z.number().optional(),
        redated: z.number().optional(),
        redatedAgain: z.array(z.number()).optional(),
        ahead: z.array(z.object({ id: z.string(), until: z.number() })).optional(),
      }),
    )
    .optional(),
});

const FORMAT = new RecordFormat<Mark>(1, markSchema);

export function parseMark(text: string | undefined): Mark | undefined {
  return text === undefined ? undefined : FORMAT.read(text, 'A stored revocation');
}

export function formatMark(mark: Mark): string {
  return FORMAT.write(mark);
}

/** The revocations that cover a user of this tenant. For an undefined tenant, all of them. */
export function revocationsOf(mark: Mark | undefined, tenant?: string | null): SubjectRevocation[] {
  const all = mark ? (mark.revocations ?? [{ time: mark.time }]) : [];
  if (tenant === undefined) return all;
  return all.filter((each) => each.tenant === undefined || each.tenant === tenant);
}

/** Text that each revocation changes. */
export function stampOf(mark: Mark | undefined): string {
  return revocationsOf(mark).map(nameOf).join();
}

/** True if the mark has gained a revocation since it had this stamp. It needs no clock. */
export function isRevokedSince(mark: Mark | undefined, stamp: string, sessionId?: string): boolean {
  // Most stamps hold one name, and need no splitting on each request.
  const isKnown = (name: string): boolean => name === stamp || stamp.split(',').includes(name);
  return revocationsOf(mark).some((each) => !isKnown(nameOf(each)) && !spares(each, sessionId));
}

export function spares({ except }: SubjectRevocation, sessionId: string | undefined): boolean {
  return except !== undefined && except === sessionId;
}

function nameOf({ id, time }: SubjectRevocation): string {
  return id ?? String(time);
}

/** Drops only what later revocations repeat, so that none can undo another. */
export function withRevocation(mark: Mark | undefined, added: SubjectRevocation): Mark {
  const all = [...revocationsOf(mark), added];
  const isRepeated = (earlier: SubjectRevocation, at: number): boolean => {
    const later = all.slice(at + 1).filter((each) => covers(each, earlier));
    const spared = new Set(later.map(({ except }) => except));
    // Of two that spare different sessions, each covers the session of the other.
    return spared.size > 1 || spared.has(undefined) || spared.has(earlier.except);
  };
  return {
    time: Math.max(mark?.time ?? -Infinity, latestDateOf(added)),
    revocations: all.filter((each, at) => !isRepeated(each, at)),
  };
}

/** True if `later` reaches the same users, and is later by every clock. */
function covers(later: SubjectRevocation, earlier: SubjectRevocation): boolean {
  return (
    earlier.id !== undefined &&
    (later.tenant === undefined || later.tenant === earlier.tenant) &&
    earlier.time <= later.time &&
    (earlier.storeTime ?? earlier.time) <= (later.storeTime ?? later.time) &&
    (earlier.ahead ?? []).every(
      ({ id, until }) => until <= earliestDateOf(later) || coversAhead(later, id, until),
    )
  );
}

export function latestDateOf({ time, storeTime = time }: SubjectRevocation): number {
  return Math.max(time, storeTime);
}

export function earliestDateOf({ time, storeTime = time }: SubjectRevocation): number {
  return Math.min(time, storeTime);
}

/** True if a token of this run and date is known to be from before the revocation. */
export function coversAhead(
  { ahead }: SubjectRevocation,
  run: string | undefined,
  time: number,
): boolean {
  return ahead?.some(({ id, until }) => id === run && time <= until) ?? false;
}
