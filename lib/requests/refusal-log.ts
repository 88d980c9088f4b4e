import { MINUTE } from '../common/duration.js';
import { type JoseError, messageOf } from '../common/errors.js';
import { escapeControls } from '../common/text.js';
import type { Environment } from '../context/environment.js';
import { newStreaks } from './clock-hints.js';
import { hintFor } from './hints.js';
import type { Credential } from './token-finder.js';

const LINES_PER_MINUTE = 10;
/** Steps of the protocol, not faults. */
const ROUTINE = new Set(['missing_token', 'use_dpop_nonce']);

/** Logs why requests were refused. Each code has its own budget, so a flood of one hides no other. */
export class RefusalLog {
  readonly #windows = new Map<string, { start: number; count: number }>();
  readonly #streaks = newStreaks();

  constructor(private readonly environment: Pick<Environment, 'clock' | 'logger'>) {}

  record(where: string, error: JoseError, credential: Credential | undefined): void {
    if (ROUTINE.has(error.code)) return;
    const { clock, logger } = this.environment;
    const now = clock.now();
    if (!this.#hasBudget(error.code, now)) return;
    const hint =
      credential && hintFor(credential.token, error, credential.router.issuers, now, this.#streaks);
    const cause =
      error.cause === undefined ? '' : ` Cause: ${escapeControls(messageOf(error.cause))}`;
    logger.warn(
      `Refused at ${where} (${error.code}): ${error.message}${cause}${hint ? ` Hint: ${hint}` : ''}`,
    );
  }

  #hasBudget(code: string, now: number): boolean {
    let window = this.#windows.get(code);
    if (!window || Math.abs(now - window.start) >= MINUTE) {
      const skipped = (window?.count ?? 0) - LINES_PER_MINUTE;
      if (skipped > 0)
        this.environment.logger.warn(`${skipped} more refusals (${code}) were not logged.`);
      window = { start: now, count: 0 };
      this.#windows.set(code, window);
    }
    return ++window.count <= LINES_PER_MINUTE;
  }
}
