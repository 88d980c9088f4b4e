import type { z } from 'zod';
import { JoseError } from '../common/errors.js';
import { isObject, tryParseJson } from '../common/json.js';

/** The cure for damage to what cannot be made again. */
export const RESTORE = 'Restore it from a backup.';

/** One kind of stored record: JSON whose first member is its format `version`. */
export class RecordFormat<T extends object> {
  /** `schema` sees a record without its version. `cure` ends the message about a damaged one. */
  constructor(
    readonly version: number,
    readonly schema: z.ZodType<T>,
    private readonly cure?: string,
  ) {}

  write(record: T, stringify: (json: object) => string = JSON.stringify): string {
    return stringify({ version: this.version, ...record });
  }

  /** Throws `unreadable_record` for a damaged or newer record. `what` starts the message. */
  read(text: string, what: string): T {
    const record = this.tryRead(text);
    if (record) return record;
    throw this.unreadable(what, versionOf(text));
  }

  /** Gives undefined for a damaged or newer record. */
  tryRead(text: string): T | undefined {
    const json = tryParseJson(text);
    if (!isObject(json)) return undefined;
    const { version, ...record } = json;
    return version === this.version ? this.schema.safeParse(record).data : undefined;
  }

  /** For a record that is written over if it is damaged. A newer one still throws. */
  readUnlessDamaged(text: string, what: string): T | undefined {
    const record = this.tryRead(text);
    if (record || !this.#isNewer(versionOf(text))) return record;
    throw this.unreadable(what, versionOf(text));
  }

  /** The error for a record that says it has this `version`, and could not be read. */
  unreadable(what: string, version: unknown): JoseError {
    const problem = this.#isNewer(version)
      ? `has format version ${Number(version)}. Upgrade nestjs-jose to read this newer format.`
      : `is damaged.${this.cure ? ` ${this.cure}` : ''}`;
    return new JoseError('unreadable_record', `${what} ${problem}`);
  }

  #isNewer(version: unknown): boolean {
    return typeof version !== 'object' && Number(version) > this.version;
  }
}

function versionOf(text: string): unknown {
  const json = tryParseJson(text);
  return isObject(json) ? json.version : undefined;
}
