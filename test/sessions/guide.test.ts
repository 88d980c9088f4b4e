import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, resolve } from 'node:path';
import { examplesOf } from '../support/doc-examples.js';
import { until } from '../support/helpers.js';
import { startProcess } from './app-process.js';

const files = examplesOf('docs/login.md').filter(({ source }) => source.startsWith('// src/'));

const MAIN = `
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(0, '127.0.0.1');
console.log('At', await app.getUrl());`;

test("the guide's app does what the guide says", async () => {
  expect(files).toHaveLength(3);
  const ts = createRequire(import.meta.url)('typescript');
  const decorators = { experimentalDecorators: true, emitDecoratorMetadata: true };
  const compilerOptions = { module: 'esnext', target: 'es2023', ...decorators };
  // Inside the package, where its name and its dependencies resolve.
  mkdirSync('dist', { recursive: true });
  const directory = mkdtempSync(resolve('dist/.login-guide-'));
  for (const { name, source } of [...files, { name: 'main.ts', source: MAIN }]) {
    const { outputText } = ts.transpileModule(source, { compilerOptions });
    writeFileSync(`${directory}/${basename(name, '.ts')}.js`, outputText);
  }
  let app: Awaited<ReturnType<typeof startProcess>> | undefined;
  try {
    const env = { JOSE_STORE_SECRET: 'the secret of this test, of 32 bytes or more' };
    app = await startProcess('main.js', 'At http', env, directory);
    const url = /At (\S+)/.exec(app.output)![1];
    const post = (path: string, form: Record<string, string>, headers = {}) =>
      fetch(url + path, { method: 'POST', body: new URLSearchParams(form), headers });
    const clientOf = async (reply: Response) => ({
      cookie: reply.headers.get('set-cookie')!.split(';')[0]!,
      authorization: `Bearer ${((await reply.json()) as any).accessToken}`,
    });
    const statusOf = async (headers: Record<string, string>) =>
      (await fetch(`${url}/me`, { headers })).status;
    const ann = { email: 'ann@example.com', password: 'correct-horse' };

    const postJson = (path: string, body: unknown) =>
      fetch(url + path, {
        method: 'POST',
        body: JSON.stringify(body),
        headers: body ? { 'content-type': 'application/json' } : {},
      });
    const expectBadFields = async (path: string, form: object, ...names: string[]) => {
      const values = [undefined, null, '', 1, [ann.email], {}];
      const forms = names.flatMap((name) => values.map((value) => ({ ...form, [name]: value })));
      for (const body of [undefined, ...forms]) {
        expect([body, (await postJson(path, body)).status]).toEqual([body, 400]);
      }
    };

    await expectBadFields('/sign-up', ann, 'email', 'password');
    await expectBadFields('/sign-in', ann, 'email', 'password');
    await expectBadFields('/forgot', ann, 'email');
    await post('/sign-up', ann);
    await post('/sign-up', { ...ann, password: 'taken over' });
    expect((await post('/sign-in', { ...ann, password: 'taken over' })).status).toBe(401);
    const phone = await clientOf(await post('/sign-in', ann));
    const first = await clientOf(await post('/sign-in', ann));
    const laptop = await clientOf(await post('/auth/refresh', {}, { cookie: first.cookie }));
    expect([await statusOf({}), await statusOf(phone)]).toEqual([401, 200]);
    expect(await (await fetch(`${url}/auth/sessions`, { headers: laptop })).json()).toHaveLength(2);
    await fetch(`${url}/auth/sessions/others`, { method: 'DELETE', headers: laptop });
    expect([await statusOf(phone), await statusOf(laptop)]).toEqual([401, 200]);

    await post('/forgot', ann);
    await until(() => /link: \S+\n/.test(app!.output));
    const token = /link: (\S+)/.exec(app.output)![1]!;
    expect(await statusOf({ authorization: `Bearer ${token}` })).toBe(401);
    await expectBadFields('/reset', { token, password: 'new' }, 'token', 'password');
    const resetting = Promise.all([1, 2].map(() => post('/reset', { token, password: 'new' })));
    // These queue behind the reset for their hashes, with the old password in hand.
    const racers = await Promise.all(Array.from({ length: 8 }, () => post('/sign-in', ann)));
    const resets = await resetting;
    for (const reply of racers.filter(({ ok }) => ok)) {
      expect(await statusOf(await clientOf(reply))).toBe(401);
    }
    expect(resets.map(({ status }) => status).sort()).toEqual([201, 401]);
    expect(await statusOf(laptop)).toBe(401);
    expect((await post('/auth/refresh', {}, laptop)).status).toBe(401);

    const again = await clientOf(await post('/sign-in', { ...ann, password: 'new' }));
    expect(await statusOf(again)).toBe(200);
    await post('/auth/logout', {}, again);
    expect(await statusOf(again)).toBe(401);
  } finally {
    await app?.stop();
    rmSync(directory, { recursive: true });
  }
}, 90_000);
