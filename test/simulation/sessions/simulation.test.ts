import { execFile } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryDirectories } from '../../store/directories.js';

const newDirectory = temporaryDirectories();

function simulate(flags: string[], env: object = {}) {
  const options = { env: { ...process.env, ...env } };
  return new Promise<string>((resolve) =>
    execFile(
      'node',
      ['test/simulation/run.js', 'sessions', ...flags],
      options,
      (_error, out, errors) => resolve(out + errors),
    ),
  );
}

test('the invariants hold in 200 stories', async () => {
  expect(await simulate(['--seeds', '200'])).toBe('0 of 200 seeds failed.\n');
}, 180_000);

test('faults that are put into a copy break each invariant, and a failing seed replays', async () => {
  const OTHER_CHECKOUT = newDirectory();
  cpSync('lib', join(OTHER_CHECKOUT, 'lib'), { recursive: true });
  for (const [file, right, wrong] of [
    ['access-tokens.ts', 'claims.act || act', 'claims.act'],
    ['session-store.ts', 'presented <= record.counter', 'true'],
    ['sessions.ts', 'text of replaces', 'text of []'],
  ]) {
    const path = join(OTHER_CHECKOUT, 'lib/sessions', file);
    const source = readFileSync(path, 'utf8');
    expect(source).toContain(right);
    writeFileSync(path, source.replace(right, wrong));
  }
  const steps = ['impersonation', 'a rolled-back store', 'a sign-in over a cookie'];
  const flags = ['--code', 'other', ...steps.flatMap((step) => ['--step', step])];

  const output = await simulate([...flags, '--seeds', '30'], { OTHER_CHECKOUT });

  const failures = [...output.matchAll(/^seed (\d+) breaks "(.*?)".*/gm)];
  expect(new Set(failures.map((match) => match[2])).size).toBe(3);
  const [line, seed] = failures.at(-1)!;
  expect(await simulate([...flags, '--seed', seed], { OTHER_CHECKOUT })).toContain(line);
}, 180_000);
