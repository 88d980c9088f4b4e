import { parseArgs } from 'node:util';
import { JwtBuilder } from '../../lib/tokens/jwt/jwt-builder.js';
import { JwtLoader } from '../../lib/tokens/jwt/jwt-loader.js';
import { Revocations } from '../../lib/tokens/revocation/revocations.js';
import { RotatingKeySource } from '../../lib/keys/sources/rotating/rotating-key-source.js';
import { Jwk } from '../../lib/keys/jwk.js';
import { MemoryStore } from '../../lib/store/memory-store.js';
import { Sealer } from '../../lib/store/sealer.js';
import { hasHistory, released } from '../support/released.js';
import { Violation } from './fleet.js';
import { playStory, type Trouble, TROUBLES } from './story.js';

const { values: flags } = parseArgs({
  options: {
    seeds: { type: 'string', default: '10000' },
    from: { type: 'string', default: '1' },
    /** Replays one seed, and prints its story. */
    seed: { type: 'string' },
    /** Gives every story these troubles and no others, such as `crash,slowOperator`. */
    troubles: { type: 'string' },
    /** Runs the released code in place of this one. */
    released: { type: 'boolean', default: false },
    /** The commit of the released code, which also runs beside this one. Default: the first release. */
    release: { type: 'string' },
  },
});
const [from, count] = flags.seed ? [Number(flags.seed), 1] : [+flags.from, +flags.seeds];
if (!Number.isInteger(from) || !Number.isInteger(count) || count < 1) {
  throw new Error('--seed, --from and --seeds take whole numbers.');
}
const troubles = flags.troubles?.split(',') as Trouble[] | undefined;
if (troubles?.some((name) => !TROUBLES.includes(name))) {
  throw new Error(`--troubles takes some of ${[...new Set(TROUBLES)].join()}.`);
}

const current = { Jwk, JwtBuilder, JwtLoader, Revocations, RotatingKeySource, label: 'current' };
const old =
  hasHistory || flags.released
    ? { ...(await released('index', flags.release)), label: 'released' }
    : current;
process.emitWarning = () => {};
// The first use loads `jose`, which would take a few more promise jobs in the first story only.
await new Sealer('x'.repeat(32)).seal('', '');
// The first revocation draws the process's id, which would take random numbers from that story too.
for (const code of [current, old]) {
  await new code.Revocations({ store: new MemoryStore() }).revokeSubject({ iss: 'a', sub: 'b' });
  // A release may load `jose` for itself, in real time.
  const options = { name: 'own', algorithm: 'HS256', every: '1d', storeSecret: 'x'.repeat(32) };
  await new code.RotatingKeySource({ ...options, store: new MemoryStore() }).listKeys();
}

let failures = 0;
for (let seed = from; seed < from + count; seed++) {
  const { failure, trace } = await playStory(seed, flags.released ? old : current, old, troubles);
  if (flags.seed) console.log(trace.join('\n'));
  if (!failure) continue;
  failures++;
  const isViolation = failure instanceof Violation;
  const what = isViolation ? `invariant ${failure.invariant}: ${failure.message}` : failure.stack;
  console.log(`seed ${seed} breaks ${what}`);
}
console.log(`${failures} of ${count} seeds failed.`);
if (failures > 0 && !flags.seed) {
  const steering = troubles ? ` --troubles ${flags.troubles}` : '';
  console.log(`Replay one with: npm run simulate -- --seed <number>${steering}`);
}
process.exitCode = failures > 0 ? 1 : 0;
