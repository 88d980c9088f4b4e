import { FaultyStore } from './faulty-store.js';
import { type Deployment, Instance } from './instance.js';
import type { World } from './world.js';

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
/** The longest `syncInterval` of any instance. */
export const SYNC_INTERVAL = MINUTE;

export class Violation extends Error {
  constructor(
    readonly invariant: number,
    message: string,
  ) {
    super(message);
  }
}

interface Token {
  kid: string;
  expiresAt: number;
  /** Its signer, until that is known to have stored how long the token needs its key. */
  dependsOn: Instance | undefined;
}

/** The instances of one app, what they have promised, and the checks that they keep to it. */
export class Fleet {
  readonly store: FaultyStore;
  readonly instances: Instance[] = [];
  readonly trace: string[] = [];
  tokens: Token[] = [];
  /** When each `revoke` returned; Infinity for one that failed, and may or may not hold. */
  readonly revokedKeys = new Map<string, number>();
  readableSince = -Infinity;
  hadWriteOutage = false;
  #started = 0;

  constructor(
    readonly world: World,
    readonly encrypts: boolean,
  ) {
    this.store = new FaultyStore(world);
  }

  get isCalm() {
    return !this.store.outage && !this.store.losesReplies;
  }

  get clocksAreRight() {
    return this.instances.every(({ machine }) => machine.skew === 0);
  }

  log(text: string) {
    this.trace.push(`${new Date(this.world.now).toISOString()} ${text}`);
  }

  async launch(deployment: Deployment, machine = { skew: 0 }) {
    const instance = new Instance(
      `#${++this.#started}`,
      deployment,
      machine,
      this.world,
      this.store,
    );
    const { code, options, signs, hasTimer } = deployment;
    const about = JSON.stringify({ code: code.label, ...options, signs, hasTimer, ...machine });
    this.log(`${instance.name} starts with ${about}`);
    if (hasTimer) await instance.run(() => instance.keys.start());
    return instance;
  }

  /** Ends an instance, killed or closed, and starts another on its machine. */
  async replace(old: Instance, deployment = old.deployment) {
    if (!old.isDead) await old.run(() => old.keys.close());
    if (!old.isDead && this.isCalm) this.#release(old);
    old.kill();
    // No cure: signed while the store took no write, by a process that then ended. The others see
    // the same whether it signed a token for a year, or none.
    this.tokens = this.tokens.filter(({ dependsOn }) => dependsOn !== old);
    this.instances[this.instances.indexOf(old)] = await this.launch(deployment, old.machine);
  }

  async sign(instance: Instance, lifetime: number) {
    const expiresAt = this.encrypts ? undefined : instance.clock.now() + lifetime;
    const { value, error } = await instance.run(() => instance.keys.getActiveKeys(expiresAt));
    const kid = value?.get(0).kid;
    this.log(`${instance.name} signs for ${lifetime / MINUTE} min: ${kid ?? error}`);
    if (!kid) return false;
    const isStored = this.isCalm && instance.keys.health().state === 'fresh';
    const dependsOn = isStored ? undefined : instance;
    this.tokens.push({ kid, expiresAt: expiresAt ?? Infinity, dependsOn });
    return true;
  }

  async revoke(instance: Instance, kid: string) {
    if (!this.revokedKeys.has(kid)) this.revokedKeys.set(kid, Infinity);
    const { error } = await instance.run(() => instance.keys.revoke(kid));
    this.log(`${instance.name} revokes ${kid}: ${error ?? 'done'}`);
    if (!error) this.revokedKeys.set(kid, Math.min(this.revokedKeys.get(kid)!, this.world.now));
  }

  /** Every instance syncs, and then hears what the others had to say. */
  async settle() {
    for (let round = 0; round < 2; round++) {
      const results = await Promise.all(this.instances.map((each) => each.sync()));
      results.forEach(({ error }, index) => error ?? this.#release(this.instances[index]));
    }
  }

  #release(signer: Instance) {
    for (const token of this.tokens) if (token.dependsOn === signer) token.dependsOn = undefined;
  }

  async check() {
    this.tokens = this.tokens.filter(({ expiresAt }) => expiresAt > this.world.now);
    await Promise.all(this.instances.map((each) => this.checkInstance(each)));
  }

  async checkInstance(instance: Instance) {
    await this.#checkRevokedKeys(instance);
    if (this.clocksAreRight) await this.#checkLiveKeys(instance);
  }

  async #checkRevokedKeys(instance: Instance) {
    if (!this.store.canBeRead) return;
    for (const [kid, revokedAt] of this.revokedKeys) {
      const dueAt = Math.max(revokedAt, this.readableSince) + SYNC_INTERVAL;
      if (Math.max(this.world.now, instance.frozenUntil) <= dueAt) continue;
      if (!(await this.#serves(instance, kid))) continue;
      throw new Violation(3, `${instance.name} still serves the revoked key ${kid}.`);
    }
  }

  async #checkLiveKeys(instance: Instance) {
    const { store, world } = this;
    for (const kid of new Set(this.tokens.map((token) => token.kid))) {
      const wasSeen = instance.seen.has(kid);
      if (this.revokedKeys.has(kid) || (!store.canBeRead && !wasSeen)) continue;
      const askedAt = Math.max(world.now, instance.frozenUntil);
      if (await this.#serves(instance, kid)) {
        instance.seen.add(kid);
        if (!wasSeen || !store.canBeRead || world.now - askedAt < SECOND) continue;
        if (store.outage !== 'writes hang' || askedAt - this.readableSince < MINUTE) continue;
        throw new Violation(4, `${instance.name} took ${world.now - askedAt} ms to give ${kid}.`);
      }
      if (this.tokens.some((token) => token.kid === kid && token.expiresAt > world.now)) {
        const invariant = this.hadWriteOutage ? 2 : 1;
        throw new Violation(invariant, `${instance.name} lacks ${kid}, which a token needs.`);
      }
    }
  }

  /** Asks as a loader does. */
  async #serves(instance: Instance, kid: string) {
    const { keys } = instance;
    const { value } = await instance.run(() => keys.peekKeys(kid) ?? keys.getKeys(kid));
    return value?.has(kid) ?? false;
  }
}
