import { execFileSync } from 'node:child_process';
import { randomUUID, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { JwkSet, JwsBuilder, JwsLoader, JwtLoader } from 'nestjs-jose';
import { createEnvironment } from '../../../lib/context/environment.js';
import { ServiceContext } from '../../../lib/context/service-context.js';
import { connectionOptions } from '../../../lib/keys/sources/remote/connection-options.js';
import { resolveKeys } from '../../../lib/keys/sources/resolve-keys.js';
import { proxyFor } from '../../../lib/net/proxy.js';
import { certificateFor } from '../../../lib/testing/certificate.js';
import { b64, failure, newKey, serve, TestClock, until } from '../../support/helpers.js';
import { describeWithProgram } from '../../support/prerequisites.js';
import { signText } from '../../support/tokens.js';

const closers: (() => unknown)[] = [];
afterEach(() => Promise.all(closers.splice(0).map((close) => close())));

const [RSA, EC, NEXT] = [newKey('RS256'), newKey('ES256'), newKey('ES256')];
const jwk = (key = EC, members = {}) => ({ ...key.toPublic().toJSON(), ...members });
const mint = (key = EC, header = {}) => {
  const alg = key.kty === 'RSA' ? 'RS256' : 'ES256';
  return signText(`${b64({ alg, ...header })}.${b64({ sub: 'u1', exp: 4e9 })}`, key, alg);
};
const signatureAlgorithms = ['RS256', 'ES256'];

/** Loaders and sources that share a clock, a log and a key repository, as those of one app do. */
function app() {
  const [clock, logs] = [new TestClock(), [] as string[]];
  const environment = createEnvironment({
    clock,
    logger: { warn: (line) => void logs.push(line) },
  });
  const context = ServiceContext.root(environment);
  const verifier = (input: any) => {
    const keys = resolveKeys(input, context.at('keys'));
    closers.push(() => keys.close());
    const loader = new JwtLoader({
      keys,
      signatureAlgorithms,
      issuer: null,
      audience: null,
      clock,
    });
    return async (token: string | Promise<string> = mint()) =>
      loader.load(await token).then(
        () => 'ok',
        ({ code, message }) => `${code}: ${message}`,
      );
  };
  return { clock, logs, verifier };
}

async function provider(
  document: unknown = { keys: [jwk()] },
  reply?: (response: any, request: any) => unknown,
) {
  const state = { document, requests: [] as any[] };
  const { url, close } = await serve((request, response) => {
    state.requests.push(request);
    const { document } = state;
    return (
      reply?.(response, request) ||
      response.end(typeof document === 'string' ? document : JSON.stringify(document))
    );
  });
  closers.push(close);
  return Object.assign(state, { url });
}

describe('a key that is replaced', () => {
  test.each([
    ['under its kid', { kid: 'main' }, { kid: 'main' }, NEXT],
    ['under its kid, by another type', { kid: 'main' }, { kid: 'main' }, RSA],
    ['with only x5t', { x5t: 'old' }, { x5t: 'new' }, NEXT],
    ['with no name', {}, {}, NEXT],
  ])('%s is found in one fetch, and the old one stops', async (_, before, after, next) => {
    const server = await provider({ keys: [jwk(EC, before)] });
    const verify = app().verifier({ url: server.url });
    const [old, fresh] = [await mint(EC, before), await mint(next, after)];
    for (let round = 0; round < 3; round++) expect(await verify(old)).toBe('ok');
    server.document = { keys: [jwk(next, after)] };
    expect(await Promise.all([verify(fresh), verify(fresh), verify(fresh)])).toEqual([
      'ok',
      'ok',
      'ok',
    ]);
    expect(await verify(old)).toMatch(/^(bad_signature|unknown_key)/);
    expect(server.requests).toHaveLength(2);
  });

  test('is found in a list of sources, at a URL of its own, and for a JWS', async () => {
    const { clock, verifier } = app();
    const [set, single] = [
      await provider({ keys: [jwk(EC, { kid: 'k' })] }),
      await provider(EC.toPublic().toPem()),
    ];
    const jws = new JwsLoader({ signatureAlgorithms, keys: { url: set.url } });
    const checks = [
      verifier([RSA.with({ kid: 'local' }), { url: set.url }]),
      verifier({ urlTemplate: `${single.url}/{kid}` }),
      async (token) => jws.load(await token).then(() => 'ok'),
    ];
    for (const verify of checks) expect(await verify(mint(EC, { kid: 'k' }))).toBe('ok');
    set.document = { keys: [jwk(NEXT, { kid: 'k' })] };
    single.document = NEXT.toPublic().toPem();
    clock.advance(5);
    for (const verify of checks) expect(await verify(mint(NEXT, { kid: 'k' }))).toBe('ok');
  });

  test('is found when a routine fetch was already under way', async () => {
    let release: any;
    const server = await provider(
      undefined,
      (response) =>
        server.requests.length === 2 &&
        (release = () => response.end(JSON.stringify({ keys: [jwk()] }))),
    );
    const { clock, verifier } = app();
    const verify = verifier({ url: server.url });
    await verify();
    clock.advance(600);
    await verify();
    await until(() => release);
    server.document = { keys: [jwk(NEXT)] };
    const outcome = verify(await mint(NEXT));
    setImmediate(release);
    expect(await outcome).toBe('ok');
  });

  test('bad signatures cost one fetch per cooldown, and stay a 401 in an outage', async () => {
    let isDown = false;
    const server = await provider(undefined, (response) => isDown && response.writeHead(500).end());
    const { clock, verifier } = app();
    const verify = verifier({ url: server.url });
    await verify();
    for (const expected of [2, 3, 4]) {
      isDown = expected === 4;
      for (let n = 0; n < 5; n++) expect(await verify(mint(NEXT))).toMatch(/^bad_signature/);
      expect(await verify()).toBe('ok');
      expect(server.requests).toHaveLength(expected);
      clock.advance(5);
    }
  });

  test("a token's kid costs no fetch where the provider names no key", async () => {
    const server = await provider();
    const { clock, verifier } = app();
    const verify = verifier({ url: server.url });
    for (let n = 0; n < 3; n++, clock.advance(5))
      expect(await verify(mint(EC, { kid: 'k' }))).toBe('ok');
    expect(server.requests).toHaveLength(1);
  });
});

describe('what other stacks write', () => {
  const x5c = [
    new X509Certificate(certificateFor(RSA.toPublic().toKeyObject())).raw.toString('base64'),
  ];
  const xml = 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256';
  const one = (key, members) => ({ keys: [jwk(key, { kid: '7', ...members })] });

  test.each([
    ['empty lists', RSA, one(RSA, { key_ops: [], oth: [], x5c: [] })],
    ['empty and null members', RSA, one(RSA, { alg: '', use: '', crv: '', d: '', k: null })],
    ['a numeric kid', EC, one(EC, { kid: 7 })],
    ['other letter case', RSA, one(RSA, { kty: 'rsa', alg: 'rs256', use: 'SIG' })],
    ["XML's algorithm name", RSA, one(RSA, { alg: xml })],
    ['the key type as alg', RSA, one(RSA, { alg: 'RSA' })],
    ["Key Vault's type", RSA, one(RSA, { kty: 'RSA-HSM' })],
    ["OpenSSL's curve name", EC, one(EC, { crv: 'prime256v1' })],
    ['no kty', EC, one(EC, { kty: undefined })],
    ['key_ops of the private key', EC, one(EC, { key_ops: ['sign'] })],
    ['key_ops as a word', EC, one(EC, { key_ops: 'verify' })],
    ['only a certificate', RSA, { keys: [{ kty: 'RSA', kid: '7', x5c }] }],
    ['a bare list', EC, [jwk(EC, { kid: '7' })]],
    ['a bare JWK', EC, jwk(EC, { kid: '7' })],
    ['a bare PEM', EC, EC.toPublic().toPem()],
    ['a byte-order mark', EC, `\ufeff${JSON.stringify(one(EC, {}))}`],
  ])('a key set with %s verifies, with nothing logged', async (_, key, document) => {
    const { logs, verifier } = app();
    expect(await verifier({ url: (await provider(document)).url })(mint(key, { kid: '7' }))).toBe(
      'ok',
    );
    expect(logs).toEqual([]);
  });

  test.each([{ kid: null }, { kid: '' }, { typ: null, cty: null }])(
    'a header with %j verifies',
    async (header) => {
      expect(
        await app().verifier({ url: (await provider(one(EC, {}))).url })(mint(EC, header)),
      ).toBe('ok');
    },
  );

  test("a key of the app's own with empty key_ops signs, verifies and is selected", async () => {
    const key = EC.with({ key_ops: [] });
    const token = await new JwsBuilder({ signatureAlgorithms, keys: key }).create('{"exp":4e9}');
    expect(await app().verifier(key.toPublic())(token)).toBe('ok');
    expect(new JwkSet([key]).select('sig')).toBe(key);
  });

  test('x5t finds its key among more than are tried', async () => {
    const others = Array.from({ length: 20 }, (_, at) => jwk(NEXT, { x5t: `other-${at}` }));
    const { url } = await provider({ keys: [...others, jwk(EC, { x5t: 'mine' })] });
    expect(await app().verifier({ url })(mint(EC, { x5t: 'mine' }))).toBe('ok');
  });

  test.each([{ use: 'enc' }, { key_ops: ['encrypt'] }, { alg: 'RSA-OAEP' }, { alg: 'PS256' }])(
    'a key that says %j does not verify',
    async (members) => {
      const verify = app().verifier({ url: (await provider(one(RSA, members))).url });
      expect(await verify(mint(RSA, { kid: '7' }))).toMatch(/^unknown_key: No key fits/);
    },
  );

  test('a skipped entry is logged once with its cause, and named to its tokens', async () => {
    const { d, p } = RSA.toJSON() as any;
    const bad = [
      jwk(NEXT, { kid: 'a\nb', crv: 'P-1' }),
      jwk(RSA, { kid: 'leak', d }),
      jwk(RSA, { p }),
    ];
    const server = await provider({ keys: [jwk(EC, { kid: 'good' }), ...bad] });
    const { logs, verifier } = app();
    const verify = verifier({ url: server.url });
    expect(await verify()).toBe('ok');
    server.document = { ...(server.document as object), changed: true };
    expect(await verify(mint(RSA, { kid: 'leak' }))).toMatch(
      /^unknown_key: .*"leak"\) was skipped\. .*private/,
    );
    expect(server.requests).toHaveLength(2);
    expect(logs).toEqual([
      expect.stringMatching(/Entry 2 \(kid "a\\nb"\).*"crv".*Entry 3 \(kid "leak"\).*Entry 4 /),
    ]);
    expect(logs[0]).not.toContain(d);
    const none = verifier({ url: (await provider({ keys: bad })).url });
    expect(await none()).toMatch(/^keys_unavailable: .*no usable public key\. Entry 1 .*"crv"/);
  });
});

