import { jest } from '@jest/globals';
import { checkers, ClaimCheckerSet, HeaderCheckerSet, JoseError } from 'nestjs-jose';
import { codeOf, failure, TestClock } from '../support/helpers.js';

const NOW = 1_700_000_000;
const clock = new TestClock(NOW * 1000);
const outcome = (work: Promise<void>) =>
  work.then(
    () => 'ok',
    (error) => error.code ?? error,
  );
const claims = (checker, values) =>
  new ClaimCheckerSet({ claimCheckers: [checker].flat(), clock }).check(values);
const header = (checker, values, unprotected?) =>
  new HeaderCheckerSet({ headerCheckers: [checker].flat(), clock }).check(values, unprotected);

const CASES: [any, unknown, string][] = [
  [checkers.iss(['a', 'b']), 'b', 'ok'],
  [checkers.iss('a'), 'A', 'wrong_issuer'],
  [checkers.iss('a'), ['a'], 'wrong_issuer'],
  [checkers.aud('a'), ['x', 'a'], 'ok'],
  [checkers.aud(['a', 'b']), 'b', 'ok'],
  [checkers.aud('a'), 'ab', 'wrong_audience'],
  [checkers.aud('a'), [], 'wrong_audience'],
  [checkers.aud('a'), [['a']], 'wrong_audience'],
  [checkers.sub('1'), '1', 'ok'],
  [checkers.sub('1'), 1, 'invalid'],
  [checkers.alg('ES256'), 'ES256', 'ok'],
  [checkers.alg('ES256'), 'es256', 'algorithm_not_allowed'],
  [checkers.b64(), false, 'ok'],
  [checkers.b64(), 0, 'invalid'],
  [checkers.exp(), NOW - 4, 'ok'],
  [checkers.exp(), NOW - 5, 'expired'],
  [checkers.exp(0), NOW, 'expired'],
  [checkers.exp('1m'), NOW - 59, 'ok'],
  [checkers.exp(), String(NOW + 60), 'invalid'],
  [checkers.exp(), null, 'invalid'],
  [checkers.nbf(), NOW + 5, 'ok'],
  [checkers.nbf(), NOW + 6, 'not_yet_valid'],
  [checkers.nbf(), 'soon', 'invalid'],
  [checkers.iat(0), NOW, 'ok'],
  [checkers.iat(0), NOW + 1, 'not_yet_valid'],
  [checkers.equals('x', true), true, 'ok'],
  [checkers.equals('x', true), 'true', 'invalid'],
  [checkers.equals('x', { a: [1] }), { a: [1] }, 'ok'],
  [checkers.equals('x', { a: [1] }), { a: [1], b: 2 }, 'invalid'],
  [checkers.oneOf('x', [1, 2]), 2, 'ok'],
  [checkers.oneOf('x', [1, 2]), 3, 'invalid'],
  [checkers.custom('x', async (value) => value === 1), 1, 'ok'],
  [checkers.custom('x', async (value) => value === 1), 2, 'invalid'],
  [checkers.custom('x', () => 'yes' as any), 1, 'invalid'],
  [checkers.custom('x', () => Promise.reject(new Error('down'))), 1, 'invalid'],
];

test.each(CASES.map(([checker, value, expected]) => [checker.name, value, expected, checker]))(
  '%s of %j is %s, as a claim and in a header',
  async (name, value, expected, checker) => {
    const inPlace = (place: string) => (expected === 'invalid' ? `invalid_${place}` : expected);
    expect(await outcome(claims(checker, { [name]: value }))).toBe(inPlace('claim'));
    expect(await outcome(header(checker, { [name]: value }))).toBe(inPlace('header'));
  },
);

test('a checked claim must be present unless it is optional; a header parameter need not', async () => {
  expect(await outcome(claims(checkers.iss('a'), {}))).toBe('missing_claim');
  expect(await outcome(claims(checkers.equals('toString', 1), {}))).toBe('missing_claim');
  expect(
    await outcome(claims([checkers.iss('a', { optional: true }), 'exp', 'nbf', 'iat'], {})),
  ).toBe('ok');
  expect(await outcome(header(checkers.iss('a'), {}))).toBe('ok');
});

test('required names', async () => {
  const set = new ClaimCheckerSet({ requiredClaims: ['a'] });
  const outcomes = await Promise.all(
    [{ a: 0 }, { a: null }, {}].map((each) => outcome(set.check(each))),
  );
  expect(outcomes).toEqual(['ok', 'missing_claim', 'missing_claim']);
  expect(await codeOf(new HeaderCheckerSet({ requiredHeaders: ['kid'] }).check({}))).toBe(
    'invalid_header',
  );
});

test('every checker of a name runs, also after an asynchronous one', async () => {
  expect(
    await outcome(
      claims([checkers.custom('x', async () => true), checkers.equals('x', 1)], { x: 2 }),
    ),
  ).toBe('invalid_claim');
});

test('a checker gets its context, and may choose the error', async () => {
  let seen;
  const checker = checkers.custom('x', (_, context) => {
    seen = context;
    throw new JoseError('revoked', 'Gone.');
  });
  expect(await codeOf(claims(checker, { x: 1, y: 2 }))).toBe('revoked');
  expect(seen).toMatchObject({ now: NOW * 1000, place: 'claim', claims: { y: 2 } });
});

test('a misspelt flag is reported once', () => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  checkers.iss('a', { protectedOnly: true, optional: true });
  for (const issuer of ['a', 'b']) checkers.iss(issuer, { protectedonly: true } as object);
  expect(warn.mock.calls.map(([text]) => text)).toEqual([
    expect.stringContaining('"protectedonly" is not an option'),
  ]);
  warn.mockRestore();
});

test('protectedOnly', async () => {
  expect(await outcome(header(checkers.equals('x', 1), {}, { x: 1 }))).toBe('invalid_header');
  expect(
    await outcome(header(checkers.equals('x', 1, { protectedOnly: false }), {}, { x: 1 })),
  ).toBe('ok');
  expect(await outcome(header(checkers.iss('a'), {}, { iss: 'b' }))).toBe('wrong_issuer');
});

test.each([
  [[]],
  ['x'],
  [null],
  [['x', 'x']],
  [[1]],
  [['']],
  [['alg']],
  [['absent']],
  [['unknown']],
])('crit may not be %j', async (crit) => {
  const known = ['x', 'alg', 'absent', ''].map((name) => checkers.custom(name, () => true));
  const values = { x: 1, alg: 'a', unknown: 1, '': 1 };
  expect(await outcome(header(known, { ...values, crit: ['x'] }))).toBe('ok');
  expect(await outcome(header(known, { ...values, crit }))).toBe('invalid_header');
});

test.each([
  ['checkers.iss', () => checkers.iss(undefined)],
  ['checkers.aud', () => checkers.aud([])],
  ['checkers.equals', () => checkers.equals('x', undefined)],
  ['checkers.exp', () => checkers.exp('11m')],
  ['claimCheckers[0]', () => claims(() => true, {})],
  ['claimCheckers[0]', () => claims({ name: 'x' }, {})],
  ['claimCheckers[0]', () => claims(class {}, {})],
  ['headerCheckers[1]', () => header(['exp', 'unknown'], {})],
])('bad config names %s (%#)', async (path, work) => {
  const error = await failure(work);
  expect([error.code, error.message]).toEqual(['invalid_config', expect.stringContaining(path)]);
});
