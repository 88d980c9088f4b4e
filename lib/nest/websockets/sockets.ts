import { SocketView, type UpgradeRequest } from './socket-view.js';

/** The parts of socket.io that this package uses. */
export interface IoSocket {
  request?: UpgradeRequest;
  handshake: UpgradeRequest & { auth?: unknown };
  connected: boolean;
  emit(event: 'exception', body: object): unknown;
  disconnect(): unknown;
}

export interface IoNamespace {
  use(middleware: (socket: IoSocket, next: (error?: Error) => void) => void): unknown;
  prependListener(event: 'connection', listener: (socket: IoSocket) => void): unknown;
}

/** The parts of ws that this package uses. */
export interface WsClient {
  readyState: number;
  send(data: string): void;
  close(code: number, reason: string): void;
  on(event: 'exception', listener: (body: object) => void): unknown;
  listenerCount(event: 'exception'): number;
}

export type Client = IoSocket | WsClient;

export type WsVerdict = (ok: boolean, status?: number, body?: string, headers?: object) => void;

export interface WsServer {
  options: { verifyClient?: ((info: { req: UpgradeRequest }, done: WsVerdict) => unknown) | null };
  handleUpgrade: unknown;
  prependListener(
    event: 'connection',
    listener: (client: WsClient, request: UpgradeRequest) => void,
  ): unknown;
}

export function isWsServer(server: unknown): server is WsServer {
  return typeof (server as Partial<WsServer> | undefined)?.handleUpgrade === 'function';
}

export function isIoNamespace(server: unknown): server is IoNamespace {
  return typeof (server as Partial<IoNamespace> | undefined)?.use === 'function';
}

export function isWsClient(client: Client): client is WsClient {
  return typeof (client as WsClient).readyState === 'number';
}

/** In the form that Nest gives a `WsException`. */
export function sendException(client: Client, body: object): void {
  if (isWsClient(client)) client.send(JSON.stringify({ event: 'exception', data: body }));
  else client.emit('exception', body);
}

export function ioViewOf(socket: IoSocket): SocketView {
  return new SocketView(socket, socket.request ?? socket.handshake, socket.handshake.auth);
}
