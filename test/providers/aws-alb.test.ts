import { randomUUID } from 'node:crypto';
import { awsAlb, JoseEvents, type Jwk, JwtBuilder, JwtLoader, type KeySource } from 'nestjs-jose';
import { createEnvironment } from '../../lib/context/environment.js';
import { resolveKeys } from '../../lib/keys/sources/resolve-keys.js';
import { ServiceContext } from '../../lib/context/service-context.js';
import { b64, codeOf, failure, newKey, serve, TestClock, until } from '../support/helpers.js';
import { signText } from '../support/tokens.js';
import { closing, guarded, seconds } from './support.js';

const albArn = 'arn:aws:elasticloadbalancing:eu-west-1:123456789012:loadbalancer/app/web/50dc6c49';
const issuer = 'https://idp.example';
const albKey = () => newKey('ES256', { kid: randomUUID() });
const key = albKey();

/** One PEM a path, and 403 for any other, as S3 answers. */
async function keyServer() {
  const state = {
    published: new Map([[key.kid, key.toPublic().toPem()]]),
    paths: [] as string[],
    outage: undefined as ((response) => unknown) | undefined,
  };
  const { url } = await closing(
    serve((request, response) => {
      state.paths.push(request.url!);
      if (state.outage) return void state.outage(response);
      const pem = state.published.get(request.url!.replace('/keys/', ''));
      response.writeHead(pem ? 200 : 403, { 'cache-control': 'max-age=600' }).end(pem);
    }),
  );
  return Object.assign(state, { keys: { urlTemplate: `${url}/keys/{kid}` } });
}

describe('awsAlb', () => {
  const pad = (part: string) => part.padEnd(Math.ceil(part.length / 4) * 4, '=');
  const inHeader = (token: string) => ({ 'x-amzn-oidc-data': token });

  async function mint(header = {}, claims = {}, signer: Jwk = key) {
    const usual = {
      alg: 'ES256',
      kid: key.kid,
      signer: albArn,
      iss: issuer,
      client: 'web',
      exp: seconds() + 120,
    };
    const input = [
      { ...usual, ...header },
      { sub: 'u1', ...claims },
    ]
      .map(b64)
      .map(pad)
      .join('.');
    return `${await signText(input, signer, 'ES256')}==`;
  }

  async function start(options = {}) {
    const server = await keyServer();
    const app = await guarded(awsAlb({ albArn, keys: server.keys, ...options }));
    return { server, app, verdict: (token) => app.verdict(token, '/me', inHeader) };
  }

  test('takes tokens with any padding from its own header, for one fetch', async () => {
    const { app, server, verdict } = await start();
    for (const fill of ['', 'a', 'aa']) expect(await verdict(mint({ fill }, { fill }))).toBe('ok');
    expect(await verdict(mint({}, { iss: issuer, exp: seconds() + 120 }))).toBe('ok');
    expect(server.paths).toEqual([`/keys/${key.kid}`]);
    expect(await app.verdict(mint())).toBe('missing_token');
    expect(await verdict(mint({}, {}, albKey()))).toBe('bad_signature');
  });

  test("refuses another customer's balancer, though its key is genuine", async () => {
    const { verdict } = await start();
    expect(await verdict(mint({ signer: albArn.replace('1234', '9999') }))).toBe('invalid_header');
    expect(await verdict(mint({ signer: undefined }, { signer: albArn }))).toBe('invalid_header');
  });

  test('pins the client and the issuer when they are given', async () => {
    const { verdict } = await start({ clientId: 'web', issuer });
    expect(await verdict(mint())).toBe('ok');
    expect(await verdict(mint({ client: 'other' }))).toBe('invalid_header');
    expect(await verdict(mint({ client: undefined }))).toBe('invalid_header');
    expect(await verdict(mint({ iss: 'https://other.example' }, { iss: issuer }))).toBe(
      'wrong_issuer',
    );
    expect(await verdict(mint({ iss: undefined }))).toBe('wrong_issuer');
  });

  test('needs an expiry, and honours it in either place', async () => {
    const { verdict } = await start({ clockTolerance: '5m' });
    expect(await verdict(mint({ exp: seconds() - 60 }))).toBe('ok');
    expect(await verdict(mint({ exp: seconds() - 600 }))).toBe('expired');
    expect(await verdict(mint({}, { exp: seconds() - 600 }))).toBe('expired');
    expect(await verdict(mint({ exp: undefined }, { exp: seconds() + 60 }))).toBe('ok');
    expect(await verdict(mint({ exp: undefined }))).toBe('missing_claim');
  });

  test('answers 401 for a key that does not exist, and 503 in an outage', async () => {
    const { app, server } = await start();
    expect((await app.call('/me', inHeader(await mint({ kid: randomUUID() })))).status).toBe(401);
    server.outage = (response) => response.writeHead(500).end();
    expect((await app.call('/me', inHeader(await mint()))).status).toBe(503);
  });
});

