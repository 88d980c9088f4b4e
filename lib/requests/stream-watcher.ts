import { SECOND } from '../common/duration.js';
import { isOutage, JoseError, messageOf } from '../common/errors.js';
import { escapeControls } from '../common/text.js';
import { within } from '../common/waiting.js';
import type { VerifiedToken } from './loader-router.js';
import { type Refusal, refusalOf } from './refusal.js';
import type { Logger } from '../common/logger.js';
import { entryOf } from '../common/maps.js';
import type { Caller, Stream, Watch } from './call.js';
import type { Refuser } from './refuser.js';

const TICK_MS = SECOND;
const LOOKUPS_AT_ONCE = 32;
const LOOKUP_TIMEOUT_MS = 5 * SECOND;
/** One failed lookup must not send every client back to reconnect at once. */
const FAILED_LOOKUPS_TO_END = 3;

interface Watched {
  /** For the log. */
  name: string;
  tokens: Caller['tokens'];
  stream: Stream;
  failedLookups: number;
}

/** Ends streams whose token has expired or been revoked. One timer serves all, while there are any. */
export class StreamWatcher {
  readonly #watched = new Set<Watched>();
  #timer: NodeJS.Timeout | undefined;
  #isLookingUp = false;

  constructor(
    private readonly refuser: Refuser,
    private readonly logger: Logger,
  ) {}

  watch(name: string, { tokens }: Caller): Watch {
    return {
      get id() {
        return tokens.map(identityOf).join('\n');
      },
      add: (stream) => this.#add({ name, tokens, stream, failedLookups: 0 }),
    };
  }

  close(): void {
    this.#watched.clear();
    this.#stopTimer();
  }

  #add(watched: Watched): () => void {
    this.#watched.add(watched);
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
    return () => void this.#watched.delete(watched);
  }

  #stopTimer(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** Expiry is seen to here and now, so that a slow store cannot hold it up. */
  #tick(): void {
    const open: Watched[] = [];
    for (const watched of this.#watched) {
      const state = watched.stream.state();
      if (state === 'closed') this.#watched.delete(watched);
      if (state === 'open') open.push(watched);
    }
    for (const watched of open) {
      const timeLeft = this.#endIfExpired(watched);
      if (timeLeft > 0 && timeLeft < TICK_MS)
        setTimeout(() => this.#endIfExpired(watched), timeLeft + 1).unref();
    }
    if (this.#watched.size === 0) this.#stopTimer();
    else if (!this.#isLookingUp) void this.#lookUpAll(open);
  }

  /** Gives the time that the stream has left. */
  #endIfExpired(watched: Watched): number {
    const timeLeft = Math.min(...watched.tokens.map(timeLeftOf));
    if (timeLeft <= 0)
      this.#end(watched, new JoseError('expired', 'The token of an open stream has expired.'));
    return timeLeft;
  }

  async #lookUpAll(streams: readonly Watched[]): Promise<void> {
    this.#isLookingUp = true;
    const lookups = new Map<string, Promise<void>>();
    const queue = streams.values();
    const work = async (): Promise<void> => {
      for (const watched of queue) {
        if (!this.#watched.has(watched)) continue;
        try {
          for (const token of watched.tokens)
            await entryOf(lookups, identityOf(token), () => lookUp(token));
          watched.failedLookups = 0;
        } catch (cause) {
          const error = asRefusal(cause);
          if (!isOutage(error) || ++watched.failedLookups >= FAILED_LOOKUPS_TO_END)
            this.#end(watched, error);
        }
      }
    };
    await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, work));
    this.#isLookingUp = false;
  }

  #end(watched: Watched, error: JoseError): void {
    const { stream, name } = watched;
    if (!this.#watched.delete(watched) || stream.state() === 'closed') return;
    try {
      this.refuser.log(name, error);
      stream.end(refusalOf(error) as Refusal, error);
    } catch (failure) {
      // The app's own listeners run in there, and a timer has nobody to throw to.
      this.logger.warn(`Ending a stream of ${name} failed: ${escapeControls(messageOf(failure))}`);
    }
  }
}

function identityOf({ loader, token }: VerifiedToken): string {
  return `${loader.routing.context.path} ${token}`;
}

function timeLeftOf({ watch, loader }: VerifiedToken): number {
  return (watch?.expiresAt ?? Infinity) - loader.routing.context.environment.clock.now();
}

async function lookUp({ watch }: VerifiedToken): Promise<void> {
  if (!watch?.assertNotRevoked) return;
  await within(LOOKUP_TIMEOUT_MS, watch.assertNotRevoked(), () => {
    throw new Error('No answer came in time.');
  });
}

function asRefusal(cause: unknown): JoseError {
  if (cause instanceof JoseError && refusalOf(cause)) return cause;
  const message = 'The token of an open stream cannot be checked.';
  return new JoseError('store_unavailable', message, { cause });
}
