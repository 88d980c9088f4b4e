import { JoseError } from '../../common/errors.js';
import { abandon } from '../../common/hook-answers.js';
import type { Place, PresentedToken } from '../../requests/token-locations.js';
import { RpcView } from '../microservices/rpc-view.js';
import { SocketView } from '../websockets/socket-view.js';
import type { GuardOptions } from './guard-options.js';

/** The place that only sockets and messages have. */
export function messagePlace(tokenFromMessage: GuardOptions['tokenFromMessage']): Place {
  return {
    id: 'message',
    find: (request, found) => {
      if (request instanceof SocketView) add(request.token, found);
      else if (request instanceof RpcView && !request.metadata)
        add(tokenFromMessage?.(request.payload as never, request.context as never), found);
    },
  };
}

/** The value is a token, with or without its scheme. A scheme alone is none, as in a header. */
function add(value: unknown, found: PresentedToken[]): void {
  if (value === undefined || value === null) return;
  if (typeof value !== 'string') {
    abandon(value);
    throw new JoseError('malformed', 'The token is not a string.');
  }
  const text = value.trim();
  const [prefix = '', scheme] = /^(bearer|dpop)(?:[ \t]+|$)/i.exec(text) ?? [];
  const via = scheme?.toLowerCase() === 'dpop' ? 'dpop' : 'bearer';
  if (text !== prefix) found.push({ token: text.slice(prefix.length), via });
}
