import { generateKeyPairSync, sign } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Controller, Get } from '@nestjs/common';
import { metrics } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import express from 'express';
import {
  Authenticate,
  externalKey,
  FileStore,
  JoseError,
  JoseModule,
  JoseRegistry,
  JwkSet,
  JwtBuilder,
  Store,
} from 'nestjs-jose';
import { JoseStrategy } from 'nestjs-jose/passport';
import passport from 'passport';
import { bearer, call, compile, startApp } from '../support/app.js';
import { codeOf, failure, newKey, serve, TestClock } from '../support/helpers.js';
import { tokenKit } from '../support/tokens.js';

function sdk() {
  const exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const reader = new PeriodicExportingMetricReader({ exporter, exportIntervalMillis: 3_600_000 });
  const meterProvider = new MeterProvider({ readers: [reader] });
  const spans = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(spans)],
  });
  /** For each metric, the value or count of each series, by its labels' values. */
  async function collect() {
    exporter.reset();
    await reader.forceFlush();
    const all: any[] = exporter
      .getMetrics()
      .flatMap((each) => each.scopeMetrics.flatMap((scope) => scope.metrics));
    const series = ({ attributes, value }) => [
      Object.values(attributes).join(' '),
      value.count ?? value,
    ];
    return Object.fromEntries(
      all.map(({ descriptor, dataPoints }) => [
        descriptor.name,
        Object.fromEntries(dataPoints.map(series)),
      ]),
    );
  }
  return { meterProvider, tracerProvider, spans, collect };
}

@Controller()
class Routes {
  @Get('any') @Authenticate(['access', 'partner']) any() {}
  @Get('admin') @Authenticate('access', { roles: 'admin' }) admin() {}
}

class BreakableStore extends FileStore {
  isDown = false;
  async get(key: string) {
    if (this.isDown) throw new JoseError('store_unavailable', 'Down.');
    return super.get(key);
  }
}

describe('an app with telemetry', () => {
  const { meterProvider, tracerProvider, spans, collect } = sdk();
  const folder = mkdtempSync(join(tmpdir(), 'telemetry-'));
  const store = new BreakableStore(folder);
  const clock = new TestClock();
  let seen: any;
  let injectedStore: unknown;

  beforeAll(async () => {
    const partnerKey = newKey('ES256', { kid: 'SECRET-kid' });
    const partner = await serve((request, response) =>
      request.url === '/keys'
        ? response.end(JSON.stringify(new JwkSet([partnerKey]).toPublic()))
        : response.writeHead(500).end(),
    );
    const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const partnerClaims = { issuer: 'https://partner.example', audience: 'web' };
    const root = JoseModule.forRoot({
      store,
      clock,
      storeSecret: 's'.repeat(32),
      keySets: {
        own: { rotate: { algorithm: 'ES256', every: '30d' } },
        partner: { url: `${partner.url}/keys` },
        broken: { url: `${partner.url}/broken` },
        kms: externalKey({
          publicKey,
          algorithm: 'ES256',
          sign: (input) => sign('sha256', input, privateKey),
        }),
      },
      jwt: {
        builders: {
          access: {
            keys: 'own',
            algorithm: 'ES256',
            issuer: 'https://api.example',
            audience: 'web',
          },
        },
        loaders: {
          access: { fromBuilder: 'access', revocation: true },
          partner: { ...partnerClaims, keys: 'partner', signatureAlgorithms: ['ES256'] },
        },
      },
      sessions: { web: { builder: 'access' } },
      telemetry: { meterProvider, tracerProvider },
    });
    const { app, call, close } = await startApp({ imports: [root], controllers: [Routes] });
    const registry = app.get(JoseRegistry);
    const sessions = registry.sessions('web');
    injectedStore = app.get(Store);
    const { accessToken, refreshToken } = await sessions.start({ sub: 'SECRET-user' });
    const foreign = (issuer: string) =>
      new JwtBuilder({ ...partnerClaims, issuer, keys: partnerKey, algorithm: 'ES256' }).create({
        sub: 'SECRET-user',
      });

    for (let time = 0; time < 4; time++) await call('/any', bearer(accessToken));
    await call('/admin', bearer(accessToken));
    await call('/any');
    await call('/any', bearer(await foreign(partnerClaims.issuer)));
    for (let at = 0; at < 3; at++)
      await call('/any', bearer(await foreign(`https://SECRET-${at}.example`)));
    store.isDown = true;
    await call('/any', bearer(accessToken));
    store.isDown = false;
    expect(await codeOf(registry.keySet('broken').getKeys())).toBe('keys_unavailable');

    await sessions.refresh((await sessions.refresh(refreshToken)).refreshToken);
    clock.advance(60);
    await failure(sessions.refresh(refreshToken));
    seen = await collect();
    await Promise.all([close(), partner.close()]);
  });
  afterAll(async () => {
    await Promise.all([meterProvider.shutdown(), tracerProvider.shutdown()]);
    rmSync(folder, { recursive: true });
  });

  test('times each decision by loader, result and code', () => {
    expect(seen['jose.authentication.duration']).toEqual({
      'access success': 5,
      'partner success': 1,
      none: 1,
      'failure wrong_issuer': 3,
      'access failure store_unavailable': 1,
    });
    expect(seen['jose.authorization.refusals']).toEqual({ 'access missing_role': 1 });
  });

  test('counts cache hits', () => {
    const { 'access hit': hits, 'access miss': misses } = seen['jose.token_cache.lookups'];
    expect([hits > 0, misses > 0, hits + misses]).toEqual([true, true, 6]);
  });

  test('shows the state of each key set', () => {
    expect(seen['jose.key_set.fresh']).toMatchObject({ own: 1, partner: 1, kms: 1, broken: 0 });
    expect(seen['jose.key_set.time_to_rotation'].own / 86_400).toBeCloseTo(30, 1);
    expect(Object.keys(seen['jose.key_fetch.duration']).sort()).toEqual([
      'broken keys_unavailable',
      'partner',
    ]);
  });

  test('times the store, which is still the app’s own', () => {
    expect(Object.keys(seen['jose.store.duration'])).toEqual(
      expect.arrayContaining(['get', 'add', 'compareAndSet', 'get store_unavailable']),
    );
    expect(injectedStore).toBeInstanceOf(BreakableStore);
  });

  test('counts sessions', () => {
    expect(['started', 'refreshed', 'ended'].map((each) => seen[`jose.sessions.${each}`])).toEqual([
      { web: 1 },
      { web: 2 },
      { 'web reuse': 1 },
    ]);
  });

  test('has a span for each call that leaves the process', () => {
    const names = spans
      .getFinishedSpans()
      .map(({ name, status }) => `${name} ${status.code === 2 ? 'failed' : 'done'}`);
    expect(names).toEqual(
      expect.arrayContaining([
        'jose fetch keys done',
        'jose fetch keys failed',
        'jose sign done',
        'jose store get done',
        'jose store get failed',
      ]),
    );
  });

  test('reports nothing from a token', () => {
    const spanData = spans
      .getFinishedSpans()
      .map(({ name, attributes, events, status }) => [name, attributes, events, status]);
    expect(JSON.stringify([seen, spanData])).not.toContain('SECRET');
  });
});

