import type { Duration } from '../common/duration.js';
import { createEnvironment } from '../context/environment.js';
import { describeSkipped } from '../keys/sources/remote/key-document.js';
import { resolveKeys } from '../keys/sources/resolve-keys.js';
import { ServiceContext } from '../context/service-context.js';
import type { JwkSet } from '../keys/jwk-set.js';
import { UsageError } from './io/failures.js';
import { readLine } from './io/input.js';
import { say } from './io/output.js';

export interface FetchFlags {
  discover?: boolean;
  header?: string[];
  timeout?: Duration;
}

/** Fetches as an app would, so that it shows the keys that an app would use. */
export async function fetchKeys(url: string, flags: FetchFlags = {}): Promise<JwkSet> {
  const { discover, header = [], timeout } = flags;
  const headers = Object.fromEntries(header.map(readHeader));
  // The failure is thrown, and need not be logged as well.
  const context = ServiceContext.root(createEnvironment({ logger: { warn: () => {} } }));
  const source = resolveKeys(
    { ...(discover ? { discover: url } : { url }), headers, timeout },
    context,
  );
  try {
    const keys = await source.getKeys();
    const skipped = describeSkipped(keys);
    if (skipped) say(skipped);
    return keys;
  } finally {
    await source.close();
  }
}

function readHeader(header: string): [string, string | undefined] {
  const [, name, value = ''] = /^([^:]+):\s*(.*)$/.exec(header) ?? [];
  if (!name) throw new UsageError('--header takes "Name: value".');
  return [name, /^(env|file):/.test(value) ? readLine(value, '--header') : value];
}
