import { execFile } from 'node:child_process';
import { testWithHistory } from '../support/prerequisites.js';

function simulate(...flags: string[]) {
  return new Promise<string>((resolve) =>
    execFile('node', ['test/simulation/run.js', ...flags], (_error, stdout, stderr) =>
      resolve(stdout + stderr),
    ),
  );
}

test('the invariants hold in 300 stories', async () => {
  expect(await simulate('--seeds', '300')).toBe('0 of 300 seeds failed.\n');
}, 180_000);

test.each(['slowOperator', 'fastLogout'])(
  'the invariants hold in stories full of %s',
  async (trouble) => {
    expect(await simulate('--seeds', '100', '--troubles', trouble)).toBe(
      '0 of 100 seeds failed.\n',
    );
  },
  180_000,
);

testWithHistory(
  'the first release breaks each invariant, and a failing seed replays',
  async () => {
    const output = await simulate('--released', '--seeds', '100');
    const failures = [...output.matchAll(/^seed (\d+) breaks invariant (\d).*/gm)];
    expect(new Set(failures.map((match) => match[2]))).toEqual(new Set('12345'));

    const [line, seed] = failures.at(-1)!;
    expect(await simulate('--released', '--seed', seed)).toContain(line);
  },
  180_000,
);
