import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { hasHistory } from './released.js';

export const VECTORS = resolve(process.env.JOSE_VECTORS ?? '../shared/vectors');

/** Suites that need more than `npm ci` are skipped without it. In `.ci/run` a skip is a failure. */
const describeIf = (available: boolean) => (available ? describe : describe.skip);
const hasProgram = (name: string) => spawnSync('sh', ['-c', `command -v ${name}`]).status === 0;

export const hasVectors = existsSync(VECTORS);
export const describeWithVectors = describeIf(hasVectors);
export const describeWithProgram = (name: string) => describeIf(hasProgram(name));
export const describeWithHistory = describeIf(hasHistory);
export const testWithHistory = hasHistory ? test : test.skip;
/** After `npm ci --prefix test/native`. */
export const describeWithNative = describeIf(existsSync('test/native/node_modules'));
