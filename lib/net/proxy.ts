import { BlockList, isIP } from 'node:net';
import { text } from '../common/options.js';

/** An empty URL means a direct connection. */
export interface ProxySettings {
  httpProxy: string;
  httpsProxy: string;
  noProxy: string;
}

/** The proxy that a request to this URL goes through, if any. */
export function proxyFor(url: URL, { proxy }: { proxy?: ProxySettings }): string | undefined {
  if (!proxy || proxy.noProxy.split(/[\s,]+/).some((entry) => isExempt(url, entry))) return;
  return (url.protocol === 'https:' && proxy.httpsProxy) || proxy.httpProxy || undefined;
}

/** An entry of `NO_PROXY` is `*`, an address, a range, or a domain with its subdomains. */
function isExempt(url: URL, entry: string): boolean {
  if (entry === '*') return true;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const [, network = '', bits] = /^(.+)\/(\d{1,3})$/.exec(entry) ?? [];
  if (bits) return isInRange(host, network, Number(bits));
  const [, named = entry, port] = (!isIP(entry) && /^(.+):(\d+)$/.exec(entry)) || [];
  if (port && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  const domain = named.toLowerCase().replace(/^\*?\.|^\[|\]$/g, '');
  return domain !== '' && (host === domain || host.endsWith(`.${domain}`));
}

function isInRange(host: string, network: string, bits: number): boolean {
  const version = isIP(network);
  if (!version || isIP(host) !== version || bits > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const range = new BlockList();
  range.addSubnet(network, bits, family);
  return range.check(host, family);
}

function proxyFromEnvironment(): ProxySettings {
  const read = (name: string): string =>
    (process.env[name.toLowerCase()] || process.env[name] || '').trim();
  // As curl does, this takes a bare `host:port`.
  const urlIn = (name: string): string => read(name).replace(/^(?!$|\w+:\/\/)/, 'http://');
  return {
    httpProxy: urlIn('HTTP_PROXY'),
    httpsProxy: urlIn('HTTPS_PROXY'),
    noProxy: read('NO_PROXY'),
  };
}

function isProxyUrl(url: string): boolean {
  return /^https?:\/\//i.test(url) && URL.canParse(url);
}

export const proxyOption = text.transform((value, context): ProxySettings | undefined => {
  if (value !== 'env') {
    if (!isProxyUrl(value)) context.addIssue("must be an http or https URL, or 'env'.");
    return { httpProxy: value, httpsProxy: value, noProxy: '' };
  }
  const settings = proxyFromEnvironment();
  const urls = [settings.httpProxy, settings.httpsProxy].filter((url) => url !== '');
  if (!urls.every(isProxyUrl))
    context.addIssue('HTTPS_PROXY and HTTP_PROXY must be http or https URLs.');
  return urls.length > 0 ? settings : undefined;
});