describe('requests', () => {
  test('a redirect is followed within the origin, with the headers, and not for ever', async () => {
    const next = { '/old': '/keys', '/loop': '/loop' };
    const server = await provider(
      undefined,
      (response, { url }) => next[url] && response.writeHead(308, { location: next[url] }).end(),
    );
    const { verifier } = app();
    expect(await verifier({ url: `${server.url}/old`, headers: { 'x-key': 'abc' } })()).toBe('ok');
    expect(server.requests.map(({ url, headers }) => [url, headers['x-key']])).toEqual([
      ['/old', 'abc'],
      ['/keys', 'abc'],
    ]);
    expect(await verifier({ url: `${server.url}/loop` })()).toContain('redirects too often');
  });

  const date = 'Fri, 15 Jan 2027 08:00:00 GMT';
  test.each([
    [429, { 'retry-after': '120' }, 120],
    [503, { date, 'retry-after': 'Fri, 15 Jan 2027 08:01:00 GMT' }, 60],
    [429, { 'retry-after': '99999999' }, 900],
  ])('after a %i with %j the provider is left alone for %i s', async (status, headers, seconds) => {
    for (const keys of [(url) => ({ url }), (url) => ({ urlTemplate: `${url}/{kid}` })]) {
      const server = await provider(
        EC.toPublic().toPem(),
        (response) => server.requests.length === 1 && response.writeHead(status, headers).end(),
      );
      const { clock, verifier } = app();
      const verify = verifier(keys(server.url));
      const token = await mint(EC, { kid: 'k' });
      expect(await verify(token)).toContain(`asked for a pause of ${seconds} s`);
      clock.advance(seconds - 6);
      expect(await verify(token)).toMatch(/^keys_unavailable/);
      expect(server.requests).toHaveLength(1);
      clock.advance(6);
      expect(await verify(token)).toBe('ok');
    }
  });

  test('a headers function is asked for each request, and two of them share no keys', async () => {
    const server = await provider(
      undefined,
      (response, { headers }) =>
        headers.authorization === 'other' && response.end(JSON.stringify(jwk(NEXT))),
    );
    const { verifier } = app();
    let count = 0;
    const verify = verifier({
      url: server.url,
      headers: async () => ({ authorization: `token-${++count}\n` }),
    });
    expect(await verify()).toBe('ok');
    await verify(mint(NEXT));
    expect(server.requests.map(({ headers }) => headers.authorization)).toEqual([
      'token-1',
      'token-2',
    ]);
    expect(
      await verifier({ url: server.url, headers: () => ({ authorization: 'other' }) })(),
    ).toMatch(/^bad_signature/);
  });

  test.each([
    [() => Promise.reject(new Error('hidden')), 'the headers function failed'],
    [() => ({ authorization: 'hidden\r\nx: y' }), 'must give an object of one-line'],
    [() => ({ authorization: undefined }), 'must give an object of one-line'],
    [() => new Promise(() => {}), 'no answer within 50 ms'],
  ])('headers function %# is an outage that shows no value', async (headers, message) => {
    const server = await provider();
    const outcome = await app().verifier({ url: server.url, headers, timeout: '50ms' })();
    expect(outcome).toMatch(new RegExp(`^keys_unavailable: .*${message}`));
    expect(outcome).not.toContain('hidden');
    expect(server.requests).toEqual([]);
  });
});

