// An operator's script: its flags, what it reads from the output, and the exit statuses.
import { deepEqual, equal, notEqual } from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { FileStore, type RotatingKeyInfo, RotatingKeySource } from 'nestjs-jose';
import { command, newFolder, SECRET } from './helpers.js';

const folder = newFolder();
function output(line: string, input?: string) {
  const { status, stdout, stderr } = command(folder, line, input);
  equal(status, 0, stderr);
  return stdout;
}

test('a key is made, signs a token, and is rotated', () => {
  output('key generate --alg ES256 --out key.json --public-out public.json');
  output('token sign --key key.json --sub ann --aud web --out token.txt', '{"roles":["admin"]}');
  const { claims } = JSON.parse(output('token verify token.txt --key public.json --aud web'));
  deepEqual([claims.sub, claims.roles], ['ann', ['admin']]);
  equal(command(folder, 'token verify token.txt --key public.json --aud other').status, 1);
  equal(command(folder, 'token verify token.txt --no-such-flag').status, 2);

  const rotated = output('keyset rotate key.json --keep 2');
  const { keys } = JSON.parse(output('keyset public', rotated));
  deepEqual(
    keys.map((key: { d?: string }) => key.d),
    [undefined, undefined],
  );
});

test("an app's key is listed and revoked", async () => {
  const source = new RotatingKeySource({
    name: 'own',
    algorithm: 'ES256',
    every: '30d',
    store: new FileStore(join(folder, 'store')),
    storeSecret: SECRET,
  });
  const { kid } = (await source.getActiveKeys()).get(0)!;
  await source.close();
  const activeAfter = (line: string) =>
    (JSON.parse(output(line)) as RotatingKeyInfo[]).find(({ state }) => state === 'active')!.kid;
  equal(activeAfter('store list own --dir store'), kid);
  notEqual(activeAfter(`store revoke own ${kid} --dir store`), kid);
});
