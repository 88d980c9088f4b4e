import { z } from 'zod';
import type { Clock } from '../../common/clock.js';
import { type Duration, MINUTE, SECOND } from '../../common/duration.js';
import type { OneOrMany } from '../../common/lists.js';
import {
  clockOption,
  duration,
  listOf,
  omittable,
  oneOrMany,
  optionsOf,
  present,
  satisfying,
  type ShapeOf,
} from '../../common/options.js';
import type { SignatureAlgorithmInput } from '../../tokens/jws/signature-algorithm.js';
import { checkedStore } from '../../store/checked-store.js';
import type { Store } from '../../store/store.js';

/** The module's `dpop` option: how proofs are checked. */
export interface DpopOptions {
  /**
   * Where clients reach this app, with the path prefix that a proxy strips, if any. Default: what
   * the HTTP adapter reports, which follows its own "trust proxy" setting.
   */
  origin?: OneOrMany<string>;
  /** What a proof may be signed with. Default: ES256, ES384, ES512, PS256, RS256, EdDSA and Ed25519. */
  algorithms?: readonly SignatureAlgorithmInput[];
  /** How far a proof's `iat` may be from now, either way. Default: 60 s. */
  maxAge?: Duration;
  /** Demands a server nonce in each proof. Default: off. */
  nonce?: {
    /** At least 32 bytes. In a list, the first one makes new nonces. */
    secret: OneOrMany<string | undefined>;
    /** A nonce lasts between half and all of this. Default: 5 min. */
    lifetime?: Duration;
  };
}

/** The options of a `DpopVerifier` that is made without the module. */
export interface DpopVerifierOptions extends DpopOptions {
  /** Holds the marks of used proofs. */
  store: Store;
  /** Default: the system's. */
  clock?: Clock;
}

const baseUrl = satisfying<string>(
  (value) => typeof value === 'string' && /^https?:\/\/[^?#@]+$/.test(value) && URL.canParse(value),
  "a URL such as 'https://api.example'",
).transform((url) => url.replace(/\/$/, ''));

const secret = satisfying<string>(
  (value) => typeof value === 'string' && Buffer.byteLength(value) >= 32,
  'text of at least 32 bytes. Make one with "openssl rand -base64 32"',
);

export const dpopSchema = optionsOf({
  store: present<Store>().transform(checkedStore),
  clock: clockOption.optional(),
  origin: omittable(oneOrMany(baseUrl)),
  algorithms: listOf(z.unknown()).default([
    'ES256',
    'ES384',
    'ES512',
    'PS256',
    'RS256',
    'EdDSA',
    'Ed25519',
  ]),
  maxAge: duration({ min: SECOND, max: 10 * MINUTE }).default(MINUTE),
  nonce: optionsOf({
    secret: oneOrMany(secret),
    lifetime: duration({ min: 2 * SECOND }).default(5 * MINUTE),
  } satisfies ShapeOf<NonNullable<DpopOptions['nonce']>>).optional(),
} satisfies ShapeOf<DpopVerifierOptions>);

export type DpopSettings = z.output<typeof dpopSchema>;