test.each([
  [true, ['jose.store.duration']],
  [false, []],
  [undefined, []],
])('telemetry: %p reports %p to the global provider', async (telemetry, expected) => {
  const { meterProvider, collect } = sdk();
  metrics.setGlobalMeterProvider(meterProvider);
  const { module } = await compile({ imports: [JoseModule.forRoot({ telemetry })] });
  await module.get(Store).get('key');
  const names = Object.keys(await collect());
  metrics.disable();
  await meterProvider.shutdown();
  expect(names).toEqual(expected);
});

test('a wrong option is named', async () => {
  const root = JoseModule.forRoot({ telemetry: { meterProvider: {} as any } });
  expect((await failure(compile({ imports: [root] }))).message).toMatch(
    /^telemetry.meterProvider: must be/,
  );
});

test('a list of Passport strategies counts only the refusal that is final', async () => {
  const { meterProvider, collect } = sdk();
  const { clock, loaderOptions, mint } = tokenKit();
  const loaders = {
    partners: { ...loaderOptions, issuer: 'https://partners.test' },
    staff: loaderOptions,
  };
  const root = JoseModule.forRoot({ clock, jwt: { loaders }, telemetry: { meterProvider } });
  const { app, close } = await startApp({ imports: [root] });
  const authenticator = new passport.Passport();
  for (const name of Object.keys(loaders)) {
    const loader = app.get(JoseRegistry).jwtLoader(name);
    authenticator.use(name, new JoseStrategy({ loader }, (claims, done) => done(null, claims)));
  }
  const guard = authenticator.authenticate(['partners', 'staff'], { session: false });
  const api = await serve(express().get('/', guard, (_request, response) => response.json({})));

  const good = await call(api.url, '/', bearer(await mint()));
  const expired = await call(api.url, '/', bearer(await mint({ exp: 1 })));
  const seen = await collect();
  await Promise.all([close(), api.close()]);

  expect([good.status, expired.status]).toEqual([200, 401]);
  expect(seen['jose.authentication.duration']).toEqual({
    'staff success': 1,
    'staff failure expired': 1,
  });
});
