import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import callbackTimers from 'node:timers';
import timers from 'node:timers/promises';

/** What owns timers and replies. A frozen process gets them late, and a dead one never. */
export interface Process {
  isDead: boolean;
  frozenUntil: number;
}

interface Event {
  at: number;
  order: number;
  owner: Process | undefined;
  run: () => void;
}

const START = Date.parse('2030-01-01T00:00:00Z');
/** Comes after all promise jobs, including those that other jobs queue. */
const nextTurn = () => new Promise((resolve) => process.nextTick(resolve));

/** Time, chance and the order of events, all decided by one seed. */
export class World {
  /** The true time. */
  now = START;
  #owner: Process | undefined;
  #events = new Set<Event>();
  #order = 0;
  #state: number;

  constructor(seed: number) {
    this.#state = crypto.createHash('sha256').update(String(seed)).digest().readUInt32BE();
  }

  /** A Weyl sequence, scrambled by multiplying and shifting. */
  random = () => {
    let bits = (this.#state = (this.#state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };

  below = (limit: number) => Math.floor(this.random() * limit);
  chance = (odds: number) => this.random() < odds;
  pick = <T>(items: readonly T[]) => items[this.below(items.length)];

  schedule(delay: number, owner: Process | undefined, run: () => void) {
    const event = { at: this.now + delay, order: this.#order++, owner, run };
    this.#events.add(event);
    return event;
  }

  sleep(delay: number) {
    return new Promise<void>((resolve) => this.schedule(delay, undefined, resolve));
  }

  /** Runs events one by one, each with all the promise jobs that it causes, until `story` ends. */
  async play(story: () => Promise<void>) {
    await nextTurn();
    this.#takeOverGlobals();
    let isOver = false;
    const result = story().finally(() => (isOver = true));
    result.catch(() => {});
    for (await nextTurn(); !isOver; await nextTurn()) {
      const event = this.#nextEvent();
      this.now = event.at;
      this.#owner = event.owner;
      event.run();
    }
    return result;
  }

  #nextEvent(): Event {
    for (;;) {
      let first: Event | undefined;
      for (const event of this.#events) {
        if (!first || (event.at - first.at || event.order - first.order) < 0) first = event;
      }
      if (!first) throw new Error('The story waits for something that will never happen.');
      if (first.owner && first.owner.frozenUntil > first.at) {
        // At a thaw, overdue timers and replies come in any order.
        Object.assign(first, { at: first.owner.frozenUntil + this.below(3) });
        continue;
      }
      this.#events.delete(first);
      if (!first.owner?.isDead) return first;
    }
  }

  #takeOverGlobals() {
    const startTimer = (run, delay, repeats = false) => {
      const owner = this.#owner;
      const timer: any = { unref: () => timer, ref: () => timer };
      const arm = () =>
        (timer.event = this.schedule(Math.ceil(delay || 0), owner, () => {
          if (repeats) arm();
          run();
        }));
      arm();
      return timer;
    };
    const clear = (timer) => void this.#events.delete(timer?.event);
    Object.assign(globalThis, {
      setTimeout: (run, delay, ...values) => startTimer(() => run(...values), delay),
      setImmediate: (run, ...values) => startTimer(() => run(...values), 0),
      setInterval: (run, delay) => startTimer(run, delay, true),
      clearTimeout: clear,
      clearInterval: clear,
    });
    Object.assign(callbackTimers, { setInterval, clearInterval });
    Object.assign(timers, { setTimeout: (delay) => new Promise((end) => startTimer(end, delay)) });
    const randomBytes = (size) => Buffer.from(Array.from({ length: size }, () => this.below(256)));
    const randomUUID = () =>
      randomBytes(15)
        .toString('hex')
        .replace(/(.{8})(.{4})(.{3})(.{3})/, '$1-$2-4$3-8$4-');
    Object.assign(crypto, { randomBytes, randomUUID });
    Object.assign(crypto.subtle, INLINE_AES_GCM);
    syncBuiltinESMExports();
    performance.now = () => this.now - START;
    Math.random = this.random;
  }
}

/** WebCrypto answers from other threads, in an order that no seed decides. This is all that sealing needs. */
const INLINE_AES_GCM = {
  async importKey(_format, bytes, _algorithm, _isExtractable, usages) {
    return { type: 'secret', algorithm: { name: 'AES-GCM', length: 256 }, usages, bytes };
  },
  async encrypt({ iv, additionalData }, { bytes }, text) {
    const cipher = crypto.createCipheriv('aes-256-gcm', bytes, iv).setAAD(additionalData);
    return Buffer.concat([cipher.update(text), cipher.final(), cipher.getAuthTag()]);
  },
  async decrypt({ iv, additionalData }, { bytes }, sealed) {
    const cipher = crypto.createDecipheriv('aes-256-gcm', bytes, iv).setAAD(additionalData);
    cipher.setAuthTag(sealed.subarray(-16));
    return Buffer.concat([cipher.update(sealed.subarray(0, -16)), cipher.final()]);
  },
};
