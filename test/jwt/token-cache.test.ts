import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { checkers, Jwk, JwkSet, JwtLoader, KeySource, MemoryStore, Revocations } from 'nestjs-jose';
import { KEY_ENCRYPTION } from '../../lib/tokens/jwe/algorithms.js';
import { SIGNATURE_ALGORITHMS } from '../../lib/tokens/jws/algorithms.js';
import { codeOf, newKey } from '../support/helpers.js';
import { ISSUER, tokenKit } from '../support/tokens.js';

function countingAlgorithm() {
  const base = SIGNATURE_ALGORITHMS.builtIn.get('HS256')!;
  const algorithm = {
    ...base,
    calls: 0,
    verify: (...input: [any, any, any]) => (algorithm.calls++, base.verify(...input)),
  };
  return algorithm;
}

test.each([
  [undefined, 2],
  [false, 10],
])('with cache %s, ten loads check the signature %i times', async (cache, calls) => {
  const kit = tokenKit('HS256');
  const algorithm = countingAlgorithm();
  const loader = kit.loader({ signatureAlgorithms: [algorithm], cache });
  const token = await kit.mint();
  for (let round = 0; round < 10; round++) await loader.load(token);
  expect(algorithm.calls).toBe(calls);
});

test('a returning encrypted token is not decrypted again, until its key is withdrawn', async () => {
  const kit = tokenKit('HS256');
  const dir = KEY_ENCRYPTION.builtIn.get('dir')!;
  let calls = 0;
  const engine = { ...dir.engine, decrypt: (input: any) => (calls++, dir.engine.decrypt(input)) };
  let secrets = new JwkSet([newSecret('e')]);
  const keys = sourceOf(() => secrets);
  const builder = kit.builder({
    encryption: {
      keys,
      keyEncryptionAlgorithm: { ...dir, engine },
      contentEncryptionAlgorithm: 'A256GCM',
    },
  });
  const [loader, token] = [new JwtLoader({ fromBuilder: builder }), await builder.create({})];
  for (let round = 0; round < 10; round++) await loader.load(token);
  expect(calls).toBe(2);
  secrets = new JwkSet([newSecret('e')]);
  expect(await codeOf(loader.load(token))).toBe('decryption_failed');
});

test('holds no more than its bytes', async () => {
  const kit = tokenKit('HS256');
  const algorithm = countingAlgorithm();
  const loader = kit.loader({ signatureAlgorithms: [algorithm], cache: { maxBytes: 10_000 } });
  const tokens = await Promise.all(Array.from({ length: 50 }, (_, n) => kit.mint({ n })));
  for (const token of [...tokens, ...tokens]) await loader.load(token);
  algorithm.calls = 0;
  for (const token of tokens.reverse()) await loader.load(token);
  expect(algorithm.calls).toBeGreaterThan(35);
  expect(algorithm.calls).toBeLessThan(50);
});

test("another payload under a cached token's signature is refused", async () => {
  const kit = tokenKit('HS256');
  const loader = kit.loader();
  const token = await kit.mint();
  for (let round = 0; round < 3; round++) await loader.load(token);
  const forged = (await kit.mint({ sub: 'u2' })).replace(/[^.]+$/, token.split('.')[2]);
  expect(await codeOf(loader.load(forged))).toBe('bad_signature');
});

const index = fc.nat(50);
const step = fc.oneof(
  { weight: 14, arbitrary: fc.record({ load: index }) },
  { weight: 2, arbitrary: fc.record({ issue: fc.constantFrom('a', 'b') }) },
  fc.record({ wait: fc.integer({ min: -20, max: 40 }) }),
  fc.record({ rotate: fc.constantFrom('keep', 'withdraw', 'same kid') }),
  fc.record({ rotateSecret: fc.constantFrom('keep', 'withdraw', 'same kid') }),
  fc.record({ banSecret: fc.constantFrom(true, false, false) }),
  fc.record({ revokeToken: index }),
  fc.record({ revokeSubject: fc.constantFrom('a', 'b') }),
  fc.record({ ban: fc.constantFrom('a', 'b', 'nobody') }),
);

