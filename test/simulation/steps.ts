import type { Outage } from './faulty-store.js';
import { DAY, type Fleet, HOUR, MINUTE, SECOND, SYNC_INTERVAL, Violation } from './fleet.js';
import type { Instance } from './instance.js';
import type { Logouts } from './logouts.js';

const SKEWS = [MINUTE, 20 * MINUTE, 2 * HOUR, 2 * DAY, 45 * DAY, 400 * DAY, 9000 * DAY];
const OUTAGES: Outage[] = ['all calls fail', 'all calls hang', 'writes fail', 'writes hang'];
const SECRETS = ['the first secret, which is long enough', 'the second secret, also long enough'];
export const FIRST_SECRET = SECRETS[0];

/** What can happen to a fleet. A trouble lasts for a few steps, with everyday ones inside it. */
export class Steps {
  #backUp: object | undefined;
  #wrongClocksEndAt = Infinity;
  #troubles = new Set<string>();

  constructor(
    private readonly fleet: Fleet,
    private readonly every: number,
    /** The troubles of this story. Leaving some out lets the others go deeper. */
    private readonly allowed: (keyof Steps)[],
    private readonly logouts: Logouts,
  ) {}

  async any() {
    const { world } = this.fleet;
    const open = this.allowed.filter((name) => !this.#troubles.has(name));
    const everyday = [
      'sign',
      'sign',
      'sign',
      'wait',
      'wait',
      'wait',
      'operate',
      'restart',
    ] as const;
    const isTrouble = open.length > 0 && this.#troubles.size < 2 && world.chance(0.25);
    const name = isTrouble ? world.pick(open) : world.pick(everyday);
    if (isTrouble) this.#troubles.add(name);
    await (this[name] as () => Promise<void>)();
    this.#troubles.delete(name);
    await this.logouts.settle();
    await this.fleet.check();
  }

  async sign() {
    const { fleet } = this;
    const lifetimes = [MINUTE, 15 * MINUTE, 15 * MINUTE, this.every, 5 * this.every];
    const signers = this.#signers().filter(() => fleet.world.chance(0.7));
    await Promise.all(signers.map((each) => fleet.sign(each, fleet.world.pick(lifetimes))));
  }

  async wait() {
    const due = this.#timeToRotation();
    const times = [SECOND, 70 * SECOND, 30 * MINUTE, due - MINUTE, due + 30 * SECOND];
    await this.#pass(this.fleet.world.pick([...times, 2.5 * this.every]));
  }

  async operate() {
    const { fleet } = this;
    if (fleet.tokens.length > 0 && fleet.world.chance(0.4)) {
      return fleet.revoke(this.#anyone(), fleet.world.pick(fleet.tokens).kid);
    }
    await this.#rotate(fleet.world.pick(this.#signers()));
  }

  async restart() {
    if (this.fleet.store.canBeRead) await this.fleet.replace(this.#anyone());
  }

  async crash() {
    const { fleet } = this;
    if (!fleet.store.canBeRead) return;
    const instance = fleet.world.pick(this.#signers());
    await this.wait();
    let calls = fleet.world.below(8);
    instance.onCall = () => calls-- === 0 && instance.kill();
    if (fleet.world.chance(0.3)) await this.operate();
    await fleet.sign(instance, this.every);
    instance.kill();
    fleet.log(`${instance.name} has crashed`);
    await fleet.replace(instance);
  }

  async wrongClock() {
    const { world } = this.fleet;
    const sign = world.pick([1, -1]);
    const skews = Array.from({ length: 1 + world.below(2) }, () => sign * world.pick(SKEWS));
    await this.#withClockOff(this.#anyone(), skews, () => this.#some(3));
  }

  /** Whoever knew when a key last signed has crashed, and a slow clock ends the key's period. */
  async slowOperator() {
    const { fleet } = this;
    const { world } = fleet;
    if (!fleet.isCalm || !fleet.clocksAreRight) return;
    const { machine } = world.pick(this.#signers());
    const operator = () => fleet.instances.find((each) => each.machine === machine)!;
    const signAndCrash = async () => {
      const signer = world.pick(this.#signers());
      await fleet.sign(signer, 15 * MINUTE);
      await this.#pass(world.pick([SECOND, 30 * MINUTE, this.every / 5]));
      await fleet.sign(signer, 15 * MINUTE);
      signer.kill();
      fleet.log(`${signer.name} has crashed`);
      await fleet.replace(signer);
    };
    const makesKeysFirst = world.chance(0.3);
    if (!makesKeysFirst) await signAndCrash();
    await this.#withClockOff(operator(), [-world.pick(SKEWS.slice(1, 4))], async () => {
      const { deployment } = operator();
      const shortens = world.chance(0.3);
      const options = { ...deployment.options, ...(shortens && { every: 10 * MINUTE }) };
      if (shortens || world.chance(0.5))
        await fleet.replace(operator(), { ...deployment, options });
      if (makesKeysFirst) {
        for (let count = 0; count < 2; count++) await this.#rotate(operator());
        await fleet.sign(operator(), 15 * MINUTE);
        await signAndCrash();
      }
      if (shortens) await fleet.sign(operator(), MINUTE).then(() => operator().sync());
      else await this.#rotate(operator());
      if (world.chance(0.5)) await fleet.replace(operator(), deployment);
    });
    await this.#pass(world.pick([SECOND, 14 * MINUTE]));
  }

  /** A process that has never seen the right time revokes a token of its own. */
  async fastLogout() {
    const { fleet } = this;
    if (!fleet.isCalm) return;
    const index = fleet.world.below(fleet.instances.length);
    await this.#withClockOff(fleet.instances[index], [fleet.world.pick(SKEWS)], async () => {
      await fleet.replace(fleet.instances[index]);
      await this.logouts.logOut(fleet.instances[index], fleet.instances[index]);
      if (fleet.world.chance(0.5)) await this.any();
    });
  }

  async outage() {
    const { fleet } = this;
    const { store, world } = fleet;
    const isAtRotation = world.chance(0.5);
    if (isAtRotation) await this.#pass(this.#timeToRotation() - 2 * MINUTE);
    for (const { seen } of fleet.instances) seen.clear();
    await fleet.check();
    store.outage = world.pick(OUTAGES);
    fleet.hadWriteOutage = fleet.clocksAreRight;
    fleet.log(store.outage);
    if (isAtRotation) await this.sign().then(() => this.#pass(30 * MINUTE));
    await fleet.check();
    await this.#some(4);
    if (!store.canBeRead) fleet.readableSince = world.now;
    store.outage = undefined;
    fleet.log('the store is back');
    // Calls that hang run into their time-outs.
    await world.sleep(11 * SECOND);
    await fleet.settle();
    await fleet.check();
    fleet.hadWriteOutage = false;
  }

  async lostReplies() {
    const { fleet } = this;
    fleet.store.losesReplies = true;
    fleet.log('replies get lost');
    await this.#some(4);
    fleet.store.losesReplies = false;
    await fleet.settle();
  }

  /** Running instances are the only copy, so they have synced before, and they survive. */
  async dataLoss() {
    const { fleet } = this;
    const { store, world } = fleet;
    if (!fleet.isCalm) return;
    await fleet.settle();
    const backUp = world.chance(0.5) ? this.#backUp : undefined;
    this.#backUp = store.backUp();
    store.restore(backUp);
    this.logouts.forget();
    fleet.log(backUp ? 'the store is rolled back' : 'the store is emptied');
    if (world.chance(0.4)) {
      const { deployment } = world.pick(this.#signers());
      const newcomer = await fleet.launch({ ...deployment, hasTimer: false });
      await fleet.sign(newcomer, this.every);
      newcomer.kill();
    }
    await fleet.settle();
  }

  async freeze() {
    const { fleet } = this;
    const { world } = fleet;
    const [frozen, admin] = fleet.instances;
    if (!admin || !fleet.isCalm || fleet.tokens.length === 0) return;
    frozen.onCall = () => {
      frozen.frozenUntil = world.now + 2 * SYNC_INTERVAL;
      frozen.onCall = undefined;
    };
    void frozen.sync();
    await world.sleep(20);
    fleet.log(`${frozen.name} is frozen in a sync`);
    await fleet.revoke(admin, world.pick(fleet.tokens).kid);
    await world.sleep(Math.max(frozen.frozenUntil - world.now, 0) + world.below(6));
  }

  async newOptions() {
    const { fleet } = this;
    const algorithms = fleet.encrypts ? ['A128KW', 'A256KW'] : ['HS256', 'HS512'];
    const every = this.every * fleet.world.pick([1, 2, 6]);
    await this.#roll(
      fleet.world.chance(0.5) ? { every } : { algorithm: fleet.world.pick(algorithms) },
    );
  }

  /** The three deployments of the manual. */
  async newSecret() {
    const { fleet } = this;
    const old = fleet.instances[0].deployment.options.storeSecret;
    const next = fleet.world.pick([...SECRETS, null].filter((each) => each !== old));
    if (this.#troubles.size > 1) return;
    await this.#roll({ storeSecret: [old, next] });
    await this.#roll({ storeSecret: [next, old] });
    for (const wait of [8 * SYNC_INTERVAL, SYNC_INTERVAL, SYNC_INTERVAL]) {
      await fleet.world.sleep(wait);
      await fleet.settle();
    }
    this.#backUp = undefined;
    await this.#roll({ storeSecret: next });
  }

  /** An instance with options and a clock of its own comes, verifies, and goes. */
  async visitor() {
    const { fleet } = this;
    const { world } = fleet;
    if (this.#troubles.size > 1) return;
    const host = world.pick(this.#signers());
    await fleet.sign(host, MINUTE);
    await fleet.settle();
    const plan = async () =>
      (await host.sync()).value.filter(({ state }) => state === 'next' || state === 'active');
    const before = await plan();
    const isDueSoon = (key) =>
      key.state === 'next' && Date.parse(key.activatesAt) < world.now + MINUTE;
    if (before.length > 2 || before.some(isDueSoon)) return;

    const change = world.pick([{}, { every: MINUTE }, { every: 90 * DAY }, { algorithm: 'HS384' }]);
    const options = { ...host.deployment.options, ...change };
    const skew = world.pick([0, 1, -1]) * world.pick(SKEWS);
    const visitor = await fleet.launch({ ...host.deployment, options, signs: false }, { skew });
    await visitor.sync();
    visitor.kill();
    if (JSON.stringify(await plan()) === JSON.stringify(before)) return;
    throw new Violation(5, `${visitor.name}, which only verifies, has changed the schedule.`);
  }

  async logout() {
    // A store of the user's own sets its own time-outs, and this one has none.
    if (this.fleet.store.outage?.endsWith('hang')) return;
    await this.logouts.logOut(this.#anyone(), this.#anyone());
    await this.logouts.check(this.#anyone());
  }

  async #withClockOff({ name, machine }: Instance, skews: number[], work: () => Promise<void>) {
    const { fleet } = this;
    if (!fleet.clocksAreRight) return;
    // The rest of the hour is for the steps that take time without waiting.
    this.#wrongClocksEndAt = fleet.world.now + 45 * MINUTE;
    for (const skew of skews) {
      machine.skew = skew;
      fleet.log(`the clock of ${name} is off by ${skew / MINUTE} min`);
      await work();
    }
    machine.skew = 0;
    this.#wrongClocksEndAt = Infinity;
    fleet.log('the clock is right again');
    await fleet.settle();
  }

  async #rotate(instance: Instance) {
    const { value, error } = await instance.run(() => instance.keys.rotate());
    this.fleet.log(`${instance.name} rotates: ${value ?? error}`);
  }

  #timeToRotation() {
    const due = Date.parse(this.#anyone().keys.health().nextRotation) - this.fleet.world.now;
    return due > 0 && due <= this.every ? due : this.every / 2;
  }

  async #pass(wanted: number) {
    const { world, instances } = this.fleet;
    // Timers make a long wait costly, and a clock is wrong for an hour at most.
    const longest = instances.some(({ deployment }) => deployment.hasTimer) ? 20 * MINUTE : wanted;
    const time = Math.max(Math.min(wanted, longest, this.#wrongClocksEndAt - world.now), 0);
    this.fleet.log(`${time / SECOND} s pass`);
    await world.sleep(time);
  }

  async #roll(change: object) {
    const { fleet } = this;
    for (let index = 0; index < fleet.instances.length && fleet.store.canBeRead; index++) {
      const { deployment } = fleet.instances[index];
      const options = { ...deployment.options, ...change };
      await fleet.replace(fleet.instances[index], { ...deployment, options });
      await this.sign();
      await fleet.check();
    }
  }

  async #some(most: number) {
    for (let count = 1 + this.fleet.world.below(most); count > 0; count--) await this.any();
  }

  #anyone() {
    return this.fleet.world.pick(this.fleet.instances);
  }

  #signers() {
    return this.fleet.instances.filter(({ deployment }) => deployment.signs);
  }
}
