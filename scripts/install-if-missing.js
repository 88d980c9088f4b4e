// Lets `npm start` and `npm test` work in a fresh clone. It imports only Node's own modules.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { manifest } from './entries.js';

const needed = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
const missing = needed.filter((name) => !existsSync(`node_modules/${name}/package.json`));

if (missing.length > 0) {
  console.error(`${missing.length} of ${needed.length} packages are missing. Running npm ci...`);
  // NODE_ENV=production would leave out the compiler, and `prepare` would build a second time.
  // No dependency needs its install script. On Windows, only a shell can start npm.
  const { status } = spawnSync(
    'npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error',
    { shell: true, stdio: 'inherit' },
  );
  process.exitCode = status ?? 1;
}
