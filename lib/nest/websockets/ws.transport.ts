import type { ArgumentsHost } from '@nestjs/common';
import { JoseError } from '../../common/errors.js';
import { entryOf } from '../../common/maps.js';
import type { Call, Watch } from '../../requests/call.js';
import { messageBodyOf } from '../../requests/refusal.js';
import { addClaimsArgument, putCaller, type Refuse, type Transport } from '../guard/transport.js';
import { peerException } from '../internals.js';
import { SocketView, type UpgradeRequest } from './socket-view.js';
import {
  type Client,
  type IoSocket,
  ioViewOf,
  isWsClient,
  sendException,
  type WsClient,
  type WsServer,
} from './sockets.js';

const WS_OPEN = 1;
/** Codes from 4000 on are an application's own. graphql-ws also says 4401 for a 401. */
const WS_CODE_BASE = 4000;

const UNSEEN =
  'JwtGuard did not see this socket connect, so it cannot read its token. Call JwtHandshake.protect(server) in afterInit.';

/** The messages of gateways, on socket.io and on ws. */
export class WsTransport implements Transport {
  readonly #servers = new WeakSet<WsServer>();
  /** A ws client does not keep the request that opened it, and the token is there. */
  readonly #upgrades = new WeakMap<object, UpgradeRequest>();
  readonly #watchIds = new WeakMap<object, Set<string>>();
  readonly #ownBodies = new WeakSet<object>();

  open(host: ArgumentsHost): Call | undefined {
    const args = host.getArgs<unknown[]>();
    const client = args[0] as (IoSocket & WsClient) | undefined;
    if (!client) return undefined;
    const upgrade = this.#upgrades.get(client);
    if (!upgrade && typeof client.readyState === 'number')
      throw new JoseError('unsupported_transport', UNSEEN);
    if (!upgrade && !client.handshake?.headers) return undefined;
    const pattern = args.at(-1);
    const ofClaims = addClaimsArgument(args);
    // Nest takes the last argument for the pattern.
    args.push(pattern);
    return {
      request: upgrade ? new SocketView(client, upgrade) : ioViewOf(client),
      admit: (caller) => putCaller(caller, ofClaims, client),
      toError: (refusal, cause) => {
        const body = { ...messageBodyOf(refusal), cause: { pattern } };
        if (upgrade) this.#ensureDelivery(client, body);
        return peerException('WsException', body, cause);
      },
      offerStream: (watch) => this.endWithToken(client, watch),
    };
  }

  catch(host: ArgumentsHost, cause: JoseError, refuse: Refuse): void {
    const args = host.getArgs<[Partial<IoSocket> | undefined, ...unknown[]]>();
    if (typeof args[0]?.emit !== 'function') throw cause;
    const body = { ...messageBodyOf(refuse()), cause: { pattern: args.at(-1) } };
    sendException(args[0] as Client, body);
  }

  /** Call it before any client connects. */
  rememberUpgrades(server: WsServer): void {
    if (this.#servers.has(server)) return;
    this.#servers.add(server);
    server.prependListener('connection', (client, request) => this.#upgrades.set(client, request));
  }

  /** Each message of a socket is admitted afresh, but one watch of its tokens is enough. */
  endWithToken(client: Client, watch: Watch): void {
    const ids = entryOf(this.#watchIds, client, () => new Set<string>());
    const { id } = watch;
    if (ids.has(id)) return;
    ids.add(id);
    watch.add({
      state: () =>
        (isWsClient(client) ? client.readyState === WS_OPEN : client.connected) ? 'open' : 'closed',
      end(refusal) {
        sendException(client, messageBodyOf(refusal));
        if (isWsClient(client)) client.close(WS_CODE_BASE + refusal.status, refusal.code);
        else client.disconnect();
      },
    });
  }

  /**
   * Nest 12 sends an exception to a ws client. Nest 11 calls `client.emit`, which in ws only tells the
   * server's own listeners. Unless the app has one, this one sends what Nest 12 would.
   */
  #ensureDelivery(client: WsClient, body: object): void {
    this.#ownBodies.add(body);
    if (client.listenerCount('exception') > 0) return;
    client.on('exception', (data) => {
      if (this.#ownBodies.has(data)) sendException(client, data);
    });
  }
}
