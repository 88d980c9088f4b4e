import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { RequestListener } from 'node:http';
import { gzipSync } from 'node:zlib';
import { jest } from '@jest/globals';
import { build } from 'esbuild';
import { SafeFetch } from '../../lib/net/safe/safe-fetch.js';
import { codeOf, failure, serve, until } from '../support/helpers.js';

let listener: RequestListener;
let site: Awaited<ReturnType<typeof serve>>;
let connections: number;

beforeEach(async () => {
  listener = (_, response) => response.end('hello');
  site = await serve((...exchange) => listener(...exchange));
  connections = 0;
  site.server.on('connection', () => connections++);
});
afterEach(() => site.close());

// Every name stands for the loopback server, so no test reaches DNS.
const toLoopback = (_name, _options, done) => done(null, [{ address: '127.0.0.1', family: 4 }]);
const fetcher = (settings = {}) =>
  new SafeFetch(
    { allowLoopback: true, privateHosts: [], timeout: 10_000, maxResponseSize: 1, ...settings },
    toLoopback,
  );
const redirectTo = (location: string) => {
  listener = ({ url }, response) =>
    url === '/end' ? response.end('arrived') : response.writeHead(302, { location }).end();
};

test('gives a plain Response', async () => {
  const response = await fetcher().fetch(site.url.replace('127.0.0.1', 'localhost'));
  expect(response).toBeInstanceOf(Response);
  expect(await response.text()).toBe('hello');
});

test('a name that turns out to be loopback is refused before any connection', async () => {
  const url = `https://public.example:${new URL(site.url).port}/`;
  expect(await codeOf(fetcher({ allowLoopback: false }).fetch(url))).toBe('unsafe_url');
  expect(connections).toBe(0);
  // With the option it does connect, and finds no TLS there.
  expect(await codeOf(fetcher().fetch(url))).toBe('server_unavailable');
  expect(connections).toBe(1);
});

test.each(['http', 'https'])(
  'an IP literal over %s is refused before any connection',
  async (scheme) => {
    const url = site.url.replace('http', scheme);
    expect(await codeOf(fetcher({ allowLoopback: false }).fetch(url))).toBe('unsafe_url');
    expect(connections).toBe(0);
  },
);

test('a redirect is followed only on request', async () => {
  redirectTo('/end');
  expect((await fetcher().fetch(site.url)).status).toBe(302);
  expect(await (await fetcher().fetch(site.url, { followRedirects: true })).text()).toBe('arrived');
});

test.each([
  ['credentials', 'user:password@127.0.0.1'],
  ['plain http to a name', 'public.example'],
])('the target of a redirect is checked again: %s', async (_, host) => {
  redirectTo(`${site.url.replace('127.0.0.1', host)}/end`);
  const error = await failure(fetcher().fetch(site.url, { followRedirects: true }));
  expect(error.code).toBe('unsafe_url');
  expect(error.message).not.toContain('password');
});

test('redirects end', async () => {
  redirectTo('/again');
  expect(await codeOf(fetcher().fetch(site.url, { followRedirects: true }))).toBe(
    'invalid_response',
  );
});

test('size is capped after inflating', async () => {
  listener = (_, response) =>
    response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(Buffer.alloc(1000)));
  expect((await fetcher().fetch(site.url, { maxSize: 1000 })).status).toBe(200);
  expect(await codeOf(fetcher().fetch(site.url, { maxSize: 999 }))).toBe('too_large');
});

test('a document is capped by default', async () => {
  listener = (_, response) => response.end(Buffer.alloc(256 * 1024 + 1));
  expect(await codeOf(fetcher().fetch(site.url))).toBe('too_large');
});

test.each([
  ['headers', () => {}],
  ['a body', (_, response) => response.write('begun')],
])('%s that never end run into the time-out', async (_, stalling) => {
  listener = stalling;
  const error = await failure(fetcher({ timeout: 100 }).fetch(`${site.url}/?token=secret`));
  expect(error.code).toBe('server_unavailable');
  expect(error.message).toBe(`"${site.url}/" did not answer in time.`);
});

test('a server cannot have an idle socket kept for longer than the time-out', async () => {
  let isClosed = false;
  site.server.keepAliveTimeout = 600_000;
  site.server.on('connection', (socket) => socket.on('close', () => (isClosed = true)));
  await fetcher({ timeout: 50 }).fetch(site.url, { signal: new AbortController().signal });
  await until(() => isClosed);
  expect(connections).toBe(1);
});

test("a caller's signal rejects with its own reason", async () => {
  const controller = new AbortController();
  listener = () => controller.abort('enough');
  await expect(fetcher().fetch(site.url, { signal: controller.signal })).rejects.toBe('enough');
});

test("an app's fake timers do not end a request", async () => {
  listener = (_, response) => {
    jest.advanceTimersByTime(60_000);
    response.end('hello');
  };
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });
  try {
    expect(await (await fetcher().fetch(site.url)).text()).toBe('hello');
  } finally {
    jest.useRealTimers();
  }
});

test('makes requests from a bundle that is split into chunks', async () => {
  const outdir = mkdtempSync(join(tmpdir(), 'split-'));
  const contents = `import { SafeFetch } from './lib/net/safe/safe-fetch.ts';
    const http = new SafeFetch({ allowLoopback: true, privateHosts: [], timeout: 10000 });
    console.log(await (await http.fetch(process.argv[2])).text());
    await http.close();`;
  try {
    await build({
      stdin: { contents, resolveDir: '.' },
      outdir,
      outExtension: { '.js': '.mjs' },
      bundle: true,
      splitting: true,
      format: 'esm',
      platform: 'node',
      banner: {
        js: "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);",
      },
    });
    const run = promisify(execFile)(process.execPath, [join(outdir, 'stdin.mjs'), site.url]);
    expect((await run).stdout).toBe('hello\n');
  } finally {
    rmSync(outdir, { recursive: true });
  }
});
