import * as current from 'nestjs-jose';
import { TestClock } from '../support/helpers.js';
import { describeWithHistory } from '../support/prerequisites.js';
import { released } from '../support/released.js';
import { ISSUER, SECRET } from './setup.js';

const ann = { iss: ISSUER, sub: 'ann' };
const outcomeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'taken',
    ({ code }) => code,
  );

async function fleet() {
  const [clock, store] = [new TestClock(), new current.MemoryStore()];
  const [old, next] = [await released('index', '70c8a90'), current].map((code) => {
    const options = { keys: { secret: SECRET }, algorithm: 'HS256', issuer: ISSUER, clock };
    const builder = new code.JwtBuilder(options);
    const revocations = new code.Revocations({ store, clock });
    const loader = new code.JwtLoader({ fromBuilder: builder, revocation: revocations });
    const sessions = new code.Sessions({ builder, store, storeSecret: SECRET, revocations, clock });
    return { sessions, loader, revocations, script: new code.Revocations({ store, clock }) };
  });
  /** What each instance says to the access token, and then to the refresh token. */
  async function verdictsOn({ accessToken, refreshToken }: any) {
    const verdicts: string[] = [];
    for (const { loader } of [old, next]) verdicts.push(await outcomeOf(loader.load(accessToken)));
    for (const { sessions } of [old, next])
      verdicts.push(await outcomeOf(sessions.refresh(refreshToken)));
    return verdicts;
  }
  return { old, next, clock, verdictsOn };
}

const RUNNING = Array(4).fill('taken');
const ENDED = ['revoked', 'revoked', 'invalid_refresh_token', 'invalid_refresh_token'];

describeWithHistory('beside instances of the second release', () => {
  describe.each([
    ['old', 'next'],
    ['next', 'old'],
  ] as const)('a session that the %s code starts', (starter, other) => {
    test('is refreshed by both in turn, and its theft is seen by the other', async () => {
      const { clock, verdictsOn, ...instances } = await fleet();
      const first = await instances[starter].sessions.start({ sub: 'ann' });
      let tokens = first;
      for (const name of [other, starter, other, starter]) {
        clock.advance(60);
        tokens = await instances[name].sessions.refresh(tokens.refreshToken);
      }
      expect(await verdictsOn(tokens)).toEqual(RUNNING);
      await outcomeOf(instances[other].sessions.refresh(first.refreshToken));
      expect(await verdictsOn(tokens)).toEqual(ENDED);
    });

    test.each<[string, (on: any, tokens: any) => Promise<void>]>([
      ['logout', ({ sessions }, { refreshToken }) => sessions.logout(refreshToken)],
      ['end', ({ sessions }, { sessionId }) => sessions.end(sessionId)],
      ['endAll', ({ sessions }) => sessions.endAll('ann')],
      ['revokeSubject', ({ revocations }) => revocations.revokeSubject(ann)],
      ['revokeSubject in a script', ({ script }) => script.revokeSubject(ann)],
    ])("ends with the other's %s, and the next login works", async (_name, end) => {
      const { clock, verdictsOn, ...instances } = await fleet();
      const tokens = await instances[starter].sessions.start({ sub: 'ann' });
      await end(instances[other], tokens);
      expect(await verdictsOn(tokens)).toEqual(ENDED);
      clock.advance(1);
      expect(await verdictsOn(await instances[starter].sessions.start({ sub: 'ann' }))).toEqual(
        RUNNING,
      );
    });

    test('goes on after a password change, at the cost of one refresh on an old instance', async () => {
      const { clock, verdictsOn, ...instances } = await fleet();
      const start = () => instances[starter].sessions.start({ sub: 'ann' });
      const [kept, ended] = [await start(), await start()];
      await instances.next.revocations.revokeSubject(ann, { except: kept.sessionId });
      clock.advance(1);
      expect(await verdictsOn(kept)).toEqual(['revoked', 'taken', 'taken', 'taken']);
      expect(await verdictsOn(await instances.old.sessions.refresh(kept.refreshToken))).toEqual(
        RUNNING,
      );
      expect(await verdictsOn(ended)).toEqual(ENDED);
    });
  });

  test('an old session needs no clock to be revoked, once the new code has refreshed it', async () => {
    const { old, next, clock } = await fleet();
    const { refreshToken } = await old.sessions.start({ sub: 'ann' });
    const { accessToken } = await next.sessions.refresh(refreshToken);
    const behind = new TestClock(clock.time - 3000);
    await new current.Revocations({ store: next.revocations.store, clock: behind }).revokeSubject(
      ann,
    );
    expect(await outcomeOf(next.loader.load(accessToken))).toBe('revoked');
  });
});
