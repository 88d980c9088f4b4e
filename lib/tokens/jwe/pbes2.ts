import { z } from 'zod';
import { invalidHeader } from '../checkers/header-rules.js';
import { JoseError } from '../../common/errors.js';
import type { JoseHeader } from '../../common/header.js';
import { optionsOf, type ShapeOf } from '../../common/options.js';

/** How a builder derives a key from a password. */
export interface Pbes2Options {
  /** PBKDF2 iterations. The reader's `limits.pbes2Count` must allow them. Default: 4096. */
  count?: number;
  /** Bytes of random salt. Default: 16. */
  saltSize?: number;
}

function between(min: number, max: number): z.ZodInt {
  const message = `must be a whole number from ${min} to ${max}.`;
  return z.int(message).min(min, message).max(max, message);
}

// The lower bounds are those of RFC 7518, section 4.8.1.
export const pbes2Option = optionsOf({
  count: between(1000, 2 ** 31 - 1).default(4096),
  saltSize: between(8, 1024).default(16),
} satisfies ShapeOf<Pbes2Options>).prefault({});

/** The iterations that one token may still cost, over all its recipients and all our keys. */
export class Pbes2Budget {
  #spent = 0;

  constructor(readonly limit: number) {}

  spend({ p2c }: JoseHeader): void {
    if (typeof p2c !== 'number' || !Number.isInteger(p2c) || p2c < 1) {
      throw invalidHeader('"p2c" must be a whole number above zero.');
    }
    const total = this.#spent + p2c;
    if (total > this.limit) {
      const tries =
        this.#spent > 0 ? ' over several tries; a "kid" on each password saves them' : '';
      const message = `limits.pbes2Count is ${this.limit}, and this token takes ${total}${tries}.`;
      throw new JoseError('too_large', message);
    }
    this.#spent = total;
  }
}
