import type { World } from '../world.js';
import type { Reply, Server } from './server.js';

const TIMEOUT = 3000;
const NO_REPLY: Reply = { status: 0, setCookies: [] };

/** What the story knows of one sign-in. */
export interface Login {
  claims: { sub: string; act?: { sub: string } };
  sessionId: string;
  /** All that were ever sent out, oldest first. */
  accessTokens: string[];
  refreshTokens: string[];
  /** Why its tokens must be refused from now on. */
  endedBy?: string;
}

export interface Journey {
  /** The server answers, and the browser never hears of it. */
  losesReply?: boolean;
  /** A proxy keeps its connection to the server open when the browser gives up. */
  hidesHangUp?: boolean;
  /** The reply is on its way until this settles, and the browser waits for it. */
  heldUntil?: Promise<unknown>;
}

/** A cookie jar, and the network between it and the servers. */
export class Browser {
  /** The sign-in that its user believes in. */
  login: Login | undefined;
  /** What its page holds. */
  accessToken: string | undefined;
  /** By domain, oldest first. All have one name. */
  readonly jar = new Map<string, string>();

  constructor(
    readonly name: string,
    private readonly world: World,
    /** Hears of every reply that a server sends, whether it arrives or not. */
    private readonly onReply: (reply: Reply) => void,
  ) {}

  async post(server: Server, route: string, journey: Journey = {}, claims?: object) {
    const { world } = this;
    const socket = { destroyed: false };
    const request = {
      method: 'POST',
      headers: { cookie: [...this.jar.values()].join('; ') },
      socket,
    };
    const answered = server.handle(route, request, claims).then(async (reply) => {
      this.onReply(reply);
      await world.sleep(1 + world.below(20));
      return journey.losesReply ? new Promise<never>(() => {}) : reply;
    });
    const reply = await Promise.race([answered, world.sleep(TIMEOUT).then(() => NO_REPLY)]);
    if (reply === NO_REPLY && !journey.hidesHangUp)
      void server.run(() => (socket.destroyed = true));
    await journey.heldUntil;
    for (const line of reply.setCookies) {
      const domain = /Domain=([^;]*)/.exec(line)![1];
      if (line.includes('Max-Age=0')) this.jar.delete(domain);
      else this.jar.set(domain, line.split(';')[0]);
    }
    return reply;
  }
}
