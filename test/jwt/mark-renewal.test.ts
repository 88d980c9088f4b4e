import { jest } from '@jest/globals';
import { MemoryStore, Revocations, type Store } from 'nestjs-jose';
import { codeOf } from '../support/helpers.js';
import { ISSUER, tokenKit } from '../support/tokens.js';
import { stateOf } from './states.js';

const [HOUR, DAY] = [3600, 86_400];
const SKEW = 45 * DAY;

beforeEach(() => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });
});
afterEach(() => jest.useRealTimers());

/** Instances on a store that has only the five calls. `kit.clock` is the true time. */
function setUp() {
  const kit = tokenKit('HS256');
  const inner = new MemoryStore({ clock: kit.clock });
  const link = { isDown: false, calls: 0 };
  const store = Object.fromEntries(
    ['get', 'set', 'add', 'compareAndSet', 'delete'].map((method) => [
      method,
      async (...input: unknown[]) => {
        link.calls++;
        if (link.isDown) throw new Error('refused');
        return inner[method](...input);
      },
    ]),
  ) as unknown as Store;
  function instance(skew = 0) {
    const clock = { skew, now: () => kit.clock.now() + clock.skew * 1000 };
    const revocations = new Revocations({ store, clock });
    const loader = kit.loader({ revocation: revocations, store, clock });
    const login = () => kit.builder({ clock }).create({ sub: 'ada' });
    return { clock, revocations, loader, login };
  }
  async function pass(seconds: number) {
    for (let second = 0; second < seconds; second++) {
      kit.clock.advance(1);
      await jest.advanceTimersByTimeAsync(1000);
    }
  }
  return { clock: kit.clock, link, instance, pass };
}

describe('once a clock that was far ahead from its start is set right', () => {
  test.each([0, 30])('a token stays revoked, with the store down for %d s', async (outage) => {
    const { clock, link, instance, pass } = setUp();
    const fast = instance(SKEW);
    const token = await fast.login();
    await fast.revocations.revokeToken(token);
    await pass(60);
    fast.clock.skew = 0;
    link.isDown = true;
    await pass(outage);
    link.isDown = false;
    await pass(2);
    clock.advance(SKEW);
    expect(await stateOf(instance().loader, token)).toBe('revoked');
  });

  test('a token stays spent', async () => {
    const { clock, instance, pass } = setUp();
    const fast = instance(SKEW);
    const token = await fast.login();
    await fast.loader.consume(token);
    fast.clock.skew = 0;
    await pass(2);
    clock.advance(SKEW);
    expect(await codeOf(instance().loader.consume(token))).toBe('already_used');
  });
});

test('a right clock rewrites nothing, and once it has proved itself no jump shortens a mark', async () => {
  const { clock, link, instance, pass } = setUp();
  const admin = instance(SKEW);
  admin.clock.skew = 0;
  await admin.revocations.revokeToken(await admin.login());
  link.calls = 0;
  await pass(1.6 * HOUR);
  expect([link.calls, jest.getTimerCount()]).toEqual([0, 0]);

  admin.clock.skew = SKEW;
  const token = await admin.login();
  await admin.revocations.revokeToken(token);
  expect(jest.getTimerCount()).toBe(0);
  clock.advance(SKEW);
  expect(await stateOf(instance().loader, token)).toBe('revoked');
});

test('the token that revokeSubject was given stays out, though a faster clock revokes its user again', async () => {
  jest.useRealTimers();
  const { clock, instance } = setUp();
  const [fast, faster, right] = [instance(HOUR), instance(SKEW), instance()];
  const token = await fast.login();
  await fast.revocations.revokeSubject(await fast.loader.load(token).then(({ claims }) => claims));
  await faster.revocations.revokeSubject((await faster.loader.load(await faster.login())).claims);
  clock.advance(60);
  expect(await stateOf(right.loader, await right.login())).toBe('live');
  clock.advance(HOUR);
  expect(await stateOf(right.loader, token)).toBe('revoked');
});

test('new logins work after one fast clock has revoked, and another has dated that anew', async () => {
  jest.useRealTimers();
  const { clock, instance } = setUp();
  const [fast, faster, right] = [instance(DAY), instance(SKEW), instance()];
  const old = await right.login();
  clock.advance(1);
  await faster.revocations.revokeSubject({ iss: ISSUER, sub: 'ada' });
  await stateOf(fast.loader, await fast.login());
  expect(await stateOf(right.loader, old)).toBe('revoked');
  clock.advance(1);
  expect(await stateOf(right.loader, await right.login())).toBe('live');
});

test("a user's mark lasts until the date of a clock that was years ahead", async () => {
  const { clock, instance, pass } = setUp();
  const fast = instance(800 * DAY);
  const token = await fast.login();
  const revoking = fast.revocations.revokeSubject({ iss: ISSUER, sub: 'ada' });
  await pass(1);
  await revoking;
  fast.clock.skew = 0;
  await pass(2);
  clock.advance(800 * DAY);
  expect(await stateOf(instance().loader, token)).toBe('revoked');
});
