import type { Client, FaultyStore } from './faulty-store.js';
import type { World } from './world.js';

export const NAMES = { issuer: 'https://api.example', audience: 'web' };

export interface Deployment {
  /** The exports of the package that it runs. */
  code: any;
  options: { algorithm: string; every: number; storeSecret: unknown };
  place: 'store' | 'store with a clock' | 'repository';
  signs: boolean;
  /** Whether it calls `start()`, or syncs on demand like a serverless function. */
  hasTimer: boolean;
}

/** One process of an app, made of the package's real classes. */
export class Instance implements Client {
  isDead = false;
  frozenUntil = 0;
  onCall: Client['onCall'];
  /** The kids that it has served. */
  readonly seen = new Set<string>();
  readonly keys: any;
  readonly skewAtStart: number;
  readonly #store: object;
  readonly #revocations: any;
  readonly #waiting = new Set<(result: object) => void>();

  constructor(
    readonly name: string,
    readonly deployment: Deployment,
    /** A wrong clock is the machine's, and so outlasts a restart. */
    readonly machine: { skew: number },
    private readonly world: World,
    store: FaultyStore,
  ) {
    const { code, options, place } = deployment;
    this.#store = store.asStore(this, place === 'store with a clock');
    this.skewAtStart = machine.skew;
    this.#revocations = new code.Revocations({ store: this.#store, clock: this.clock });
    this.keys = new code.RotatingKeySource({
      ...{ name: 'own', clock: this.clock, syncInterval: '1m' },
      ...{ ...options, every: `${options.every}ms` },
      ...(place === 'repository'
        ? { keyRepository: store.asRepository(this) }
        : { store: this.#store }),
    });
  }

  readonly clock = { now: () => this.world.now + this.machine.skew };

  /** Services for whole JWTs. `key` is a fixed one, or else they use the rotating set. */
  jwt(key?: object) {
    const { code, options } = this.deployment;
    const { clock } = this;
    const algorithm = key ? 'HS256' : options.algorithm;
    const common = { keys: key ?? this.keys, clock, ...NAMES };
    const revocations = this.#revocations;
    return {
      revocations,
      builder: new code.JwtBuilder({ ...common, algorithm, expiresIn: '1d' }),
      loader: new code.JwtLoader({
        ...common,
        signatureAlgorithms: [algorithm],
        revocation: revocations,
      }),
    };
  }

  /** Runs `work` inside this process. It gives `value`, or the `error` code, which may be "died". */
  run(work: () => unknown): Promise<{ value?: any; error?: string }> {
    return new Promise((resolve, reject) => {
      if (this.isDead) return resolve({ error: 'died' });
      this.#waiting.add(resolve);
      this.world.schedule(0, this, async () => {
        try {
          resolve({ value: await work() });
        } catch (error: any) {
          if (error.code || this.isDead) resolve({ error: error.code });
          else if (/^(refused|connection reset)$/.test(error.message)) resolve({ error: 'store' });
          else reject(error);
        }
        this.#waiting.delete(resolve);
      });
    });
  }

  sync() {
    return this.run(() => this.keys.listKeys());
  }

  kill() {
    this.isDead = true;
    for (const resolve of this.#waiting) resolve({ error: 'died' });
  }
}