describe('keys by urlTemplate', () => {
  async function start(options = {}) {
    const [server, clock, logs, events] = [
      await keyServer(),
      new TestClock(),
      [] as string[],
      new JoseEvents(),
    ];
    const environment = createEnvironment({
      clock,
      events,
      logger: { warn: (line) => logs.push(line) } as any,
    });
    const source: KeySource = resolveKeys(
      { ...server.keys, ...options },
      ServiceContext.root(environment),
    );
    await closing(Promise.resolve(source));
    return { server, clock, logs, events, source };
  }
  const flood = (source: KeySource) =>
    Promise.all(Array.from({ length: 200 }, () => codeOf(source.getKeys(randomUUID()))));

  test('a kid that could change the URL is never fetched', async () => {
    const { server, source } = await start();
    for (const kid of [
      undefined,
      '',
      '.',
      '..',
      '../a',
      'a/b',
      'a\\b',
      '%2e',
      'a?b',
      'a#b',
      'a@b',
      '$&',
      'a\n',
      'é',
      'a'.repeat(129),
    ]) {
      expect(await codeOf(source.getKeys(kid))).toBe('unknown_key');
    }
    expect(server.paths).toEqual([]);
  });

  test('concurrent callers share a fetch, and a miss is remembered for the cooldown', async () => {
    const { server, source, clock } = await start();
    const sets = await Promise.all(Array.from({ length: 50 }, () => source.getKeys(key.kid)));
    expect(new Set(sets).size).toBe(1);
    expect(await codeOf(source.getKeys('next'))).toBe('unknown_key');
    server.published.set('next', albKey().toPublic().toPem());
    expect(await codeOf(source.getKeys('next'))).toBe('unknown_key');
    expect(server.paths).toHaveLength(2);
    clock.advance(5);
    expect((await source.getKeys('next')).has('next')).toBe(true);
  });

  test('a flood costs five fetches a cooldown, while a known key serves and is refreshed', async () => {
    const { server, source, clock, events } = await start({ maxStale: 0 });
    const known = await source.getKeys(key.kid);
    clock.advance(5);
    const codes = await flood(source);
    expect(codes.filter((code) => code === 'unknown_key')).toHaveLength(5);
    expect(codes.filter((code) => code === 'keys_unavailable')).toHaveLength(195);
    await flood(source);
    expect(await source.getKeys(key.kid)).toBe(known);
    expect(server.paths).toHaveLength(6);

    const fetched: unknown[] = [];
    events.on('keysFetched', ({ kids }) => fetched.push(...kids));
    clock.advance(600);
    await flood(source);
    expect(await source.getKeys(key.kid)).toBe(known);
    expect(server.paths).toHaveLength(12);
    expect(fetched).toEqual([key.kid]);
    expect(source.health()).toEqual({ status: 'up', state: 'fresh' });
  });

  test('keeps at most a thousand keys, and drops the least used', async () => {
    const { server, source } = await start({ cooldown: 0 });
    const pem = key.toPublic().toPem();
    server.outage = (response) => response.end(pem);
    for (let at = 0; at <= 1000; at++) {
      await source.getKeys(`kid-${at}`);
      await source.getKeys('kid-0');
    }
    expect(source.peekKeys('kid-0')).toBeDefined();
    expect(source.peekKeys('kid-1')).toBeUndefined();
    expect(source.peekKeys('kid-2')).toBeDefined();
  }, 120_000);

  test.each([
    ['a 500', (response) => response.writeHead(500).end()],
    ['a 429', (response) => response.writeHead(429).end()],
    [
      'a redirect',
      (response) => response.writeHead(302, { location: 'http://127.0.0.1:1/elsewhere' }).end(),
    ],
    ['a dropped connection', (response) => response.destroy()],
    ['HTML', (response) => response.end('<h1>Back soon</h1>')],
    ['a private key', (response) => response.end(key.toPem())],
  ])('%s is an outage: known keys serve until maxStale, and it recovers', async (_name, outage) => {
    const { server, source, clock, logs } = await start({ maxStale: '1h' });
    expect(source.health().state).toBe('idle');
    const known = await source.getKeys(key.kid);
    server.outage = outage;
    clock.advance(601);
    expect(await source.getKeys(key.kid)).toBe(known);
    await until(() => source.health().state === 'stale');
    for (let count = 0; count < 20; count++) expect(await source.getKeys(key.kid)).toBe(known);
    expect(server.paths).toHaveLength(2);
    expect(await codeOf(source.getKeys('new'))).toBe('keys_unavailable');

    clock.advance(3600);
    expect(await codeOf(source.getKeys(key.kid))).toBe('keys_unavailable');
    expect(source.health()).toMatchObject({ status: 'down', state: 'unavailable' });
    expect(logs).toEqual([expect.stringContaining('/keys/{kid}: No keys from')]);
    server.outage = undefined;
    clock.advance(5);
    expect(await source.getKeys(key.kid)).toBe(known);
    expect(source.health().state).toBe('fresh');
  });

  test('a server that hangs holds up no known key, and closing ends the fetch', async () => {
    const { server, source, clock, logs } = await start({ timeout: '1h' });
    const known = await source.getKeys(key.kid);
    server.outage = () => {};
    clock.advance(3600);
    expect(await source.getKeys(key.kid)).toBe(known);
    const waiting = codeOf(source.getKeys('new'));
    await source.close();
    expect(await waiting).toBe('keys_unavailable');
    expect(logs).toEqual([]);
  });

  test('a withdrawn key stops serving', async () => {
    const { server, source, clock } = await start();
    await source.getKeys(key.kid);
    server.published.clear();
    clock.advance(601);
    await until(() => !source.peekKeys(key.kid));
    expect(await codeOf(source.getKeys(key.kid))).toBe('unknown_key');
  });

  test('a template that lets the kid pick anything but a path segment fails at start-up', async () => {
    const options = { signatureAlgorithms: ['ES256'], issuer: null, audience: null };
    for (const rest of [
      '{kid}.example/',
      'a.example/',
      'a.example/%{kid}',
      'a.example/?k=/{kid}',
      'a.example/{kid}/{kid}',
    ]) {
      const error = await failure(
        () => new JwtLoader({ ...options, keys: { urlTemplate: `https://${rest}` } }),
      );
      expect(error.message).toContain('keys.urlTemplate: must be an https URL');
    }
    const keys = { urlTemplate: 'http://127.0.0.1:1/{kid}' };
    expect(
      await codeOf(() => new JwtLoader({ ...options, keys, signatureAlgorithms: ['HS256'] })),
    ).toBe('invalid_config');
    expect(await codeOf(() => new JwtBuilder({ keys, algorithm: 'ES256' }))).toBe('invalid_config');
  });
});
