import { HttpException, Injectable } from '@nestjs/common';
import { JoseError, messageOf } from '../../common/errors.js';
import type { OneOrMany } from '../../common/lists.js';
import { escapeControls } from '../../common/text.js';
import { isYes } from '../../common/hook-answers.js';
import { Authenticator } from '../guard/authenticator.js';
import type { RoutePlan } from '../guard/route-plans.js';
import { type AuthenticateOptions, combineRules } from '../guard/route-rules.js';
import { ServiceContainer } from '../module/service-container.js';
import { bodyOf } from '../transports/message-errors.js';
import { SocketView } from './socket-view.js';
import { watchSocket } from './socket-stream.js';
import {
  type Client,
  type IoNamespace,
  ioViewOf,
  isIoNamespace,
  isWsServer,
  rememberUpgrades,
  type WsServer,
  type WsVerdict,
} from './sockets.js';

/** What `@Authenticate` takes, for a connection. */
export interface HandshakeOptions extends AuthenticateOptions {
  /** Default: the guard's. */
  loaders?: OneOrMany<string>;
}

/** Why a connection is turned away, as the client is told. */
interface Denial {
  body: { statusCode: number; message: string };
  headers: Record<string, string>;
}

const NAME = 'JwtHandshake.protect';
const SERVER_ERROR = { status: 'error', statusCode: 500, message: 'Internal server error' };

/**
 * Refuses WebSocket connections that have no good token. Guards see only messages.
 *
 * @example
 * constructor(private readonly handshake: JwtHandshake) {}
 * afterInit(server: Server) {
 *   this.handshake.protect(server, { scopes: ['chat'] });
 * }
 */
@Injectable()
export class JwtHandshake {
  readonly #plans = new WeakMap<object, RoutePlan>();
  /** By a handshake's own object: what `endStreams` does once the client has connected. */
  readonly #onConnection = new WeakMap<object, (client: Client) => void>();
  readonly #authenticator: Authenticator;
  readonly #container: ServiceContainer;

  /** @internal */
  constructor(authenticator: Authenticator, container: ServiceContainer) {
    this.#authenticator = authenticator;
    this.#container = container;
  }

  /** Takes a socket.io server or namespace, or a ws server. An admitted client has `user`. */
  protect(server: object, options: HandshakeOptions = {}): void {
    const plan = this.#authenticator.plans.compile(NAME, combineRules([options], NAME), NAME);
    if (isWsServer(server)) this.#protectWs(server, plan);
    else if (isIoNamespace(server)) this.#protectIo(server, plan);
    else throw new JoseError('unsupported_transport', `${NAME} takes a socket.io or ws server.`);
    this.#plans.set(server, plan);
  }

  /** @internal */
  planOf(server: object): RoutePlan | undefined {
    return this.#plans.get(server);
  }

  #protectIo(namespace: IoNamespace, plan: RoutePlan): void {
    namespace.use((socket, next) => {
      void this.#judge(ioViewOf(socket), plan).then((denial) =>
        next(denial && Object.assign(new Error(denial.body.message), { data: denial.body })),
      );
    });
    namespace.prependListener('connection', (socket) => this.#onConnection.get(socket)?.(socket));
  }

  #protectWs(server: WsServer, plan: RoutePlan): void {
    const earlier = server.options.verifyClient;
    server.options.verifyClient = (info, done) => {
      void this.#judge(new SocketView(info.req, info.req), plan)
        .then(async (denial) => {
          if (denial) deny(done, denial);
          else if (earlier?.length === 2)
            await earlier(info, (ok, ...reply) => done(isYes(ok), ...reply));
          else done(!earlier || isYes(await earlier(info, done)));
        })
        .catch((error) => {
          this.#report(error);
          info.req.socket?.destroy?.();
        });
    };
    rememberUpgrades(server);
    server.prependListener('connection', (client, request) => {
      if (request && 'user' in request) Object.assign(client, { user: request.user });
      this.#onConnection.get(request)?.(client);
    });
  }

  /** Gives nothing if the connection may open. It never rejects: nobody would catch it. */
  async #judge(request: SocketView, plan: RoutePlan): Promise<Denial | undefined> {
    let denial: Denial | undefined;
    try {
      await this.#authenticator.authenticate(
        {
          request,
          holder: request.native,
          setHeaders: () => {},
          toError: (refusal, cause) => {
            denial = { body: bodyOf(refusal), headers: refusal.headers };
            return cause;
          },
          offerStream: (watch, admission) =>
            this.#onConnection.set(request.native, (client) =>
              watchSocket(client, watch, admission),
            ),
        },
        plan,
      );
      return undefined;
    } catch (error) {
      if (denial) return denial;
      // The user hook's own refusal, such as a `ForbiddenException`.
      if (error instanceof HttpException && error.getStatus() >= 400 && error.getStatus() < 500) {
        const body = { status: 'error', statusCode: error.getStatus(), message: error.message };
        return { body, headers: {} };
      }
      this.#report(error);
      return { body: SERVER_ERROR, headers: {} };
    }
  }

  #report(error: unknown): void {
    const { logger } = this.#container.context.environment;
    logger.warn(`A WebSocket handshake failed: ${escapeControls(messageOf(error))}`);
  }
}

function deny(done: WsVerdict, { body, headers }: Denial): void {
  // In this letter case, to replace the type that ws sets.
  const type = { 'Content-Type': 'application/json' };
  done(false, body.statusCode, JSON.stringify(body), { ...headers, ...type });
}
