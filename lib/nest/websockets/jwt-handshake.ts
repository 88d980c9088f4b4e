import { HttpException, Inject, Injectable } from '@nestjs/common';
import { JoseError, messageOf } from '../../common/errors.js';
import type { OneOrMany } from '../../common/lists.js';
import { SERVICE_CONTEXT } from '../../common/provider-tokens.js';
import { escapeControls } from '../../common/text.js';
import { isYes } from '../../common/hook-answers.js';
import type { Logger } from '../../common/logger.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { Policy, Watch } from '../../requests/call.js';
import { messageBodyOf } from '../../requests/refusal.js';
import { GuardParts } from '../guard/jwt.guard.js';
import { type AuthenticateOptions, combineRules } from '../guard/route-rules.js';
import { SocketView } from './socket-view.js';
import {
  type Client,
  type IoNamespace,
  ioViewOf,
  isIoNamespace,
  isWsServer,
  type WsServer,
  type WsVerdict,
} from './sockets.js';
import { WsTransport } from './ws.transport.js';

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
  readonly #policies = new WeakMap<object, Policy>();
  /** Under `endStreams`, by a handshake's own object, until its client has connected. */
  readonly #watches = new WeakMap<object, Watch>();
  readonly #guard: GuardParts;
  readonly #transport: WsTransport;
  readonly #logger: Logger;

  /** @internal */
  constructor(
    guard: GuardParts,
    transport: WsTransport,
    @Inject(SERVICE_CONTEXT) { environment }: ServiceContext,
  ) {
    this.#guard = guard;
    this.#transport = transport;
    this.#logger = environment.logger;
  }

  /** Takes a socket.io server or namespace, or a ws server. An admitted client has `user`. */
  protect(server: object, options: HandshakeOptions = {}): void {
    const policy = this.#guard.policies.compile(NAME, combineRules([options], NAME), NAME);
    if (isWsServer(server)) this.#protectWs(server, policy);
    else if (isIoNamespace(server)) this.#protectIo(server, policy);
    else throw new JoseError('unsupported_transport', `${NAME} takes a socket.io or ws server.`);
    this.#policies.set(server, policy);
  }

  /** @internal */
  policyOf(server: object): Policy | undefined {
    return this.#policies.get(server);
  }

  #protectIo(namespace: IoNamespace, policy: Policy): void {
    namespace.use((socket, next) => {
      void this.#judge(ioViewOf(socket), policy).then((denial) =>
        next(denial && Object.assign(new Error(denial.body.message), { data: denial.body })),
      );
    });
    namespace.prependListener('connection', (socket) => this.#connected(socket, socket));
  }

  #protectWs(server: WsServer, policy: Policy): void {
    const earlier = server.options.verifyClient;
    server.options.verifyClient = (info, done) => {
      void this.#judge(new SocketView(info.req, info.req), policy)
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
    this.#transport.rememberUpgrades(server);
    server.prependListener('connection', (client, request) => {
      if (request && 'user' in request) Object.assign(client, { user: request.user });
      this.#connected(client, request);
    });
  }

  #connected(client: Client, handshake: object): void {
    const watch = this.#watches.get(handshake);
    if (watch) this.#transport.endWithToken(client, watch);
  }

  /** Gives nothing if the connection may open. It never rejects: nobody would catch it. */
  async #judge(request: SocketView, policy: Policy): Promise<Denial | undefined> {
    let denial: Denial | undefined;
    try {
      await this.#guard.authenticator.authenticate(
        {
          request,
          admit: (caller) => caller && Object.assign(request.native, { user: caller.user }),
          toError: (refusal, cause) => {
            denial = { body: messageBodyOf(refusal), headers: refusal.headers };
            return cause;
          },
          offerStream: (watch) => this.#watches.set(request.native, watch),
        },
        policy,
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
    this.#logger.warn(`A WebSocket handshake failed: ${escapeControls(messageOf(error))}`);
  }
}

function deny(done: WsVerdict, { body, headers }: Denial): void {
  // In this letter case, to replace the type that ws sets.
  const type = { 'Content-Type': 'application/json' };
  done(false, body.statusCode, JSON.stringify(body), { ...headers, ...type });
}
