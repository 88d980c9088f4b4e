import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

export const VECTORS = resolve(process.env.JOSE_VECTORS ?? '../shared/vectors');

/** Suites that need more than `npm ci` are skipped without it. In `.ci/run` a skip is a failure. */
const describeIf = (available: boolean) => (available ? describe : describe.skip);
const hasProgram = (name: string) => spawnSync('sh', ['-c', `command -v ${name}`]).status === 0;

export const hasVectors = existsSync(VECTORS);
export const describeWithVectors = describeIf(hasVectors);
export const describeWithProgram = (name: string) => describeIf(hasProgram(name));
/** For suites that build a release. A shallow clone or an archive has none. */
export const hasHistory = spawnSync('git', ['cat-file', '-e', '3b65960']).status === 0;
export const describeWithHistory = describeIf(hasHistory);
/** After `npm ci --prefix test/native`. */
export const describeWithNative = describeIf(existsSync('test/native/node_modules'));
