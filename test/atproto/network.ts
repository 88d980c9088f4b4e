import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { jest } from '@jest/globals';
import { AtprotoClient, AtprotoResolver } from 'nestjs-jose/atproto';
import { SafeFetch } from '../../lib/net/safe/safe-fetch.js';
import { STORE_SECRET, useMockServer } from '../oauth/setup.js';

export const ALICE = { did: `did:plc:${'a'.repeat(24)}`, handle: 'alice.test' };
export const BOB = { did: `did:plc:${'b'.repeat(24)}`, handle: 'bob.test' };

const [SERVER_FAILURE, NO_SUCH_NAME] = [2, 3];

/** Answers TXT queries on loopback. A record is a list of its strings. */
async function startDns() {
  const records = new Map<string, string[][] | 'broken'>();
  const socket = createSocket('udp4', (query, { port, address }) => {
    const labels: string[] = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1) {
      labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    }
    const found = records.get(labels.join('.').toLowerCase());
    const answers = (Array.isArray(found) ? found : []).map((strings) => {
      const data = Buffer.concat(
        strings.map((text) => Buffer.from([text.length, ...Buffer.from(text)])),
      );
      return Buffer.from([0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 0, 0, data.length, ...data]);
    });
    const code = found === undefined ? NO_SUCH_NAME : found === 'broken' ? SERVER_FAILURE : 0;
    const header = [query[0], query[1], 0x81, 0x80 | code, 0, 1, 0, answers.length, 0, 0, 0, 0];
    const reply = Buffer.concat([Buffer.from(header), query.subarray(12, at + 5), ...answers]);
    socket.send(reply, port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  return { records, address: `127.0.0.1:${socket.address().port}`, close: () => socket.close() };
}

/**
 * A small AT Protocol network for each test. One mock server plays every host: whatever URL passes
 * the address rules is sent there, so that no made-up name reaches DNS.
 */
export function useNetwork() {
  const world = useMockServer();
  const { send } = SafeFetch.prototype;
  const network = {
    world,
    dns: undefined as unknown as Awaited<ReturnType<typeof startDns>>,
    get server() {
      return world.server;
    },
    get lookUp() {
      return {
        allowLoopback: true,
        plcDirectory: world.server.url,
        dnsServers: [network.dns.address],
      };
    },
    resolver: (options: object = {}) =>
      new AtprotoResolver({ ...network.lookUp, clock: world.clock, ...options }),
    client: (options: object = {}) =>
      new AtprotoClient({
        ...network.lookUp,
        redirectUri: 'http://127.0.0.1:3000/callback',
        store: world.store,
        storeSecret: STORE_SECRET,
        clock: world.clock,
        ...options,
      }),
    documentOf: ({ did, handle }, pds = world.server.url) => ({
      id: did,
      alsoKnownAs: [`at://${handle}`],
      service: [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: pds }],
    }),
    /** Publishes an account. `changes` go into its DID document. */
    publish(account = ALICE, changes = {}, pds?: string) {
      network.dns.records.set(`_atproto.${account.handle}`, [[`did=${account.did}`]]);
      world.server.on(`/${account.did}`, {
        headers: { 'content-type': 'application/did+ld+json; charset=utf-8' },
        body: { ...network.documentOf(account, pds), ...changes },
      });
    },
    async logIn(client: AtprotoClient = network.client(), identifier = ALICE.handle) {
      const { url, cookie } = await client.authorize(identifier);
      return (await client.callback(world.server.consent(url), cookie)).session;
    },
  };

  beforeEach(async () => {
    network.dns = await startDns();
    jest.spyOn(SafeFetch.prototype, 'send').mockImplementation(function (
      this: SafeFetch,
      url,
      request,
    ) {
      const headers = { ...request.headers, 'x-origin': url.origin };
      const local = new URL(world.server.url + url.pathname + url.search);
      return send.call(this, local, { ...request, headers });
    });
    world.server.tokenMembers = { sub: ALICE.did };
    world.server.on('/.well-known/oauth-protected-resource', ({ origin }) => ({
      body: { resource: origin, authorization_servers: [origin] },
    }));
    network.publish(ALICE);
    network.publish(BOB);
  });
  afterEach(() => network.dns.close());
  return network;
}
