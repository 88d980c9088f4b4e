import type { RequestListener } from 'node:http';
import { HttpClient } from '../../lib/net/http-client.js';
import { serve, until } from '../support/helpers.js';

let listener: RequestListener;
let site: Awaited<ReturnType<typeof serve>>;
let paths: unknown[];

beforeEach(async () => {
  paths = [];
  listener = (_, response) => response.end('hello');
  site = await serve((request, response) => {
    paths.push(request.url);
    listener(request, response);
  });
});
afterEach(() => site.close());

const client = (timeout = 10_000) => new HttpClient({ timeout });

test('a body may be as large as the limit, and no larger', async () => {
  expect(String((await client().request(site.url, { maxSize: 5 })).body)).toBe('hello');
  await expect(client().request(site.url, { maxSize: 4 })).rejects.toMatchObject({ limit: 'size' });
});

test('three redirects are followed, with headers that were asked for once', async () => {
  listener = (_, response) => response.writeHead(307).end();
  let asked = 0;
  const reply = client().request(site.url, {
    maxSize: 0,
    headers: async () => ({ count: String(++asked) }),
    redirect: () => `${site.url}/${paths.length}`,
  });
  await expect(reply).rejects.toMatchObject({ limit: 'redirects' });
  expect([paths, asked]).toEqual([['/', '/1', '/2', '/3'], 1]);
});

test('the time-out covers a headers function', async () => {
  const reply = client(20).request(site.url, { maxSize: 5, headers: () => new Promise(() => {}) });
  await expect(reply).rejects.toMatchObject({ limit: 'time' });
});

test('a refused reply is not waited for, and its connection is freed', async () => {
  let isClosed = false;
  listener = (_, response) => response.on('close', () => (isClosed = true)).write('begun');
  const check = () => {
    throw new Error('refused');
  };
  await expect(client().request(site.url, { maxSize: 100, check })).rejects.toThrow('refused');
  await until(() => isClosed);
});

test('closing ends a request that is under way', async () => {
  const http = client();
  listener = () => void http.close();
  await expect(http.request(site.url, { maxSize: 5 })).rejects.toMatchObject({
    name: 'AbortError',
  });
});
