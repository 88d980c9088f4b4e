import { FaultyStore } from '../faulty-store.js';
import type { World } from '../world.js';
import { Browser, type Journey, type Login } from './browser.js';
import { type Reply, Script, Server, type Settings } from './server.js';

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

export const STAYS_IN = 'signed in stays in';
export const STAYS_OUT = 'signed out stays out';
export const SAME_USER = 'nobody becomes someone else';

export class Violation extends Error {
  constructor(
    readonly invariant: string,
    message: string,
  ) {
    super(message);
  }
}

const claimsOf = (token: string) =>
  JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());

/** The servers and the browsers, what their users do, and the invariants that they expect. */
export class Site {
  readonly trace: string[] = [];
  readonly store: FaultyStore;
  readonly browsers: Browser[];
  servers: Server[] = [];
  /** The step that is being played, to name in a failure. */
  during = 'plain use';
  readonly #logins = new Map<string, Login>();
  readonly #startedAt: number;

  constructor(
    readonly world: World,
    public settings: Settings,
    /** The packages that instances may run, and how far their clocks may be off. */
    private readonly codes: any[],
    private readonly skews: number[],
  ) {
    this.store = new FaultyStore(world);
    this.#startedAt = world.now;
    this.browsers = ['laptop', 'phone', 'tablet'].map(
      (name) => new Browser(name, world, (reply) => this.#note(reply)),
    );
  }

  log(line: string) {
    this.trace.push(`${((this.world.now - this.#startedAt) / SECOND).toFixed(3)} s: ${line}`);
  }

  fail(invariant: string, what: string): never {
    throw new Violation(invariant, `${what}, during: ${this.during}`);
  }

  newScript() {
    const { world } = this;
    const skew = world.pick(this.skews);
    return new Script('a script', world.pick(this.codes), this.settings, skew, world, this.store);
  }

  /** Starts the instance of this number, in the place of any that ran there. */
  async launch(at: number) {
    const { world, settings, store } = this;
    if (this.servers[at]) this.servers[at].isDead = true;
    const [code, skew] = [this.codes[at % this.codes.length], world.pick(this.skews)];
    const server = new Server(`server ${at}`, code, settings, skew, world, store);
    this.log(`${server.name} starts, with its clock off by ${skew} ms`);
    const { error } = await server.run(() => server.boot());
    if (error) throw error;
    this.servers[at] = server;
  }

  anyServer() {
    const isUp = ({ isDead, frozenUntil }: Server) => !isDead && frozenUntil <= this.world.now;
    return this.world.pick(this.servers.filter(isUp));
  }

  get signedIn() {
    return this.browsers.filter(({ login }) => login && !login.endedBy);
  }

  /** Posts until the answer is final, as a client does that takes no outage for a logout. */
  async insist(browser: Browser, route: string, claims?: object) {
    for (let attempt = 1; ; attempt++) {
      const server = this.anyServer();
      const reply = await browser.post(server, route, {}, claims);
      this.log(
        `${browser.name}: ${route} at ${server.name} gives ${reply.status} ${reply.body?.code ?? ''}`,
      );
      if ((reply.status !== 0 && reply.status !== 503) || attempt === 40)
        return { ...reply, server };
      await this.world.sleep(2 * SECOND);
    }
  }

  async signIn(browser: Browser, claims: Login['claims']) {
    const { status, body, server } = await this.insist(browser, 'start', claims);
    if (status !== 200) this.fail(STAYS_IN, `a sign-in gets ${status}`);
    if (browser.login) browser.login.endedBy ??= 'a sign-in over its cookie';
    browser.login = Object.assign(this.#logins.get(body.sessionId)!, { claims });
    await this.#take(browser, body.accessToken, server);
  }

  async logOut(browser: Browser) {
    const { status } = await this.insist(browser, 'logout');
    if (browser.jar.has(this.settings.cookie.domain))
      this.fail(STAYS_OUT, `a logout gets ${status} and leaves the cookie`);
    if (browser.login) browser.login.endedBy ??= 'a logout';
    browser.login = browser.accessToken = undefined;
  }

  async refresh(browser: Browser) {
    const login = browser.login!;
    const { status, body, server } = await this.insist(browser, 'refresh');
    if (status === 200) await this.#take(browser, body.accessToken, server);
    else if (!login.endedBy) this.fail(STAYS_IN, `a refresh gets ${status}`);
  }

  /** One try, whose outcome the step does not count on. */
  tryRefresh(browser: Browser, server: Server, journey?: Journey) {
    this.log(`${browser.name}: refresh at ${server.name}, ${Object.keys(journey ?? {}).join()}`);
    return browser.post(server, 'refresh', journey);
  }

  /** Every signed-in user stays active, and refreshes when a request is refused. */
  async pass(duration: number) {
    const { world } = this;
    const end = world.now + duration;
    while (world.now < end) {
      await world.sleep(Math.min(end - world.now, this.settings.idleTimeout / 5));
      for (const browser of this.signedIn) {
        if (await this.anyServer().refusalOf(browser.accessToken!)) await this.refresh(browser);
      }
    }
  }

  loginsOf(sub: string) {
    return [...this.#logins.values()].filter(({ claims }) => claims.sub === sub);
  }

  /** No token of an ended login works, on any instance. */
  async checkEnded() {
    if (this.settings.maxDelay) await this.world.sleep(SECOND);
    for (const { endedBy, accessTokens, refreshTokens } of this.#logins.values()) {
      if (!endedBy) continue;
      // First, since a refused refresh may finish the job.
      for (const token of accessTokens.slice(-3)) {
        if (!(await this.anyServer().refusalOf(token)))
          throw new Violation(STAYS_OUT, `an access token works after ${endedBy}`);
      }
      if (await this.isTaken(refreshTokens.at(-1)!))
        throw new Violation(STAYS_OUT, `a refresh token works after ${endedBy}`);
    }
  }

  /** Presents a copy of a refresh token. */
  async isTaken(refreshToken: string) {
    const server = this.anyServer();
    return !(await server.run(() => server.web.refresh(refreshToken))).error;
  }

  async #take(browser: Browser, accessToken: string, from: Server) {
    const [{ sub, act }, login] = [claimsOf(accessToken), browser.login!];
    if (sub !== login.claims.sub) this.fail(SAME_USER, "a browser gets another user's token");
    if (act?.sub !== login.claims.act?.sub)
      throw new Violation(SAME_USER, 'a token loses its "act"');
    browser.accessToken = accessToken;
    const refusal = await from.refusalOf(accessToken);
    if (refusal && refusal !== 'store_unavailable' && !login.endedBy)
      this.fail(STAYS_IN, `a new access token is ${refusal} at ${from.name}`);
  }

  #note({ status, body, setCookies: [cookie] }: Reply) {
    if (status !== 200 || !body) return;
    const { sessionId, accessToken } = body;
    const claims = { sub: claimsOf(accessToken).sub };
    const login = this.#logins.get(sessionId) ?? {
      claims,
      sessionId,
      accessTokens: [],
      refreshTokens: [],
    };
    this.#logins.set(sessionId, login);
    login.accessTokens.push(accessToken);
    const refreshToken = /=([^;]*)/.exec(cookie)![1];
    if (!login.refreshTokens.includes(refreshToken)) login.refreshTokens.push(refreshToken);
  }
}
