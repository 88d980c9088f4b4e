import { execFileSync } from 'node:child_process';

test('the benchmark can load these servers outside Jest', () => {
  const script = "console.log(Object.keys(await import('./bench/servers.js')).join())";
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script]);
  expect(String(output).trim()).toBe('TestMariadb,TestPostgres,TestRedis');
});
