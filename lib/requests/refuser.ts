import { MINUTE } from '../common/duration.js';
import { JoseError, messageOf } from '../common/errors.js';
import type { RequestView } from '../common/request-view.js';
import { escapeControls } from '../common/text.js';
import type { Environment } from '../context/environment.js';
import type { Call, Policy } from './call.js';
import { newStreaks } from './clock-hints.js';
import type { DpopVerifier } from './dpop/dpop-verifier.js';
import { hintFor } from './hints.js';
import { type Refusal, refusalOf, type ResourceChallenge } from './refusal.js';
import type { Credential } from './token-finder.js';

const LINES_PER_MINUTE = 10;
/** Steps of the protocol, not faults. */
const ROUTINE = new Set(['missing_token', 'use_dpop_nonce']);

/** The last step of every refusal: it tells the log why, and the client what to do. */
export class Refuser {
  readonly #windows = new Map<string, { start: number; count: number }>();
  readonly #streaks = newStreaks();

  constructor(
    private readonly environment: Pick<Environment, 'clock' | 'logger'>,
    private readonly dpopVerifier: DpopVerifier,
    /** Names the protected resource of a request, for its challenges. */
    private readonly resourceOf?: (request: RequestView) => ResourceChallenge | undefined,
  ) {}

  /** Rejects with the call's own kind of error. A server error stays as it is. */
  async refuse(
    call: Call,
    policy: Pick<Policy, 'name'> & Partial<Policy>,
    error: unknown,
    credential?: Credential,
  ): Promise<never> {
    if (!(error instanceof JoseError)) throw error;
    const refusal = this.word(error, call.request, policy, credential);
    if (!refusal) throw error;
    whenFinal(call, credential, () => {
      credential?.announce?.();
      this.log(policy.name, error, credential);
      call.setHeaders?.(refusal.headers);
    });
    throw await call.toError(refusal, error);
  }

  /** What the client is told of an error. Undefined for what is a server error. */
  word(
    error: JoseError,
    request: RequestView | undefined,
    { dpop: mode, scopes, stepUp }: Partial<Policy> = {},
    credential?: Credential,
  ): Refusal | undefined {
    const dpop = mode && { mode, verifier: this.dpopVerifier, isUsed: credential?.via === 'dpop' };
    const resource = request && this.resourceOf?.(request);
    return refusalOf(error, { dpop, scopes, stepUp, resource });
  }

  log(where: string, error: JoseError, credential?: Credential): void {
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

  /** Each code has its own, so a flood of one hides no other. */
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

export function whenFinal(
  call: Call,
  credential: Credential | undefined,
  effect: () => void,
): void {
  if (call.defer) call.defer(effect, credential);
  else effect();
}
