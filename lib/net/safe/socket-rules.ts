import type { LookupAddress } from 'node:dns';
import { isIP, isIPv6, type LookupFunction } from 'node:net';
import { type Dispatcher, Pool } from 'undici';
import { JoseError } from '../../common/errors.js';
import type { HttpSettings, SocketRules } from '../http-client.js';
import { type AddressPolicy, checkAddresses } from './address-rules.js';

/** Applies the address rules to what a name stands for, at the moment that a socket is opened. */
export function socketRulesOf(
  settings: AddressPolicy & HttpSettings,
  resolve: LookupFunction,
): SocketRules {
  const lookup = guardLookup(resolve, settings);
  return {
    lookup,
    clientFactory: guardTunnels(lookup, settings),
    // Otherwise any server could have us hold a socket for ten minutes.
    keepAliveMaxTimeout: Math.ceil(settings.timeout),
  };
}

/** The socket connects to the very addresses that were checked, so DNS cannot change in between. */
function guardLookup(resolve: LookupFunction, policy: AddressPolicy): LookupFunction {
  return (hostname, options, done) => {
    resolve(hostname, { ...options, all: true }, (error, found) => {
      if (error) return done(error, []);
      const entries = found as LookupAddress[];
      try {
        const addresses = entries.map(({ address }) => address);
        checkAddresses(hostname, addresses, policy);
      } catch (refusal) {
        return done(refusal as JoseError, []);
      }
      if (options.all) done(null, entries);
      else done(null, entries[0]?.address ?? '', entries[0]?.family);
    });
  };
}

/**
 * Keeps the address rules in force behind a proxy, which would otherwise resolve names unchecked.
 * `lookUp` applies them. A host that is not trusted is asked for by the very address that was
 * checked. A trusted one is asked for by name, which proxies filter on, and need not resolve here.
 */
function guardTunnels(
  lookUp: LookupFunction,
  { trusts }: AddressPolicy,
): SocketRules['clientFactory'] {
  async function hostFor(hostname: string): Promise<string> {
    // `checkUrl` has judged the literals.
    if (hostname.startsWith('[') || isIP(hostname)) return hostname;
    try {
      const address = await addressOf(hostname, lookUp);
      if (trusts?.(hostname)) return hostname;
      return isIPv6(address) ? `[${address}]` : address;
    } catch (error) {
      if (error instanceof JoseError || !trusts?.(hostname)) throw error;
      return hostname;
    }
  }

  return (proxy, poolOptions) => {
    const pool = new Pool(proxy, poolOptions);
    const connect = pool.connect.bind(pool);
    return Object.assign(pool, {
      async connect(request: Dispatcher.ConnectOptions): Promise<Dispatcher.ConnectData> {
        const portAt = request.path.lastIndexOf(':');
        const path = (await hostFor(request.path.slice(0, portAt))) + request.path.slice(portAt);
        const headers = { ...(request.headers as Record<string, string>), host: path };
        return connect({ ...request, path, headers });
      },
    });
  };
}

/** IPv4 if there is a choice, since nothing tells whether the proxy has IPv6. */
function addressOf(hostname: string, lookUp: LookupFunction): Promise<string> {
  return new Promise((resolve, reject) => {
    lookUp(hostname, { all: true }, (error, found) => {
      const entries = found as LookupAddress[];
      const entry = entries.find(({ family }) => family === 4) ?? entries[0];
      if (entry) resolve(entry.address);
      else reject(error ?? new Error('The name has no address.'));
    });
  });
}
