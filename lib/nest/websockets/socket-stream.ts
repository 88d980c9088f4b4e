import type { Admission } from '../guard/admission.js';
import { entryOf } from '../../common/maps.js';
import { bodyOf } from '../transports/message-errors.js';
import { type Client, isWsClient, sendException } from './sockets.js';
import { identityOf, type WatchStream } from '../transports/streams/stream.js';

const WS_OPEN = 1;
/** Codes from 4000 on are an application's own. graphql-ws also says 4401 for a 401. */
const WS_CODE_BASE = 4000;

const watchedTokens = new WeakMap<object, Set<string>>();

/** Each message of a socket is admitted afresh, but one watch of its tokens is enough. */
export function watchSocket(client: Client, watch: WatchStream, { tokens }: Admission): void {
  const identity = tokens.map(identityOf).join('\n');
  const watched = entryOf(watchedTokens, client, () => new Set<string>());
  if (watched.has(identity)) return;
  watched.add(identity);
  watch({
    state: () =>
      (isWsClient(client) ? client.readyState === WS_OPEN : client.connected) ? 'open' : 'closed',
    end(refusal) {
      sendException(client, bodyOf(refusal));
      if (isWsClient(client)) client.close(WS_CODE_BASE + refusal.status, refusal.code);
      else client.disconnect();
    },
  });
}
