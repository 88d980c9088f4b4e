import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { type AddressInfo, connect, type Socket } from 'node:net';
import { jest } from '@jest/globals';
import { AtprotoResolver } from 'nestjs-jose/atproto';
import { OAuthClient } from 'nestjs-jose/oauth';
import { SafeFetch } from '../../lib/net/safe/safe-fetch.js';
import { codeOf, serve } from '../support/helpers.js';
import { testWithProgram } from '../support/prerequisites.js';

const test = testWithProgram('openssl');

const REQUEST =
  'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=test';
const NAMES = 'subjectAltName=DNS:idp.test,DNS:localhost,IP:127.0.0.1';
let ca: string;

const idp = createServer(({ headers, url }, response) => {
  response.setHeader('content-type', 'application/json');
  response.end(JSON.stringify({ issuer: `https://${headers.host}`, url }));
});
let port: number;
let proxy: Awaited<ReturnType<typeof serve>>;
let tunnels: string[];
const sockets: Socket[] = [];

beforeAll(async () => {
  const pem = execFileSync('openssl', [...REQUEST.split(' '), '-addext', NAMES], {
    stdio: 'pipe',
  }).toString();
  ca = pem.slice(pem.indexOf('-----BEGIN CERTIFICATE'));
  idp.setSecureContext({ key: pem, cert: ca });
  await once(idp.listen(0, '127.0.0.1'), 'listening');
  ({ port } = idp.address() as AddressInfo);
  proxy = await serve(() => {});
  // Whatever it is asked for, it connects to the server above.
  proxy.server.on('connect', ({ url }, client: Socket) => {
    tunnels.push(url!);
    const upstream = connect(port, '127.0.0.1', () => {
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(upstream).pipe(client);
    });
    sockets.push(...[client, upstream].map((socket) => socket.on('error', () => {})));
  });
});
beforeEach(() => void (tunnels = []));
afterEach(() => jest.restoreAllMocks());
afterAll(async () => {
  for (const socket of sockets) socket.destroy();
  idp.close().closeAllConnections();
  await proxy.close();
});

const discover = (options: object) =>
  new OAuthClient({
    issuer: `https://localhost:${port}`,
    clientId: 'app',
    allowLoopback: true,
    ...options,
  }).discover();

test('ca trusts a private authority, with or without a proxy', async () => {
  for (const route of [{}, { proxy: proxy.url }]) {
    expect(await codeOf(discover(route))).toBe('server_unavailable');
    tunnels = [];
    expect((await discover({ ...route, ca })).issuer).toBe(`https://localhost:${port}`);
  }
  expect(tunnels).toEqual([`localhost:${port}`]);
});

test.each([
  ['', 1],
  ['localhost', 0],
])("'env' with NO_PROXY=%j opens %i tunnels", async (NO_PROXY, count) => {
  jest.replaceProperty(process, 'env', { HTTPS_PROXY: proxy.url, NO_PROXY });
  await discover({ proxy: 'env', ca });
  expect(tunnels).toHaveLength(count);
});

test("AT Protocol asks for its directory by name, and for a stranger's host by address", async () => {
  const options = { proxy: proxy.url, ca, allowLoopback: true };
  const resolver = new AtprotoResolver({ ...options, plcDirectory: `https://localhost:${port}` });
  await expect(resolver.resolveIdentity(`did:plc:${'a'.repeat(24)}`)).rejects.toThrow('is about');
  await new AtprotoResolver(options).http.fetch(`https://localhost:${port}`);
  expect(tunnels).toEqual([`localhost:${port}`, `127.0.0.1:${port}`]);
});

describe('the address rules hold behind a proxy', () => {
  // No name reaches DNS: it stands for loopback, or for nothing.
  const toLoopback = (_name, _options, done) => done(null, [{ address: '127.0.0.1', family: 4 }]);
  const toNothing = (_name, _options, done) =>
    done(Object.assign(new Error(), { code: 'ENOTFOUND' }));
  function get(url: string, resolve, options = {}) {
    const proxies = { httpProxy: proxy.url, httpsProxy: proxy.url, noProxy: '' };
    const settings = {
      allowLoopback: false,
      privateHosts: [],
      timeout: 10_000,
      maxResponseSize: 1,
    };
    return new SafeFetch(
      { ...settings, proxy: proxies, ca: [ca], ...options } as any,
      resolve,
    ).fetch(url);
  }

  test.each([true, false])('a refused address opens no tunnel (trusted: %s)', async (isTrusted) => {
    for (const host of ['idp.test', '127.0.0.1']) {
      expect(
        await codeOf(get(`https://${host}:${port}`, toLoopback, { trusts: () => isTrusted })),
      ).toBe('unsafe_url');
    }
    expect(tunnels).toEqual([]);
  });

  test('the tunnel goes to the address that was checked, and TLS still checks the name', async () => {
    const options = { allowLoopback: true };
    expect((await get(`https://idp.test:${port}`, toLoopback, options)).status).toBe(200);
    expect(tunnels).toEqual([`127.0.0.1:${port}`]);
    expect(await codeOf(get(`https://other.test:${port}`, toLoopback, options))).toBe(
      'server_unavailable',
    );
  });

  test('only a trusted name is left for the proxy to resolve', async () => {
    expect(await codeOf(get('https://idp.test', toNothing))).toBe('server_unavailable');
    expect(tunnels).toEqual([]);
    expect((await get('https://idp.test', toNothing, { trusts: () => true })).status).toBe(200);
    expect(tunnels).toEqual(['idp.test:443']);
  });
});
