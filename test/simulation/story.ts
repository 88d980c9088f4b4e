import { DAY, Fleet, HOUR, MINUTE, SECOND, Violation } from './fleet.js';
import type { Deployment } from './instance.js';
import { Logouts } from './logouts.js';
import { FIRST_SECRET, Steps } from './steps.js';
import { World } from './world.js';

const STEPS = 16;
/** Those that the released code is known to get through. */
const MILD_TROUBLES = ['crash', 'dataLoss', 'newOptions', 'newSecret'] as const;
export const TROUBLES = [
  ...MILD_TROUBLES,
  ...(['wrongClock', 'wrongClock', 'outage', 'outage', 'lostReplies'] as const),
  ...(['freeze', 'visitor', 'logout', 'slowOperator', 'fastLogout'] as const),
];
export type Trouble = (typeof TROUBLES)[number];

/**
 * Plays the story of one seed. In some, instances of `released` run beside those of `code`. It has
 * the `wanted` troubles, or else some that the seed picks.
 */
export async function playStory(seed: number, code: any, released: any, wanted?: Trouble[]) {
  const world = new World(seed);
  const fleet = new Fleet(world, world.chance(0.2));
  const failure = await world
    .play(() => story(fleet, code, released, wanted))
    .catch((error) => error);
  return { failure: failure as Error | undefined, trace: fleet.trace };
}

async function story(fleet: Fleet, code: any, released: any, wanted?: Trouble[]) {
  const { world } = fleet;
  const isMixed = !wanted && world.chance(0.1);
  const hasTimers = world.chance(0.25);
  const every = world.pick(hasTimers ? [10 * MINUTE, HOUR] : [10 * MINUTE, HOUR, DAY, 30 * DAY]);
  const place = world.pick(['store', 'store with a clock', 'repository'] as const);
  const algorithm = fleet.encrypts ? 'A256KW' : 'HS256';
  const options = { algorithm, every, storeSecret: world.chance(0.1) ? FIRST_SECRET : null };
  fleet.log(`the keys are in a ${place}`);
  const deployments = Array.from({ length: 1 + world.below(3) }, (_, index): Deployment => {
    const [signs, hasTimer] = [index === 0 || world.chance(0.6), hasTimers && world.chance(0.6)];
    return { code: isMixed && index % 2 ? released : code, options, place, signs, hasTimer };
  });
  fleet.instances.push(...(await Promise.all(deployments.map((each) => fleet.launch(each)))));
  await fleet.sign(fleet.instances[0], 15 * MINUTE);

  const troubles = wanted ?? (isMixed ? MILD_TROUBLES : TROUBLES).filter(() => world.chance(0.5));
  const jwtKeys = new Map(
    [code, released].map((each) => [each, each.Jwk.fromSecret(FIRST_SECRET)]),
  );
  const logouts = new Logouts(fleet, jwtKeys);
  const steps = new Steps(fleet, every, troubles, logouts);
  for (let step = 0; step < STEPS; step++) await steps.any();
  await logouts.check(world.pick(fleet.instances));
  await checkAftermath(fleet, code);
  await logouts.checkUntilAllExpire(fleet.instances[0]);
}

/** A new process, with nothing but the store to go on, has every key and lets users in. */
async function checkAftermath(fleet: Fleet, code: any) {
  const { world, instances } = fleet;
  const deployment = { ...instances[0].deployment, code, hasTimer: false };
  await fleet.settle();
  for (const each of instances) each.kill();
  const heir = await fleet.launch(deployment);
  instances.splice(0, Infinity, heir);
  // Long enough for it to delete whatever it takes for expired.
  for (let round = 0; round < 5; round++) {
    await fleet.check();
    await heir.sync();
    await world.sleep(25 * MINUTE);
  }
  if (fleet.encrypts) return;
  const { builder, loader } = heir.jwt();
  const { error } = await heir.run(async () => {
    const jwt = await builder.create({ sub: 'user-0' });
    await new Promise((resolve) => setTimeout(resolve, SECOND));
    await loader.load(jwt);
  });
  if (error) throw new Violation(1, `A new login fails with ${error}.`);
}
