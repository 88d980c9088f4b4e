import { parseArgs } from 'node:util';
// `run.js` points this at the checkout in OTHER_CHECKOUT, or else at this one.
import * as other from 'other-checkout';
import * as own from '../../../lib/index.js';
import { Sealer } from '../../../lib/store/sealer.js';
import { World } from '../world.js';
import { DAY, HOUR, MINUTE, SECOND, Site, Violation } from './site.js';
import { signInAnyone, STEPS } from './steps.js';

const STEPS_PER_STORY = 12;

const { values: flags } = parseArgs({
  allowPositionals: true,
  options: {
    seeds: { type: 'string', default: '10000' },
    from: { type: 'string', default: '1' },
    /** Replays one seed, and prints its story. */
    seed: { type: 'string' },
    /** Whose code the instances run: `own`, `other` or `both`. */
    code: { type: 'string', default: 'own' },
    /** The steps to choose from. Default: all. */
    step: { type: 'string', multiple: true, default: Object.keys(STEPS) },
  },
});
const [from, count] = flags.seed ? [Number(flags.seed), 1] : [+flags.from, +flags.seeds];
const codes = { own: [own], other: [other], both: [own, other] }[flags.code];
if (!Number.isInteger(from) || !Number.isInteger(count) || count < 1) {
  throw new Error('--seed, --from and --seeds take whole numbers.');
}
if (!codes) throw new Error('--code takes own, other or both.');
if (!flags.step.every((name) => name in STEPS)) {
  throw new Error(`--step takes one of: ${Object.keys(STEPS).join(', ')}.`);
}

function siteIn(world: World) {
  const settings = {
    idleTimeout: world.pick([15 * MINUTE, 2 * HOUR, 30 * DAY]),
    cookie: { domain: 'shop.example' },
    storeSecret: world.chance(0.1) ? 's'.repeat(32) : null,
    storeTellsTime: world.chance(0.5),
    maxDelay: world.chance(0.2) ? '1s' : undefined,
  };
  const skews = world.chance(0.5) ? [0] : [0, 3, -3, 40, -40].map((seconds) => seconds * SECOND);
  return new Site(world, settings, codes!, skews);
}

async function story(site: Site) {
  const { world } = site;
  site.log(JSON.stringify(site.settings));
  for (let at = world.below(2) + 1; at >= 0; at--) await site.launch(at);
  // A few kinds of step to a story, so that they meet often, and no fault hides another.
  const kinds = Array.from({ length: 1 + world.below(6) }, () => world.pick(flags.step));
  for (let step = 0; step < STEPS_PER_STORY; step++) {
    const browser = world.pick(site.browsers);
    if (!site.signedIn.includes(browser)) await signInAnyone(site, browser);
    site.during = world.pick(kinds);
    site.log(`== ${site.during}, with the ${browser.name}`);
    await STEPS[site.during](site, browser);
    await site.checkEnded();
    await site.pass(world.below(MINUTE));
  }
  for (const browser of site.signedIn) await site.refresh(browser);
  await site.checkEnded();
}

// The first use loads `jose`, which would take a few more promise jobs in the first story only.
await new Sealer('x'.repeat(32)).seal('', '');
process.emitWarning = () => {};

let failures = 0;
for (let seed = from; seed < from + count; seed++) {
  const world = new World(seed);
  const site = siteIn(world);
  const failure = await world.play(() => story(site)).catch((error) => error);
  if (flags.seed) console.log(site.trace.join('\n'));
  if (!failure) continue;
  failures++;
  const isViolation = failure instanceof Violation;
  const what = isViolation ? `"${failure.invariant}": ${failure.message}` : failure.stack;
  console.log(`seed ${seed} breaks ${what}`);
}
console.log(`${failures} of ${count} seeds failed.`);
if (failures > 0 && !flags.seed)
  console.log('Replay one with: npm run simulate:sessions -- --seed <number>');
process.exitCode = failures > 0 ? 1 : 0;
