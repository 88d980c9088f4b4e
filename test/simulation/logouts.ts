import { DAY, type Fleet, MINUTE, SECOND, Violation } from './fleet.js';
import type { Instance } from './instance.js';

interface RevokedJwt {
  jwt: string;
  /** In milliseconds, by the issuer's clock. */
  issuedAt: number;
  expiresAt: number;
  /** The process that has revoked it, for as long as only that can tell that the mark is short. */
  dependsOn: Instance | undefined;
}

/** The tokens that a fleet has revoked, and the checks that they stay out. */
export class Logouts {
  #revoked: RevokedJwt[] = [];

  constructor(
    private readonly fleet: Fleet,
    /** For each version of the code, a fixed key. */
    private readonly keys: Map<object, object>,
  ) {}

  /** A user logs in on one instance, and is thrown out on another. */
  async logOut(issuer: Instance, admin: Instance) {
    const { world } = this.fleet;
    const sub = `user-${world.below(3)}`;
    const { value: jwt } = await issuer.run(() => this.#jwt(issuer).builder.create({ sub }));
    await world.sleep(SECOND);
    const { value: loaded } = await admin.run(() => this.#jwt(admin).loader.load(jwt));
    const claims =
      loaded?.claims ?? JSON.parse(Buffer.from(jwt.split('.')[1], 'base64url').toString());
    const method = world.pick(['revokeToken', 'revokeSubject']);
    const { error } = await admin.run(() => this.#jwt(admin).revocations[method](claims));
    const outcome = error ?? 'done';
    this.fleet.log(`${admin.name} calls ${method} for ${sub} of ${issuer.name}: ${outcome}`);
    if (error) return;
    const isBlind =
      admin.deployment.place !== 'store with a clock' &&
      Math.min(admin.skewAtStart, admin.machine.skew, issuer.machine.skew) > DAY;
    const [issuedAt, expiresAt] = [claims.iat * SECOND, claims.exp * SECOND];
    this.#revoked.push({ jwt, issuedAt, expiresAt, dependsOn: isBlind ? admin : undefined });
  }

  /** Gives the processes whose clocks are right again the time to notice. */
  async settle() {
    const { fleet } = this;
    if (!fleet.isCalm || !this.#revoked.some(({ dependsOn }) => dependsOn)) return;
    await fleet.world.sleep(7 * SECOND);
    for (const each of this.#revoked) {
      if (each.dependsOn?.machine.skew === 0 && !each.dependsOn.isDead) each.dependsOn = undefined;
    }
  }

  /** Marks are only as durable as the store. */
  forget() {
    this.#revoked = [];
  }

  async check(instance: Instance) {
    if (!this.fleet.clocksAreRight) return;
    // No cure: a process revokes a token and ends. In one history all clocks were right, and the
    // mark must leave the store. In another its clock and the token's were years ahead, and the
    // mark must stay for years. With no clock in the store both make the same calls, and nobody
    // else can find the mark before the token's date has come.
    this.#revoked = this.#revoked.filter(({ dependsOn }) => !dependsOn?.isDead);
    for (const { jwt, issuedAt } of this.#revoked) {
      const { error } = await instance.run(() => this.#jwt(instance).loader.load(jwt));
      if (error) continue;
      const date = new Date(issuedAt).toISOString();
      throw new Violation(1, `${instance.name} accepts a revoked token that is dated ${date}.`);
    }
  }

  /** A fast clock dates a token in the future, and only then does its mark matter. */
  async checkUntilAllExpire(instance: Instance) {
    const { world } = this.fleet;
    const times = this.#revoked.flatMap((each) => [each.issuedAt, each.expiresAt - MINUTE]);
    for (const time of times.sort((a, b) => a - b)) {
      if (time < world.now) continue;
      await world.sleep(time - world.now);
      await this.check(instance);
    }
  }

  #jwt(instance: Instance) {
    return instance.jwt(this.keys.get(instance.deployment.code));
  }
}
