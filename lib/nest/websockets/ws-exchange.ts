import { addMark } from '../transports/call-marks.js';
import type { Exchange } from '../transports/exchange.js';
import { bodyOf } from '../transports/message-errors.js';
import { peerException } from '../transports/peer-exceptions.js';
import { watchSocket } from './socket-stream.js';
import { type IoSocket, ioViewOf, sendException, type WsClient, wsViewOf } from './sockets.js';

const ownBodies = new WeakSet<object>();

/** One message to a gateway. Gives undefined for an adapter built on neither socket.io nor ws. */
export function openWsExchange(args: unknown[]): Exchange | undefined {
  const client = args[0] as IoSocket & WsClient;
  const wsView = wsViewOf(client);
  const request = wsView ?? (client.handshake?.headers && ioViewOf(client));
  if (!request) return undefined;
  const pattern = args.at(-1);
  const call = addMark(args);
  // Nest takes the last argument for the pattern.
  args.push(pattern);
  return {
    request,
    holder: client,
    call,
    setHeaders: () => {},
    toError: (refusal, cause) => {
      const body = { ...bodyOf(refusal), cause: { pattern } };
      if (wsView) ensureDelivery(client, body);
      return peerException('WsException', body, cause);
    },
    offerStream: (watch, admission) => watchSocket(client, watch, admission),
  };
}

/**
 * Nest 12 sends an exception to a ws client. Nest 11 calls `client.emit`, which in ws only tells the
 * server's own listeners. Unless the app has one, this one sends what Nest 12 would.
 */
function ensureDelivery(client: WsClient, body: object): void {
  ownBodies.add(body);
  if (client.listenerCount('exception') > 0) return;
  client.on('exception', (data) => {
    if (ownBodies.has(data)) sendException(client, data);
  });
}
