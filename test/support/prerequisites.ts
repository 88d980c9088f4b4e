// A test that needs more than `npm ci` is skipped without it. Its title then names what is missing,
// which no-skips-reporter.js prints. With FORBID_SKIPS, as in `.ci/run`, a skip fails the run.
import { existsSync } from 'node:fs';
import { delimiter, isAbsolute, join, resolve } from 'node:path';
import { hasHistory } from './released.js';

export const VECTORS = resolve(process.env.JOSE_VECTORS ?? '../shared/vectors');
export const hasVectors = existsSync(VECTORS);

/** The file of a program, which is given by its path or by its name on the PATH. */
export function findProgram(name: string) {
  const folders = isAbsolute(name) ? [''] : (process.env.PATH ?? '').split(delimiter);
  const file = process.platform === 'win32' && !name.endsWith('.exe') ? `${name}.exe` : name;
  return folders.map((folder) => join(folder, file)).find((path) => existsSync(path));
}

/** Jest's `describe` or `test` as it is, or one that skips if anything is missing. */
function unlessMissing(missing: string[], define: any) {
  if (missing.length === 0) return define;
  const skipping =
    (skip: any) =>
    (title: string, ...rest: unknown[]) =>
      skip(`${title} [missing: ${missing.join(', ')}]`, ...rest);
  return Object.assign(skipping(define.skip), {
    each: (table: unknown[]) => skipping(define.skip.each(table)),
  });
}

const absent = (programs: string[]) => programs.filter((name) => !findProgram(name));
export const describeWithProgram = (...names: string[]) => unlessMissing(absent(names), describe);
export const testWithProgram = (...names: string[]) => unlessMissing(absent(names), test);

const forHistory = absent(['git', 'tar']);
if (forHistory.length === 0 && !hasHistory) forHistory.push('git history (git fetch --unshallow)');
export const describeWithHistory = unlessMissing(forHistory, describe);
export const testWithHistory = unlessMissing(forHistory, test);

export const describeWithVectors = unlessMissing(
  hasVectors ? [] : [`test vectors at ${VECTORS}`],
  describe,
);
export const describeWithNative = unlessMissing(
  existsSync('test/native/node_modules') ? [] : ['native drivers (npm ci --prefix test/native)'],
  describe,
);
