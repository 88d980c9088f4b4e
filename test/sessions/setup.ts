import { randomUUID } from 'node:crypto';
import { JoseEvents, JwtBuilder, JwtLoader, Revocations, Sessions, Store } from 'nestjs-jose';
import { codeOf, newKey, TestClock } from '../support/helpers.js';

export const ISSUER = 'https://api.example';
export const SECRET = 'the first secret, of at least 32 bytes';
export const NEXT_SECRET = 'the second secret, of at least 32 bytes';
export const [HOUR, DAY] = [3600, 86_400];

export const keys = newKey('HS256');

export const claimsOf = (token: string) =>
  JSON.parse(Buffer.from(token.split('.')[1]!, 'base64url').toString());

export interface Call {
  method: keyof Store;
  key: string;
  args: unknown[];
}

/** One instance's line to a store. `intercept` stands between them. */
export class Line extends Store {
  override readonly isLocal: boolean | undefined;
  calls: Call[] = [];
  intercept: (call: Call, send: () => Promise<any>) => Promise<any> = (_call, send) => send();

  constructor(readonly store: Store) {
    super();
    this.isLocal = store.isLocal;
  }

  get = (key: string) => this.#call('get', key);
  set = (key: string, ...args: unknown[]) => this.#call('set', key, ...args);
  add = (key: string, ...args: unknown[]) => this.#call('add', key, ...args);
  compareAndSet = (key: string, ...args: unknown[]) => this.#call('compareAndSet', key, ...args);
  delete = (key: string) => this.#call('delete', key);

  /** From its nth call on, nothing is answered. That call itself may still have been applied. */
  cutAt(nth: number, { isApplied = false } = {}) {
    const sent: Promise<unknown>[] = [];
    const cut = { wasReached: false, settled: () => Promise.allSettled(sent) };
    let count = 0;
    this.intercept = async (_call, send) => {
      const position = ++count;
      if (position < nth || (position === nth && isApplied)) sent.push(send());
      if (position < nth) return sent.at(-1);
      cut.wasReached = true;
      await cut.settled();
      throw new Error('The connection is gone.');
    };
    return cut;
  }

  /** Runs `work` just before the nth call. */
  pauseAt(nth: number, work: () => Promise<unknown>) {
    const pause = { wasReached: false };
    let count = 0;
    this.intercept = async (_call, send) => {
      if (++count === nth) {
        pause.wasReached = true;
        await work();
      }
      return send();
    };
    return pause;
  }

  mend() {
    this.intercept = (_call, send) => send();
  }

  #call(method: keyof Store, key: string, ...args: unknown[]) {
    const call = { method, key, args };
    this.calls.push(call);
    return this.intercept(call, () => (this.store[method] as any)(key, ...args));
  }
}

/** One instance of an app: its sessions, and a loader for their access tokens. */
export function instanceOn(store: Store, options: any = {}) {
  const { clock = new TestClock() } = options;
  const line = new Line(store);
  const events = new JoseEvents();
  const ended: string[] = [];
  events.on('sessionEnded', ({ reason, sessionId }) => ended.push(`${reason} ${sessionId}`));
  const revocations = new Revocations({ store: line, clock });
  const shared = { keys, issuer: ISSUER, audience: 'web', clock };
  const builder = new JwtBuilder({ ...shared, algorithm: 'HS256' });
  const loader = new JwtLoader({
    ...shared,
    signatureAlgorithms: ['HS256'],
    revocation: revocations,
  });
  const sessions = new Sessions({
    builder,
    store: line,
    storeSecret: SECRET,
    revocations,
    events,
    clock,
    ...options,
  });
  return { sessions, loader, revocations, events, ended, line, clock: clock as TestClock };
}

export type Instance = ReturnType<typeof instanceOn>;

/** Two instances on one clock, and a subject that no other test has. */
export function pairOn(store: Store, options: object = {}) {
  const clock = new TestClock();
  const [a, b] = [0, 1].map(() => instanceOn(store, { clock, ...options })) as [Instance, Instance];
  return { a, b, clock, sub: randomUUID() };
}

export async function expectEnded({ sessions, loader }: Instance, tokens: any) {
  expect(await codeOf(loader.load(tokens.accessToken))).toBe('revoked');
  expect(await codeOf(sessions.refresh(tokens.refreshToken))).toBe('invalid_refresh_token');
}

export async function expectRunning({ sessions, loader }: Instance, tokens: any) {
  const next = await sessions.refresh(tokens.refreshToken);
  expect((await loader.load(next.accessToken)).claims.sid).toBe(tokens.sessionId);
  return next;
}

export const idsOf = async ({ sessions }: Instance, sub: string) =>
  (await sessions.list(sub)).map(({ sessionId }) => sessionId);
