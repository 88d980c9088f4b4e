import { jest } from '@jest/globals';
import { DiscoveryError } from 'nestjs-jose/atproto';
import { SafeFetch } from '../../lib/net/safe/safe-fetch.js';
import { failure } from '../support/helpers.js';
import { ALICE, BOB, useNetwork } from './network.js';

const network = useNetwork();
const TXT = '_atproto.alice.test';
const WELL_KNOWN = 'https://alice.test/.well-known/atproto-did';
const RESOURCE = '/.well-known/oauth-protected-resource';
const SERVER = '/.well-known/oauth-authorization-server';

const discover = (identifier = ALICE.handle, options = {}) =>
  network.resolver(options).discover(identifier);

async function expectFailure(step: string, message = '', retryable = false) {
  const error = await failure(discover());
  expect(error).toBeInstanceOf(DiscoveryError);
  expect(error).toMatchObject({ code: 'discovery_failed', step, retryable });
  expect(error.message).toContain(`"${step}"`);
  expect(error.message).toContain(message);
}

test('goes from a typed handle to its authorization server', async () => {
  const { url } = network.server;
  expect(await discover(' @Alice.Test')).toEqual({
    ...ALICE,
    pds: url,
    issuer: url,
    server: expect.objectContaining({ token_endpoint: `${url}/token` }),
  });
});

describe('the handle', () => {
  test('DNS comes first; other, split and repeated records do no harm', async () => {
    network.dns.records.set(TXT, [['v=spf1'], ['did=', ALICE.did], [`did=${ALICE.did}`]]);
    network.server.on(WELL_KNOWN, { body: BOB.did });
    expect((await discover()).did).toBe(ALICE.did);
  });

  test('conflicting records fail, whatever the site says', async () => {
    network.dns.records.set(TXT, [[`did=${ALICE.did}`], [`did=${BOB.did}`]]);
    network.server.on(WELL_KNOWN, { body: ALICE.did });
    await expectFailure('handle', 'different DIDs');
  });

  test.each([[[['v=spf1']]], ['broken']])(
    'with DNS %j the site is asked, through a redirect',
    async (record: any) => {
      network.dns.records.set(TXT, record);
      network.server.on(WELL_KNOWN, {
        status: 301,
        headers: { location: 'https://www.alice.test/did' },
      });
      network.server.on('https://www.alice.test/did', { body: ` ${ALICE.did}\r\n` });
      expect((await discover()).did).toBe(ALICE.did);
    },
  );

  test.each([
    [{ status: 404 }, 'has no account', false],
    [{ body: '<html>' }, 'no DID', false],
    [{ status: 302, headers: { location: 'http://alice.test/did' } }, 'not https', false],
    [{ status: 503 }, 'status 503', true],
  ])('a site that answers %j', async (reply, message, retryable) => {
    network.dns.records.delete(TXT);
    network.server.on(WELL_KNOWN, reply);
    await expectFailure('handle', message, retryable);
  });

  test('a domain that does not exist has no account, unless DNS is broken', async () => {
    const noSuchHost = new TypeError('fetch failed', { cause: { code: 'ENOTFOUND' } });
    jest.mocked(SafeFetch.prototype.send).mockRejectedValue(noSuchHost);
    network.dns.records.delete(TXT);
    await expectFailure('handle', 'has no account');
    network.dns.records.set(TXT, 'broken');
    await expectFailure('handle', 'DNS did not answer', true);
  });

  test('handleResolver takes the place of DNS', async () => {
    network.server.on(
      'https://resolver.test/xrpc/com.atproto.identity.resolveHandle',
      ({ query }) =>
        query.get('handle') === BOB.handle ? { body: { did: BOB.did } } : { status: 400 },
    );
    const resolver = network.resolver({ handleResolver: 'https://resolver.test' });
    expect(await resolver.resolveHandle('@Bob.test')).toBe(BOB.did);
    expect(await failure(resolver.resolveHandle(ALICE.handle))).toMatchObject({ step: 'handle' });
  });

  test('is never cached', async () => {
    const resolver = network.resolver();
    await resolver.resolveHandle(ALICE.handle);
    network.publish({ ...BOB, handle: ALICE.handle });
    expect(await resolver.resolveHandle(ALICE.handle)).toBe(BOB.did);
  });
});

