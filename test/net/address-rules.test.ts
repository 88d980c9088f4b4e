import { checkAddresses, checkUrl, kindOfAddress } from '../../lib/net/safe/address-rules.js';
import { codeOf } from '../support/helpers.js';

// Pure functions all: nothing here resolves a name or opens a socket.
const strict = { allowLoopback: false, privateHosts: [] };
const lenient = { allowLoopback: true, privateHosts: ['idp.corp.example'] };

const KINDS = {
  public: ['8.8.8.8', '172.32.0.1', '2606:4700::1111', '::ffff:8.8.8.8', '64:ff9b::808:808'],
  loopback: ['127.0.0.1', '127.255.0.9', '::1', '::ffff:127.0.0.1'],
  private: ['10.0.0.1', '172.16.0.1', '192.168.1.1', '100.64.0.1', 'fd00::1', '::ffff:a00:1'],
  reserved: [
    ...['0.0.0.0', '169.254.169.254', '192.0.2.1', '198.18.0.1', '224.0.0.1', '255.255.255.255'],
    ...['::', '::7f00:1', 'fe80::1%eth0', 'fec0::1', 'ff02::1', '2001:db8::1', '2001::1'],
    ...['2002:7f00:1::', '64:ff9b::7f00:1', '64:ff9b::a00:1', '64:ff9b:1::808:808', 'nonsense'],
  ],
};

test.each(Object.entries(KINDS).flatMap(([kind, all]) => all.map((address) => [address, kind])))(
  '%s is %s',
  (address, kind) => expect(kindOfAddress(address)).toBe(kind),
);

test.each([
  'http://host.example/',
  'http://8.8.8.8/',
  'http://127.0.0.1.host.example/',
  'http://idp.corp.example/',
  'https://user@host.example/',
  'https://:password@host.example/',
  'https://10.0.0.1/',
  'https://169.254.169.254/',
  'https://[::ffff:169.254.169.254]/',
  'https://0/',
  'file:///etc/hosts',
  'javascript:void(0)',
  'ws://localhost/',
  '/relative',
])('%s is refused whatever is allowed', async (url) => {
  expect(await codeOf(() => checkUrl(url, lenient))).toBe('unsafe_url');
});

test.each([
  'http://localhost:3000/',
  'https://LOCALHOST/',
  'http://127.0.0.1/',
  'https://[::1]/',
  'https://2130706433/',
  'https://0x7f.1/',
])('%s needs allowLoopback', async (url) => {
  expect(await codeOf(() => checkUrl(url, strict))).toBe('unsafe_url');
  expect(checkUrl(url, lenient).href).toBe(new URL(url).href);
});

test('one bad address spoils a name', async () => {
  expect(() => checkAddresses('a.example', ['8.8.8.8'], strict)).not.toThrow();
  const mixed = () => checkAddresses('a.example', ['8.8.8.8', '10.0.0.1'], lenient);
  expect(await codeOf(mixed)).toBe('unsafe_url');
});

test('privateHosts admits private addresses, but no reserved ones', async () => {
  expect(() => checkAddresses('idp.corp.example', ['10.0.0.1'], lenient)).not.toThrow();
  const linkLocal = () => checkAddresses('idp.corp.example', ['169.254.169.254'], lenient);
  expect(await codeOf(linkLocal)).toBe('unsafe_url');
});
