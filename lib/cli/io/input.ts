import { existsSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { readKeyFile } from '../../keys/import/read-file.js';
import { isKeyShaped } from '../../keys/import/read-secret.js';
import { decodeText, unwrap } from '../../keys/import/text-damage.js';
import { UsageError } from './failures.js';
import { say } from './output.js';

const PATHS = [
  /^(?:\.{0,2}|~|[A-Za-z]:)[/\\]\S*$/,
  /^(?!ey[\w-]+\.)[^\s{]+\.\w{1,5}$/,
  /^[^\n{]{1,260}\.(?:json|txt|pem|key|crt|p12|jw[eskt])$/i,
];

/** The process has one standard input. */
let stdinIsTaken = false;

/** Reads a file, `env:NAME`, standard input, or the argument itself. `what` is "a key", say. */
export async function readInput(argument: string | undefined, what: string): Promise<Buffer> {
  if (argument === undefined || argument === '-') {
    if (argument === undefined && process.stdin.isTTY) {
      throw new UsageError(`Give ${what}: as a file, as an argument, or on standard input.`);
    }
    if (stdinIsTaken) throw new UsageError('Only one input can come from standard input.');
    stdinIsTaken = true;
    return buffer(process.stdin);
  }
  const referenced = dereference(argument);
  if (referenced) return referenced;
  // A mistyped file name must not be signed or encrypted as if it were the text.
  const isFile =
    existsSync(argument) || (PATHS.some((path) => path.test(argument)) && !isKeyShaped(argument));
  return isFile ? readKeyFile(argument) : Buffer.from(argument);
}

/** Any text can be a payload, so a mistyped name that does not look like one gets a note. */
export async function readPayload(argument: string | undefined): Promise<Buffer> {
  const payload = await readInput(argument, 'a payload');
  if (argument && /^[^\s{["]+$/.test(argument) && payload.equals(Buffer.from(argument))) {
    say('note: no file has that name, so the argument itself is the payload.');
  }
  return payload;
}

/** Takes a token as it is copied: in quotes, after "Bearer", or broken over lines. */
export async function readToken(argument: string | undefined): Promise<string> {
  const text = unwrap(decodeText(await readInput(argument, 'a token')));
  if (text === '') throw new UsageError('The token is empty.');
  if (text.startsWith('{')) return text;
  return text.replace(/^(Authorization:\s*)?(Bearer|DPoP)\s+/i, '').replace(/\s*\n\s*/g, '');
}

/** Never from the argument itself, which other users of the machine and the shell's history see. */
function readHidden(reference: string, flag: string): Buffer {
  const value = dereference(reference);
  if (!value) throw new UsageError(`${flag} takes env:NAME or file:PATH, never the value itself.`);
  return value;
}

export function readSecret(reference: string, flag: string, isText = true): Buffer {
  const secret = readHidden(reference, flag);
  if (isText && secret.at(-1) === 0x0a) {
    say(`note: ${flag} ends in a line break, which counts as part of the secret.`);
  }
  return secret;
}

/** Without the line break at its end, as OpenSSL reads it. */
export function readLine(reference: string | undefined, flag: string): string | undefined {
  if (reference === undefined) return undefined;
  const line = decodeText(readHidden(reference, flag)).replace(/^\ufeff|\r?\n$/g, '');
  if (line === '') throw new UsageError(`${flag} is empty.`);
  return line;
}

function dereference(reference: string): Buffer | undefined {
  if (reference.startsWith('file:')) return readKeyFile(reference.slice('file:'.length));
  const name = /^env:([^]*)$/.exec(reference)?.[1];
  if (name === undefined) return undefined;
  const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
  if (value) return Buffer.from(value);
  // `env:$SECRET` puts the value where the name should be.
  const shown = /^[A-Z][A-Z_]*\d?$|^[A-Z\d]{1,12}(_[A-Z\d]{1,12})+$/.test(name)
    ? name
    : 'of that name';
  throw new UsageError(`The environment variable ${shown} is unset or empty.`);
}
