import { Jwk, JwkSet } from 'nestjs-jose';
import { failure, newKey } from '../support/helpers.js';
import { testWithProgram } from '../support/prerequisites.js';
import { scratchFolder } from './key-files.js';

const { bytes, openssl, run, text, write } = scratchFolder();
const key = newKey('ES256');
const publicPem = key.toPublic().toPem();
const loaded = async (input: string | Buffer) => (await Jwk.from(input)).toPublic().toPem();

test.each(['\\n', '\\\\n'])('JSON with %s for its line breaks keeps its kid', async (escape) => {
  const account = { private_key_id: 'mine', private_key: key.toPem() };
  for (const json of [account, key.with({ kid: 'mine' })]) {
    const escaped = JSON.stringify(json, null, 2).replaceAll('\n', escape);
    for (const input of [`The key: ${escaped}`, btoa(escaped)]) {
      expect((await Jwk.from(input)).kid).toBe('mine');
      expect(await loaded(input)).toBe(publicPem);
    }
  }
});

test('a list of PEMs in base64', async () => {
  expect(await loaded(btoa(JSON.stringify([publicPem])))).toBe(publicPem);
});

test('DER in hex', async () => {
  const der = key.toKeyObject().export({ format: 'der', type: 'pkcs8' });
  expect(await loaded(der.toString('hex').toUpperCase())).toBe(publicPem);
});

testWithProgram('ssh-keygen')('an RFC 4716 block survives what a PEM does', async () => {
  const block = run('ssh-keygen', '-e', '-f', write('ssh', key.toPem())).toString();
  for (const gap of [' ', '', '\n    ']) {
    expect(await loaded(`The key: ${block.replaceAll('\n', gap)}`)).toBe(publicPem);
  }
  expect((await JwkSet.from(block + block)).size).toBe(2);
  expect((await failure(Jwk.from(block.slice(0, -60)))).message).toMatch(/cut off/);
});

testWithProgram('openssl')('a chain in DER gives the leaf, even after its issuer', async () => {
  write('leaf.key', key.toPem());
  write('ca.key', newKey('ES256').toPem());
  openssl('req -x509 -key ca.key -subj /CN=ca -out ca.crt');
  openssl('req -x509 -key leaf.key -subj /CN=leaf -CA ca.crt -CAkey ca.key -outform der -out leaf');
  const [leaf, ca] = [bytes('leaf'), openssl('x509 -in ca.crt -outform der')];
  const chain = await Jwk.from(Buffer.concat([ca, leaf]));
  expect(chain.toPem()).toBe(publicPem);
  expect(chain.get('x5c')).toEqual([leaf.toString('base64'), ca.toString('base64')]);
});

testWithProgram('openssl')('an RSA key of three primes is not called altered', async () => {
  openssl('genrsa -primes 3 -out three.pem 1024');
  expect((await failure(Jwk.from(text('three.pem')))).message).toMatch(/more than two primes/);
});

test('a service account whose id was blanked has no kid', async () => {
  expect((await Jwk.from({ private_key_id: '', private_key: key.toPem() })).kid).toBeUndefined();
});
