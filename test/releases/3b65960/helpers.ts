import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { INestApplication } from '@nestjs/common';

export const SECRET = 'hT4q9ZxW2mKc7Lr0Vb5Ns8Yd1Fg6Jp3EuAoIiQ';

export const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

export function newFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'jose-release-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts the app, and gives a function that sends it a request such as `'GET /me'`. */
export async function listen(app: INestApplication) {
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  return async (route: string, headers: Record<string, string> = {}, json?: object) => {
    const [method, path] = route.split(' ');
    const response = await fetch(url + path, {
      method,
      headers: json ? { ...headers, 'content-type': 'application/json' } : headers,
      body: json && JSON.stringify(json),
    });
    const text = await response.text();
    return { status: response.status, headers: response.headers, body: text && JSON.parse(text) };
  };
}

/** Runs the package's command in a folder. `SECRET` is in its environment as the store's secret. */
export function command(cwd: string, line: string, input = '') {
  const require = createRequire(import.meta.url);
  const manifest = require.resolve('nestjs-jose/package.json');
  const main = join(dirname(manifest), require(manifest).bin['nestjs-jose']);
  const env = { ...process.env, JOSE_STORE_SECRET: SECRET };
  const options = { cwd, env, input, encoding: 'utf8' } as const;
  return spawnSync(process.execPath, [main, ...line.split(' ')], options);
}
