import { quote } from '../../common/text.js';
import { isOrigin } from '../../oauth/network-options.js';
import { DiscoveryError } from './discovery-error.js';

export interface Identifier {
  kind: 'handle' | 'did' | 'server';
  value: string;
}

const MAX_HANDLE_LENGTH = 253;
const HANDLE = /^([a-z\d]([a-z\d-]{0,61}[a-z\d])?\.)+[a-z]([a-z\d-]{0,61}[a-z\d])?$/i;
const RESERVED_ENDING = /\.(alt|arpa|example|internal|invalid|local|localhost|onion)$/;
const PLC_DID = /^did:plc:[a-z2-7]{24}$/;
const LOCAL_WEB_DID = /^did:web:localhost(%3A\d{1,5})?$/;
const PROFILE_URL = /^(?:https?:\/\/)?[^/]+\/profile\/([^/?#]+)/i;
const AT_URI = /^at:\/\/([^/?#]+)/i;

export function hasHandleSyntax(text: string): boolean {
  return text.length <= MAX_HANDLE_LENGTH && HANDLE.test(text);
}

/** True for the DIDs that AT Protocol supports: `did:plc`, and `did:web` of a bare host name. */
export function isDid(value: unknown, isDevelopment: boolean): value is string {
  if (typeof value !== 'string') return false;
  if (PLC_DID.test(value) || (isDevelopment && LOCAL_WEB_DID.test(value))) return true;
  const host = /^did:web:([a-z\d.-]+)$/.exec(value)?.[1];
  return host !== undefined && handleProblem(host, isDevelopment) === undefined;
}

/** Reads what a person typed or pasted. */
export function parseIdentifier(input: unknown, isDevelopment: boolean): Identifier {
  // Apps wrap handles in invisible direction marks, which get copied along.
  const typed = typeof input === 'string' ? input.replace(/\p{Cf}/gu, '').trim() : '';
  if (/^https?:\/\//i.test(typed) && isOrigin(typed)) {
    return { kind: 'server', value: new URL(typed).origin };
  }
  const linked = (AT_URI.exec(typed) ?? PROFILE_URL.exec(typed))?.[1];
  const name = (linked?.replace(/^did%3A(\w+)%3A/i, 'did:$1:') ?? typed).replace(/^@/, '');
  if (name.startsWith('did:')) {
    if (isDid(name, isDevelopment)) return { kind: 'did', value: name };
    throw refusal(name, 'is neither a did:plc nor the did:web of a host name');
  }
  const problem = handleProblem(name, isDevelopment);
  if (problem) throw refusal(name, problem);
  return { kind: 'handle', value: name.toLowerCase() };
}

function handleProblem(text: string, isDevelopment: boolean): string | undefined {
  if (!hasHandleSyntax(text)) return 'is not a handle such as alice.bsky.social';
  const handle = text.toLowerCase();
  if (RESERVED_ENDING.test(handle)) return 'has an ending that no handle may have';
  if (handle.endsWith('.test') && !isDevelopment) return 'is for development: set allowLoopback';
  return undefined;
}

function refusal(name: string, problem: string): DiscoveryError {
  // A mistyped URL may hold credentials.
  const shown = name.includes('/') ? 'This URL' : quote(name);
  return new DiscoveryError('identifier', `${shown} ${problem}.`);
}