const sourceOf = (getKeys: () => JwkSet) =>
  new (class extends KeySource {
    getKeys = async () => getKeys();
  })();

const newSecret = (kid?: string) => Jwk.fromSecret(randomBytes(32)).with({ kid });

test.each([
  ['signed', []],
  ['encrypted', ['decryption_failed', 'invalid_header']],
])('a cached and an uncached loader always agree on %s tokens', async (form, moreOutcomes) => {
  const outcomes = new Set<string>();
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 40, maxLength: 80 }),
    async (steps: any[]) => {
      const kit = tokenKit('HS256', { kid: 'k0' });
      let [key, keys, banned] = [kit.key, new JwkSet([kit.key]), ''];
      let [secret, bannedSecret] = [newSecret('e0'), ''];
      let secrets = new JwkSet([secret]);
      const ifEncrypted = (encryption: object) => (form === 'encrypted' ? { encryption } : {});
      const revocation = new Revocations({
        store: new MemoryStore({ clock: kit.clock }),
        clock: kit.clock,
      });
      const options = {
        keys: sourceOf(() => keys),
        ...ifEncrypted({
          keys: sourceOf(() => secrets),
          keyEncryptionAlgorithms: ['dir'],
          contentEncryptionAlgorithms: ['A256GCM'],
          headerCheckers: [checkers.custom('kid', (kid) => kid !== bannedSecret)],
        }),
        revocation,
        claimCheckers: [checkers.custom('sub', (sub) => sub !== banned)],
      };
      const loaders = [kit.loader(options), kit.loader({ ...options, cache: false })];
      const issue = (sub: string) =>
        kit
          .builder({
            keys: key,
            expiresIn: 60,
            ...ifEncrypted({
              keys: secret,
              keyEncryptionAlgorithm: 'dir',
              contentEncryptionAlgorithm: 'A256GCM',
              replicateClaims: ['sub', 'exp'],
            }),
          })
          .create({ sub, roles: [{ name: 'user' }] });
      const tokens = [await issue('a')];

      for (const [at, step] of steps.entries()) {
        if (step.issue) tokens.push(await issue(step.issue));
        if (step.wait) kit.clock.advance(step.wait);
        if (step.ban) banned = step.ban;
        if (step.revokeSubject)
          await revocation.revokeSubject({ iss: ISSUER, sub: step.revokeSubject });
        if ('revokeToken' in step)
          await revocation
            .revokeToken(tokens[step.revokeToken % tokens.length])
            .catch((error) =>
              expect(error.code).toMatch(/unknown_key|decryption_failed|invalid_header/),
            );
        if ('banSecret' in step) bannedSecret = step.banSecret ? secret.kid! : '';
        if (step.rotateSecret) {
          secret = newSecret(step.rotateSecret === 'same kid' ? secret.kid : `e${at + 1}`);
          secrets = (step.rotateSecret === 'withdraw' ? secrets.without(0) : secrets).with(secret);
        }
        if (step.rotate) {
          key = newKey('HS256', { kid: step.rotate === 'same kid' ? key.kid : `k${at + 1}` });
          keys = (step.rotate === 'withdraw' ? keys.without(0) : keys).with(key);
        }
        if (!('load' in step)) continue;
        const token = tokens[step.load % tokens.length];
        const [cached, uncached] = await Promise.all(
          loaders.map((loader) => loader.load(token).catch((error) => error.code)),
        );
        expect(cached).toEqual(uncached);
        outcomes.add(cached.claims ? 'accepted' : cached);
        if (!cached.claims) continue;
        cached.claims.roles[0].name = 'admin';
        cached.claims.exp = Infinity;
        cached.header.kid = 'changed';
      }
    },
  );
  await fc.assert(property, { seed: 2, numRuns: form === 'signed' ? 60 : 30 });
  const all = [
    'accepted',
    'bad_signature',
    'expired',
    'invalid_claim',
    'not_yet_valid',
    'revoked',
    'unknown_key',
  ];
  expect([...outcomes].sort()).toEqual([...all, ...moreOutcomes].sort());
});
