// Keys, tokens and clients in a script that has no Nest.
import { deepEqual, equal, ok, rejects } from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import {
  analyzeKey,
  checkers,
  generateKey,
  JoseError,
  JweBuilder,
  JweLoader,
  Jwk,
  JwkSet,
  JwsBuilder,
  JwsLoader,
  JwtBuilder,
  JwtLoader,
  KeySource,
  NestedTokenBuilder,
  NestedTokenLoader,
  oidc,
  TenantJwtLoader,
} from 'nestjs-jose';
import { AtprotoResolver, DiscoveryError } from 'nestjs-jose/atproto';
import { experimental } from 'nestjs-jose/experimental';
import { OAuthClient } from 'nestjs-jose/oauth';
import { RedisStore } from 'nestjs-jose/redis';
import { TestIssuer } from 'nestjs-jose/testing';
import { SECRET } from './helpers.js';

const signing = await generateKey({ algorithm: 'ES256', kid: 'signing' });
const sealing = await generateKey({ algorithm: 'ECDH-ES+A256KW' });
const decode = (bytes: Uint8Array) => new TextDecoder().decode(bytes);
const hasCode = (code: string) => (error: unknown) =>
  error instanceof JoseError && error.code === code;

test('a key survives PEM, is found in a set, and is analyzed', async () => {
  equal(await (await Jwk.from(signing.toPem())).thumbprint(), await signing.thumbprint());
  const set = new JwkSet([sealing, signing]).toPublic();
  equal(set.select('sig', 'ES256')?.kid, 'signing');
  equal(set.get('signing')?.isPrivate, false);
  const findings = await analyzeKey({ kty: 'oct', k: 'c2hvcnQ' });
  ok(findings.some(({ code, severity }) => code === 'short_secret' && severity === 'high'));
});

test("a JWT is checked by the user's key source, checkers and clock", async () => {
  class OwnKeys extends KeySource {
    async getKeys() {
      return new JwkSet([signing.toPublic()]);
    }
  }
  let now = Date.now();
  const shared = { issuer: 'me', audience: 'you', clock: { now: () => now } };
  const builder = new JwtBuilder({ ...shared, keys: signing, algorithm: 'ES256', expiresIn: '5m' });
  const loader = new JwtLoader({
    ...shared,
    keys: new OwnKeys(),
    signatureAlgorithms: ['ES256'],
    claimCheckers: [checkers.oneOf('plan', ['pro'])],
  });
  const token = await builder.create({ plan: 'pro' });
  const plan: string = (await loader.load<{ plan: string }>(token)).claims.plan;
  equal(plan, 'pro');
  await rejects(loader.load(await builder.create({ plan: 'free' })), hasCode('invalid_claim'));
  const foreign = await builder.create({ plan: 'pro' }, { audience: 'them' });
  await rejects(loader.load(foreign), hasCode('wrong_audience'));
  now += 6 * 60_000;
  await rejects(loader.load(token), hasCode('expired'));
});

test('JWS, JWE and nested tokens give their payload back', async () => {
  const signed = { signatureAlgorithms: ['ES256', experimental('ES256K')] };
  const keys = await generateKey({ type: 'EC', curve: 'secp256k1' });
  const jws = await new JwsBuilder({ signatureAlgorithms: [experimental('ES256K')], keys }).create(
    'signed',
  );
  equal(decode((await new JwsLoader({ ...signed, keys }).load(jws)).payload), 'signed');

  const sealed = {
    keyEncryptionAlgorithms: ['ECDH-ES+A256KW'],
    contentEncryptionAlgorithms: ['A256GCM'],
  };
  const jwe = await new JweBuilder({ ...sealed, keys: sealing.toPublic() }).create('sealed');
  equal(decode((await new JweLoader({ ...sealed, keys: sealing }).load(jwe)).payload), 'sealed');

  const both = { ...signed, ...sealed, signatureKeys: signing, encryptionKeys: sealing };
  const nested = await new NestedTokenBuilder(both).create('both');
  const loaded = await new NestedTokenLoader(both).load(nested);
  deepEqual([decode(loaded.payload), loaded.jwe.protectedHeader.enc], ['both', 'A256GCM']);
});

test("a tenant's keys are discovered, and a stranger is refused", async (t) => {
  const tenant = await TestIssuer.start({ audience: 'api' });
  t.after(() => tenant.close());
  const loader = new TenantJwtLoader({
    tenants: (issuer: string) =>
      issuer === tenant.issuer ? oidc({ issuer, audience: 'api' }) : undefined,
  });
  equal((await loader.load(await tenant.mint({ sub: 'ann' }))).claims.sub, 'ann');
  await rejects(loader.load(await tenant.mint({ iss: 'stranger' })), hasCode('wrong_issuer'));
});

test('an OAuth client gets a token once, and calls an API with it', async (t) => {
  const grants: (string | null)[] = [];
  const server = createServer(async (request, response) => {
    const reply = (json: object) =>
      response.setHeader('content-type', 'application/json').end(JSON.stringify(json));
    if (request.url === '/invoices') return reply({ got: request.headers.authorization });
    if (request.url !== '/token') return reply({ issuer, token_endpoint: `${issuer}/token` });
    grants.push(new URLSearchParams(await text(request)).get('grant_type'));
    reply({ access_token: 'granted', token_type: 'Bearer', expires_in: 3600 });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const issuer: string = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const client = new OAuthClient({
    issuer,
    resource: issuer,
    clientId: 'shop',
    clientSecret: SECRET,
    allowLoopback: true,
    par: false,
    dpop: false,
  });
  await client.clientCredentials({ scope: 'invoices' });
  const session = await client.clientCredentials({ scope: 'invoices' });
  deepEqual(await (await session.fetch('/invoices')).json(), { got: 'Bearer granted' });
  deepEqual(grants, ['client_credentials']);
});

test('AT Protocol names the step at which discovery failed', async () => {
  await rejects(
    new AtprotoResolver().discover('not a handle'),
    (error) => error instanceof DiscoveryError && error.step === 'identifier' && !error.retryable,
  );
});

test('a Redis store needs only `call` of its client', async () => {
  const call = async (_command: string, key: string | number) =>
    key === 'app:color' ? 'green' : null;
  const store = new RedisStore({ call }, { prefix: 'app:' });
  deepEqual([await store.get('color'), await store.get('size')], ['green', undefined]);
});