describe('the DID', () => {
  test('did:web is read from its host', async () => {
    const account = { did: 'did:web:carol.test', handle: 'carol.test' };
    network.dns.records.set('_atproto.carol.test', [[`did=${account.did}`]]);
    network.server.on('https://carol.test/.well-known/did.json', {
      body: network.documentOf(account),
    });
    expect(await discover('carol.test')).toMatchObject(account);
  });

  test('the first valid at:// entry is the handle', async () => {
    network.publish(ALICE, { alsoKnownAs: [7, 'https://a.test', 'at://no', 'at://Alice.test'] });
    expect((await discover()).handle).toBe(ALICE.handle);
  });

  test.each([
    [{ id: BOB.did }, 'is about'],
    [{ alsoKnownAs: ['at://bob.test', 'at://alice.test'] }, 'is "bob.test", not "alice.test"'],
    [{ alsoKnownAs: 'at://alice.test' }, 'is nothing'],
  ])('a document with %j is refused', async (changes, message) => {
    network.publish(ALICE, changes);
    await expectFailure('did', message);
  });

  test.each(['bob.test', 'nobody.test', 'a.internal'])(
    "a DID's claim to %s is dropped",
    async (claim) => {
      expect((await discover(ALICE.did)).handle).toBe(ALICE.handle);
      network.publish(ALICE, { alsoKnownAs: [`at://${claim}`] });
      expect(await discover(ALICE.did)).toMatchObject({ did: ALICE.did, handle: undefined });
    },
  );
});

describe('the PDS', () => {
  const service = (serviceEndpoint, id = '#atproto_pds', type = 'AtprotoPersonalDataServer') => ({
    id,
    type,
    serviceEndpoint,
  });

  test('is the first service with the right id and type', async () => {
    const services = [
      null,
      service('https://one.test', '#other'),
      service('https://two.test', undefined, 'Other'),
      service('https://three.test/', `${ALICE.did}#atproto_pds`),
      service('https://four.test'),
    ];
    network.publish(ALICE, { service: services });
    expect((await discover()).pds).toBe('https://three.test');
  });

  test.each([
    'https://pds.test/x',
    'https://pds.test?x',
    'https://u:p@pds.test',
    'http://pds.test',
    {},
  ])('may not be %j', async (endpoint) => {
    network.publish(ALICE, { service: [service(endpoint)] });
    await expectFailure('pds');
  });

  test('must be there', async () => {
    network.publish(ALICE, { service: [] });
    await expectFailure('pds', 'names no PDS');
  });

  test('is on loopback only with allowLoopback', async () => {
    const strict = { allowLoopback: false, plcDirectory: 'https://plc.test' };
    const error = await failure(discover(ALICE.did, strict));
    expect(error).toMatchObject({ step: 'pds', cause: { code: 'unsafe_url' } });
  });
});

describe('the metadata', () => {
  const answerWith = (members: object) =>
    network.server.on(RESOURCE, ({ origin }) => ({
      body: { resource: origin, authorization_servers: [origin], ...members },
    }));

  test('the authorization server may be another host', async () => {
    answerWith({ authorization_servers: ['https://entryway.test'] });
    expect((await discover()).server.token_endpoint).toBe('https://entryway.test/token');
  });

  test.each([
    { authorization_servers: [] },
    { authorization_servers: 'https://a.test' },
    { authorization_servers: ['https://a.test', 'https://b.test'] },
    { authorization_servers: ['https://a.test/oauth'] },
    { authorization_servers: ['http://a.test'] },
    { resource: 'https://other.test' },
  ])('a resource with %j is refused', async (members) => {
    answerWith(members);
    await expectFailure('resource_metadata');
  });

  describe.each([
    ['did', `/${ALICE.did}`],
    ['resource_metadata', RESOURCE],
    ['authorization_server', SERVER],
  ])('in the step %s', (step, path) => {
    test.each([
      [{ status: 302, headers: { location: '/elsewhere' } }, 'status 302', false],
      [{ status: 203, body: {} }, 'status 203', false],
      [{ body: '{}' }, 'not a JSON document', false],
      [{ body: [] }, 'not a JSON document', false],
      [{ status: 502 }, 'status 502', true],
    ])('the answer %j is refused', async (reply, message, retryable) => {
      network.server.on(path, reply);
      await expectFailure(step, message, retryable);
    });
  });

  test.each(
    [
      ['issuer', 'https://other.test', 'another issuer'],
      ['authorization_endpoint', undefined],
      ['token_endpoint', undefined],
      ['token_endpoint', 'http://a.test/token', 'not https'],
      ['pushed_authorization_request_endpoint', undefined],
      ['response_types_supported', ['token']],
      ['grant_types_supported', ['authorization_code']],
      ['grant_types_supported', ['refresh_token']],
      ['code_challenge_methods_supported', ['plain']],
      ['scopes_supported', 'atproto'],
      ['token_endpoint_auth_methods_supported', ['none']],
      ['token_endpoint_auth_methods_supported', ['private_key_jwt']],
      ['token_endpoint_auth_signing_alg_values_supported', ['RS256']],
      ['token_endpoint_auth_signing_alg_values_supported', ['ES256', 'none']],
      ['dpop_signing_alg_values_supported', ['RS256']],
      ['require_pushed_authorization_requests', false],
      ['authorization_response_iss_parameter_supported', undefined],
      ['client_id_metadata_document_supported', 'true'],
      ['require_request_uri_registration', false],
    ].map(([name, value, message = name]) => ({ name, value, message }) as any),
  )('a server whose $name is $value is refused', async ({ name, value, message }) => {
    network.server.metadata = { [name]: value };
    await expectFailure('authorization_server', message);
  });
});
