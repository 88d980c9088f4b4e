import { setImmediate as tick } from 'node:timers/promises';
import { JweBuilder, JweLoader, JwkSet, JwsLoader, KeySource, TenantJwtLoader } from 'nestjs-jose';
import { codeOf, newKey } from '../support/helpers.js';
import { tokenKit } from '../support/tokens.js';

const kit = tokenKit();
const token = await kit.mint();
const algorithmWith = (verify: any) => ({ name: 'ES256', keyTypes: ['EC'], sign: verify, verify });

class Replying extends KeySource {
  constructor(public reply: unknown) {
    super();
  }
  async getKeys() {
    return this.reply as JwkSet;
  }
}

describe.each<[string, unknown]>([
  ['0', 0],
  ['1', 1],
  ["''", ''],
  ["'false'", 'false'],
  ['null', null],
  ['undefined', undefined],
  ['a Buffer', Buffer.from([0])],
  ['an empty list', []],
  ['an empty object', {}],
  ['a promise of false', Promise.resolve(false)],
])('%s lets no token in as the reply of', (_name, reply: any) => {
  test('an issuer test', async () => {
    expect(await codeOf(kit.loader({ issuer: () => reply }).load(token))).toBe('wrong_issuer');
  });

  test("an algorithm's verify", async () => {
    const loader = kit.loader({ signatureAlgorithms: [algorithmWith(() => reply)] });
    expect(await codeOf(loader.load(token))).toBe('bad_signature');
  });

  test('a tenant resolver', async () => {
    const loader = new TenantJwtLoader({ tenants: () => reply, clock: kit.clock });
    expect(await codeOf(loader.load(token))).toMatch(/^(wrong_issuer|invalid_config)$/);
  });

  test('a key source, even for a cached token', async () => {
    const keys = new Replying(new JwkSet([kit.key]));
    const loader = kit.loader({ keys });
    for (let n = 0; n < 3; n++) await loader.load(token);
    keys.reply = reply;
    const pairing = {
      keyEncryptionAlgorithms: ['ECDH-ES'],
      contentEncryptionAlgorithms: ['A256GCM'],
    };
    const encrypted = await new JweBuilder({ ...pairing, keys: newKey('ES256') }).create('text');
    for (const load of [
      () => loader.load(token),
      () => kit.loader({ keys }).load(token),
      () => new JwsLoader({ keys, signatureAlgorithms: ['ES256'] }).load(token),
      () => new JweLoader({ keys, ...pairing }).load(encrypted),
    ]) {
      expect(await codeOf(load)).toBe('keys_unavailable');
    }
  });
});

test('an async test is a no, and its rejection is handled', async () => {
  let handled = 0;
  const rejecting = () => ({
    then: (_: unknown, reject: any) => reject(new Error(`${++handled}`)),
  });
  expect(await codeOf(kit.loader({ issuer: rejecting }).load(token))).toBe('wrong_issuer');
  const loader = kit.loader({ signatureAlgorithms: [algorithmWith(rejecting)] });
  expect(await codeOf(loader.load(token))).toBe('bad_signature');
  await tick();
  expect(handled).toBe(2);
});

test('in a list of keys, a source may give one key or several in place of a set', async () => {
  const key = newKey('ES256');
  const signed = await kit.builder({ keys: key }).create({});
  for (const reply of [key, [key]]) {
    const loader = kit.loader({ keys: [new Replying(reply), newKey('ES256')] });
    await expect(loader.load(signed)).resolves.toBeDefined();
  }
});
