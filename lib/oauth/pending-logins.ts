import { parse, serialize } from 'cookie';
import { SECOND } from '../common/duration.js';
import { JoseError } from '../common/errors.js';
import type { Environment } from '../context/environment.js';
import { storeKey } from '../store/store-key.js';
import { LOGIN_KIND, LoginSlots } from './login-slots.js';
import { SealedRecords } from './sessions/sealed-records.js';
import { type Contact, randomId } from './sessions/session-record.js';

/** A login between its start and its callback, as it is stored. */
export interface PendingLogin extends Contact {
  redirectUri: string;
  verifier: string;
  scope?: string;
  /** OpenID Connect's, not DPoP's. */
  nonce?: string;
  /** The account that must come back, where it is known up front. */
  subject?: string;
  appState?: unknown;
  /** The earliest `auth_time` that `max_age` allows. */
  authenticatedAfter?: number;
  /** Whether the callback comes as a POST from the server's site. */
  formPost?: boolean;
}

export interface LoginSettings {
  readonly loginTimeout: number;
  readonly maxPendingLogins: number;
}

const STATE = /^[\w-]{43}$/;

/** Makes `state` single-use, short-lived, and good in one browser alone. */
export class PendingLogins {
  readonly #records: SealedRecords<PendingLogin & { expiresAt: number }>;
  readonly #slots: LoginSlots;
  readonly #isSecure: boolean;

  constructor(
    private readonly namespace: string,
    private readonly environment: Environment,
    private readonly settings: LoginSettings,
    redirectUri: string,
  ) {
    this.#records = new SealedRecords(environment.store, environment.sealer);
    this.#slots = new LoginSlots(environment, settings.maxPendingLogins);
    this.#isSecure = new URL(redirectUri).protocol === 'https:';
  }

  /** Gives the `Set-Cookie` value without which the login cannot be found again. */
  async put(state: string, login: PendingLogin): Promise<string> {
    const { loginTimeout } = this.settings;
    const secret = randomId();
    const key = this.#keyOf(state, secret);
    const expiresAt = this.environment.clock.now() + loginTimeout;
    // Stored first, so that whoever takes over its slot finds it there to delete.
    await this.#records.set(key, { ...login, expiresAt }, loginTimeout);
    try {
      await this.#slots.claim(key, loginTimeout);
    } catch (error) {
      await this.environment.store.delete(key);
      throw error;
    }
    return this.#cookie(login, state, secret, Math.ceil(loginTimeout / SECOND));
  }

  /** Uses a login up, and gives the `Set-Cookie` value that clears its cookie. */
  async take(
    state: string | null,
    cookies: string | undefined,
  ): Promise<{ login: PendingLogin; cookie: string }> {
    if (state === null || !STATE.test(state)) throw invalidState('has no valid state');
    const secret = parse(typeof cookies === 'string' ? cookies : '')[this.#cookieName(state)];
    if (!secret) {
      throw invalidState(
        "came without the login's cookie. A login must end in the browser that began it, in " +
          'time, and on the same host name',
      );
    }
    const login = await this.#records.take(this.#keyOf(state, secret));
    if (!login || login.expiresAt <= this.environment.clock.now()) {
      throw invalidState('is for a login that is unknown, finished or expired');
    }
    return { login, cookie: this.#cookie(login, state, '', 0) };
  }

  #cookie({ formPost }: PendingLogin, state: string, value: string, maxAge: number): string {
    // From the server's site, a browser sends a Lax cookie with a GET but not with a POST.
    const reach = formPost
      ? ({ sameSite: 'none', secure: true } as const)
      : ({ sameSite: 'lax', secure: this.#isSecure } as const);
    const attributes = { path: '/', httpOnly: true, maxAge, ...reach };
    return serialize(this.#cookieName(state), value, attributes);
  }

  /** One a login, so that tabs do not spoil each other's. The prefix shuts out sibling hosts. */
  #cookieName(state: string): string {
    return `${this.#isSecure ? '__Host-' : ''}oauth-${state.slice(0, 8)}`;
  }

  #keyOf(state: string, secret: string): string {
    return storeKey(LOGIN_KIND, this.namespace, state, secret);
  }
}

function invalidState(problem: string): JoseError {
  return new JoseError('invalid_state', `The callback ${problem}. Start the login again.`);
}
