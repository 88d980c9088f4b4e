import { isObject, ownMember } from '../../common/json.js';
import { toList } from '../../common/lists.js';
import { type HttpRequest, HttpRequestView, type RequestView } from '../../common/request-view.js';

export interface UpgradeRequest extends HttpRequest {
  rawHeaders?: string[];
  socket?: { destroy?(): void };
}

/** A page writes its own parameters, so they must not speak for the browser. */
const BROWSER_HEADERS = new Set(['cookie', 'origin', 'referer', 'sec-fetch-site']);

/**
 * A long-lived connection: the request that opened it, and the parameters that the client sent
 * then (`auth` in socket.io, `connectionParams` in graphql-ws), which stand in for headers.
 */
export class SocketView implements RequestView {
  readonly method = undefined;
  /** No same-origin policy keeps another site from opening a socket and reading from it. */
  readonly needsOriginCheck = true;

  constructor(
    readonly native: object,
    private readonly upgrade: UpgradeRequest,
    private readonly parameters?: unknown,
  ) {}

  get url(): string | undefined {
    return this.upgrade.url;
  }

  /** The parameter `token`, as the client sent it. */
  ownToken(): unknown {
    return isObject(this.parameters) ? ownMember(this.parameters, 'token') : undefined;
  }

  header(name: string): readonly string[] {
    const sent = this.#upgradeHeader(name);
    const { parameters } = this;
    if (!isObject(parameters) || BROWSER_HEADERS.has(name)) return sent;
    return [...sent, ...valuesNamed(name, parameters), ...valuesNamed(name, parameters.headers)];
  }

  origin(): string | undefined {
    const [host] = this.#upgradeHeader('host');
    const request: UpgradeRequest = { headers: { host }, socket: this.upgrade.socket };
    return new HttpRequestView(request).origin();
  }

  /** From the raw list where there is one: Mercurius copies the parameters into `headers`. */
  #upgradeHeader(name: string): readonly string[] {
    const { rawHeaders, headers } = this.upgrade;
    return (
      rawHeaders?.filter((_, at) => at % 2 === 1 && rawHeaders[at - 1]?.toLowerCase() === name) ??
      toList(headers[name])
    );
  }
}

function valuesNamed(name: string, members: unknown): string[] {
  return Object.entries(isObject(members) ? members : {}).flatMap(([key, value]) =>
    typeof value === 'string' && key.toLowerCase() === name ? value : [],
  );
}