describeWithProgram('openssl')('proxy and ca', () => {
  const folder = join(tmpdir(), `jose-ca-${randomUUID()}`);
  let key: string, cert: string;
  afterAll(() => rmSync(folder, { recursive: true }));
  const command =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out ca.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  beforeAll(() => {
    mkdirSync(folder);
    execFileSync('openssl', command.split(' '), { cwd: folder, stdio: 'ignore' });
    [key, cert] = ['key.pem', 'ca.pem'].map((name) => readFileSync(join(folder, name), 'utf8'));
  });
  const stranger = certificateFor(EC.toPublic().toKeyObject());

  const VARIABLES = ['HTTPS_PROXY', 'HTTP_PROXY', 'NO_PROXY'].flatMap((name) => [
    name,
    name.toLowerCase(),
  ]);
  const saved = { ...process.env };
  beforeEach(() => VARIABLES.forEach((name) => delete process.env[name]));
  afterEach(() => {
    for (const name of VARIABLES) delete process.env[name];
    Object.assign(process.env, saved);
  });

  /** An https key server, and a proxy that tunnels to it and nowhere else. */
  async function network() {
    const server = createTlsServer({ key, cert }, (_, response) =>
      response.end(JSON.stringify(jwk())),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address() as any;
    const [proxy, tunnels] = [await serve(() => {}), [] as any[]];
    proxy.server.on('connect', ({ url, headers }, client) => {
      client.on('error', () => {});
      if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`)
        return client.end('HTTP/1.1 407 No\r\n\r\n');
      tunnels.push({ url, client });
      const upstream = connect(port, '127.0.0.1').on('error', () => {});
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(upstream).pipe(client);
    });
    closers.push(proxy.close, () => server.close().closeAllConnections());
    return {
      url: `https://127.0.0.1:${port}/keys`,
      proxy: proxy.url.replace('//', '//me:p%40ss@'),
      tunnels,
    };
  }

  test('a private authority is trusted where it is given, in any usual form', async () => {
    const { url } = await network();
    const { verifier } = app();
    const forms = [
      cert,
      { file: join(folder, 'ca.pem') },
      cert.replaceAll('\n', '\\n'),
      btoa(cert),
      Buffer.from(cert),
      stranger + cert,
      [stranger, cert],
    ];
    for (const ca of forms) expect(await verifier({ url, ca })()).toBe('ok');
    expect(await verifier({ url })()).toMatch(/^keys_unavailable: .*self.signed/);
    expect(await verifier({ url, ca: stranger })()).toMatch(/^keys_unavailable: .*self.signed/);
  });

  test('keys come through the proxy, whose socket ends with the source', async () => {
    const { url, proxy, tunnels } = await network();
    const source = resolveKeys({ url, proxy, ca: cert }, ServiceContext.root());
    expect((await source.getKeys()).size).toBe(1);
    expect(tunnels[0].url).toBe(new URL(url).host);
    await source.close();
    await until(() => tunnels.every(({ client }) => client.readableEnded || client.destroyed));
    const refused = await app().verifier({
      url,
      proxy: proxy.replace('p%40ss', 'hidden'),
      ca: cert,
    })();
    expect(refused).toMatch(/^keys_unavailable: .*407/);
    expect(refused).not.toContain('hidden');
  });

  test("the environment counts only with 'env', and NO_PROXY with it", async () => {
    const { url, proxy, tunnels } = await network();
    process.env.HTTPS_PROXY = proxy;
    process.env.NO_PROXY = '127.0.0.1';
    expect(await app().verifier({ url, ca: cert, proxy: 'env' })()).toBe('ok');
    delete process.env.NO_PROXY;
    expect(await app().verifier({ url, ca: cert })()).toBe('ok');
    expect(tunnels).toEqual([]);
    expect(await app().verifier({ url, ca: cert, proxy: 'env' })()).toBe('ok');
    expect(tunnels).not.toEqual([]);
  });

  // Only the choice is tested here: nothing is fetched.
  test.each([
    ['*', 'https://idp.example', false],
    ['other.example, .IDP.example', 'https://keys.idp.example', false],
    ['idp.example', 'https://notidp.example', true],
    ['idp.example:443', 'https://idp.example', false],
    ['idp.example:8443', 'https://idp.example', true],
    ['192.0.2.0/24', 'https://192.0.2.7', false],
    ['192.0.2.0/30', 'https://192.0.2.7', true],
    ['::1', 'https://[::1]:8443', false],
    [',', 'https://idp.example.', true],
  ])('with NO_PROXY=%s, %s is proxied: %s', (NO_PROXY, url, isProxied) => {
    Object.assign(process.env, { NO_PROXY, https_proxy: '127.0.0.1:1' });
    const settings = z.object(connectionOptions).parse({ proxy: 'env' });
    expect(proxyFor(new URL(url), settings)).toBe(isProxied ? 'http://127.0.0.1:1' : undefined);
  });

  test.each([
    [{ proxy: 'me:hidden@127.0.0.1:1' }, /^keys.proxy: must be an http or https URL/],
    [{ ca: 'certs/ca.pem' }, /^keys.ca\[0\]: must be certificates in PEM, or \{ file \}/],
    [{ ca: EC.toPem() }, /^keys.ca\[0\]: must be certificates/],
    [{ ca: { file: join(folder, 'none.pem') } }, /does not exist/],
    [{ ca: stranger + stranger.slice(0, 200) }, /cut off/],
    [{ ca: stranger + stranger.slice(200) }, /cut off/],
    [{ ca: stranger + stranger.replace(/\n.*\n/, '\n') }, /Certificate 2 cannot be read/],
    [{ headers: { 'x-key': undefined } }, /^keys.headers.x-key: is undefined/],
  ])('bad option %# fails at start-up', async (options, message) => {
    const error = await failure(() => app().verifier({ url: 'http://127.0.0.1:1', ...options }));
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('hidden');
  });
});
