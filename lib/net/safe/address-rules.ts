import ipaddr from 'ipaddr.js';
import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';

export interface AddressPolicy {
  readonly allowLoopback: boolean;
  readonly privateHosts: readonly string[];
  /** The hosts that no stranger chose, which a proxy may resolve itself. Default: none. */
  readonly trusts?: (hostname: string) => boolean;
}

export type AddressKind = 'public' | 'loopback' | 'private' | 'reserved';

const PRIVATE_RANGES = new Set(['private', 'uniqueLocal', 'carrierGradeNat']);
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');
const NAT64 = ipaddr.parseCIDR('64:ff9b::/96');

export function kindOfAddress(text: string): AddressKind {
  if (!ipaddr.isValid(text)) return 'reserved';
  const address = ipaddr.process(text);
  const isIpv6 = address.kind() === 'ipv6';
  // On a network with IPv6 alone, every IPv4 host is reached through this prefix.
  if (isIpv6 && address.match(NAT64)) {
    const inner = address.toByteArray().slice(12).join('.');
    return kindOfAddress(inner) === 'public' ? 'public' : 'reserved';
  }
  const range = address.range();
  if (range === 'loopback') return 'loopback';
  if (PRIVATE_RANGES.has(range)) return 'private';
  return range === 'unicast' && (!isIpv6 || address.match(GLOBAL_IPV6)) ? 'public' : 'reserved';
}

/** Refuses `hostname` if any of the addresses that it stands for is off limits. */
export function checkAddresses(
  hostname: string,
  addresses: readonly string[],
  policy: AddressPolicy,
): void {
  for (const kind of addresses.map(kindOfAddress)) {
    if (kind === 'reserved') throw unsafe(hostname, 'it has a reserved address');
    if (kind === 'loopback' && !policy.allowLoopback) {
      throw unsafe(hostname, 'it is this machine. For development, set allowLoopback');
    }
    if (kind === 'private' && !policy.privateHosts.includes(hostname)) {
      throw unsafe(hostname, 'it has a private address. If it is yours, list it in privateHosts');
    }
  }
}

/** Checks all that can be told without DNS, and gives the parsed URL. */
export function checkUrl(input: string | URL, policy: AddressPolicy): URL {
  if (!URL.canParse(String(input))) throw new JoseError('unsafe_url', 'This is not a URL.');
  const url = new URL(input);
  const { hostname, protocol } = url;
  if (url.username || url.password) throw unsafe(hostname, 'the URL holds credentials');
  if (protocol !== 'https:' && !(protocol === 'http:' && isLoopbackHost(hostname))) {
    throw unsafe(hostname, 'the URL is not https');
  }
  // A socket does not look up an IP literal, so the check at connect time never sees one.
  const literal = literalOf(hostname);
  if (literal) checkAddresses(hostname, [literal], policy);
  return url;
}

export function isLoopbackHost(hostname: string): boolean {
  return kindOfAddress(literalOf(hostname) ?? '') === 'loopback';
}

function literalOf(hostname: string): string | undefined {
  if (hostname === 'localhost') return '127.0.0.1';
  const bare = hostname.replace(/^\[|\]$/g, '');
  return ipaddr.isValid(bare) ? bare : undefined;
}

function unsafe(hostname: string, reason: string): JoseError {
  return new JoseError('unsafe_url', `Refused to contact ${quote(hostname)}: ${reason}.`);
}
