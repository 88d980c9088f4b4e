import { z } from 'zod';
import type { Clock } from '../common/clock.js';
import { DAY, type Duration, MINUTE, SECOND } from '../common/duration.js';
import type { JoseEvents } from '../common/events.js';
import {
  duration,
  functionOf,
  omittable,
  optionsOf,
  positiveInteger,
  satisfying,
  serviceOptions,
  type ShapeOf,
  text,
} from '../common/options.js';
import type { ProviderClass } from '../context/service-context.js';
import { JwtBuilder } from '../tokens/jwt/jwt-builder.js';
import { Revocations } from '../tokens/revocation/revocations.js';
import type { JwtClaims } from '../tokens/claims/verified-jwt.js';
import { storeOption } from '../store/checked-store.js';
import type { StoreSecret } from '../store/sealer.js';
import type { Store } from '../store/store.js';

/** What the app says of a device: text, which is cut to 512 characters, or up to 2 KiB of JSON. */
export type SessionDevice = string | Record<string, unknown>;

/** One entry of a user's device list. */
export interface SessionInfo {
  /** The `sid` claim of the session's access tokens. It is no secret. */
  sessionId: string;
  /** What `start` was given. It may come from the user, so show it as text. */
  device: SessionDevice | undefined;
  /** The time of the login. */
  createdAt: Date;
  /** The time of the last refresh, or of the login. */
  lastUsedAt: Date;
  /** When the session ends unless it is refreshed. */
  endsAt: Date;
}

/** What a client is given at login and at each refresh. */
export interface SessionTokens {
  /** A JWT with the session's claims, `sid` and `auth_time`. */
  accessToken: string;
  /** Opaque. It replaces the one that the client had. */
  refreshToken: string;
  /** The access token's lifetime in seconds. */
  expiresIn: number;
  /** For `end`, and for the `except` of `endAll`. */
  sessionId: string;
}

/**
 * Decides, at each refresh, whether the user may stay and with which claims.
 *
 * @example
 * @Injectable()
 * class CurrentClaims implements SessionClaimsResolver {
 *   async resolve({ sub }: JwtClaims) {
 *     const user = await this.users.findActive(sub);
 *     return user && { roles: user.roles };
 *   }
 * }
 */
export interface SessionClaimsResolver {
  /** Takes the claims of the login, and gives those of the next access token. Nothing ends the session. */
  resolve(
    claims: JwtClaims & { sub: string },
    session: SessionInfo,
  ): object | null | undefined | Promise<object | null | undefined>;
}

/** An entry of `sessions` in `JoseModule`, or the options of `new Sessions`. */
export interface SessionsOptions {
  /** Makes the access tokens: a JWT builder, or its name. */
  builder: string | JwtBuilder;
  /**
   * A session ends when it has not been refreshed for this long. An access token lasts half of it
   * at most. Default: 30 days.
   */
  idleTimeout?: Duration;
  /** A session ends this long after its login, however much it is used. Default: 90 days. */
  lifetime?: Duration;
  /** How long a spent refresh token still works, for races and retries. Default: 30 s. */
  gracePeriod?: Duration;
  /**
   * Accepts the token that was spent last until its successor is used, for apps that may retry
   * hours after a lost reply. A thief who stays one step behind then goes unseen. Default: false.
   */
  allowLateRetry?: boolean;
  /** One login more than this ends the subject's oldest session. Default: 50. */
  maxPerSubject?: number;
  /** A function, or an injectable class, asked at each refresh. Default: the login's claims stay. */
  claims?: SessionClaimsResolver['resolve'] | ProviderClass<SessionClaimsResolver>;
  /** Keeps these sessions apart from others in the store. Default: the entry's name, or `default`. */
  name?: string;
  /** Needed outside `JoseModule`. Default: the module's. */
  store?: Store;
  /** Seals the records. Default: the module's. */
  storeSecret?: StoreSecret;
  /** The one that the access tokens' loaders ask. Default: the module's, or a new one on `store`. */
  revocations?: Revocations;
  /** Default: the module's, or the system's. */
  clock?: Clock;
  /** Default: the module's. */
  events?: JoseEvents;
}

/** The second argument of `Sessions.start`. */
export interface StartSessionOptions {
  /** Shown in the device list. Default: none. */
  device?: SessionDevice;
  /** Binds the session and its access tokens to a key: the proof from `DpopVerifier`. */
  bindTo?: { jkt: string };
}

/** What goes with a refresh token. */
export interface RefreshTokenOptions {
  /** The request's proof, from `DpopVerifier`. A bound session needs one by its key. */
  proof?: { jkt: string };
}

const sessionSpan = duration({ min: SECOND, max: 20 * 366 * DAY });

export const sessionsSchema = optionsOf({
  builder: satisfying<string | JwtBuilder>(
    (value) => typeof value === 'string' || value instanceof JwtBuilder,
    'a JwtBuilder, or the name of one',
  ),
  idleTimeout: sessionSpan.default(30 * DAY),
  lifetime: sessionSpan.default(90 * DAY),
  gracePeriod: duration({ max: 10 * MINUTE }).default(30 * SECOND),
  allowLateRetry: z.boolean().default(false),
  maxPerSubject: positiveInteger.default(50),
  claims: omittable(functionOf<NonNullable<SessionsOptions['claims']>>()),
  name: omittable(text),
  store: omittable(storeOption),
  storeSecret: omittable(satisfying<StoreSecret>((value) => value !== undefined, 'set')),
  revocations: omittable(
    satisfying<Revocations>((value) => value instanceof Revocations, 'a Revocations'),
  ),
  clock: serviceOptions.clock,
  events: serviceOptions.events,
} satisfies ShapeOf<SessionsOptions>);

export type SessionsSettings = z.output<typeof sessionsSchema>;
