import { Refuser } from '../../../lib/requests/refuser.js';
import type { Client, FaultyStore } from '../faulty-store.js';
import type { World } from '../world.js';

export const ISSUER = 'https://api.example';
const SIGNING = { keys: { secret: 'k'.repeat(32) }, algorithm: 'HS256', issuer: ISSUER };

/** What all instances of one deployment share. */
export interface Settings {
  idleTimeout: number;
  cookie: { domain: string };
  storeSecret: string | null;
  storeTellsTime: boolean;
  maxDelay: string | undefined;
}

export interface Reply {
  /** 0 if none came. */
  status: number;
  body?: any;
  setCookies: string[];
}

/** A process with a store and a clock, such as a back office's script. It has no sessions. */
export class Script implements Client {
  isDead = false;
  frozenUntil = 0;
  onCall: Client['onCall'];
  readonly clock = { now: () => this.world.now + this.skew };
  readonly store: object;
  readonly revocations: any;
  readonly links: any;

  constructor(
    readonly name: string,
    readonly code: any,
    readonly settings: Settings,
    readonly skew: number,
    protected readonly world: World,
    store: FaultyStore,
  ) {
    const { clock } = this;
    this.store = store.asStore(this, settings.storeTellsTime);
    const { maxDelay } = settings;
    this.revocations = new code.Revocations({ store: this.store, clock, maxDelay });
    this.links = this.tokensFor('reset');
  }

  /** Runs `work` inside this process. It gives `value` or `error`, and nothing if the process dies. */
  run(work: () => unknown, delay = 0): Promise<{ value?: any; error?: any }> {
    return new Promise((resolve) =>
      this.world.schedule(delay, this, async () => {
        try {
          resolve({ value: await work() });
        } catch (error) {
          resolve({ error });
        }
      }),
    );
  }

  protected tokensFor(audience: string) {
    const builder = new this.code.JwtBuilder({ ...SIGNING, audience, clock: this.clock });
    const loader = new this.code.JwtLoader({ fromBuilder: builder, revocation: this.revocations });
    return { builder, loader };
  }
}

/** One instance of an app with a login, made of the package's real classes. */
export class Server extends Script {
  access: any;
  /** The browsers' sessions, and another set whose sessions are short. */
  web: any;
  kiosk: any;
  #http: any;

  /** Call it inside the process, which then owns the timers. */
  boot() {
    const { code, store, revocations, clock } = this;
    const { idleTimeout, storeSecret, cookie } = this.settings;
    this.access = this.tokensFor('web');
    const shared = { builder: this.access.builder, store, storeSecret, revocations, clock };
    this.kiosk = new code.Sessions({ ...shared, name: 'kiosk', idleTimeout: '10m' });
    this.web = new code.Sessions({
      ...{ ...shared, name: 'web', idleTimeout: `${idleTimeout}ms`, maxPerSubject: 4 },
      claims: () => ({ roles: ['user'] }),
    });
    // The module's own factories, without Nest's container, whose start-up takes real time.
    const { providers } = code.SessionRoutesModule.register({ sessions: 'web', cookie });
    const environment = { clock, logger: { warn() {} } };
    const context = { environment, at: () => ({ lookUp: () => this.web }) };
    const guard = { settings: { allowedOrigins: [] } };
    const dpopVerifier: any = undefined;
    // An older checkout takes the context inside a container, and makes its own refuser.
    const parts = [
      { ...context, context },
      guard,
      dpopVerifier,
      new Refuser(environment, dpopVerifier),
    ];
    this.#http = providers[1].useFactory(providers[0].useFactory(), ...parts);
  }

  async handle(route: string, request: object, claims?: object): Promise<Reply> {
    const setCookies: string[] = [];
    const response = { header: (name, value) => name === 'set-cookie' && setCookies.push(value) };
    const { value, error } = await this.run(
      () => this.#http[route](request, response, claims),
      1 + this.world.below(20),
    );
    if (error && !error.getStatus) throw error;
    return { status: error?.getStatus() ?? 200, body: error?.getResponse() ?? value, setCookies };
  }

  /** Gives the code with which the guard's loader refuses an access token, if it does. */
  async refusalOf(accessToken: string): Promise<string | undefined> {
    return (await this.run(() => this.access.loader.load(accessToken))).error?.code;
  }
}
