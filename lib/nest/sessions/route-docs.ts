import { applyDecorators, SetMetadata } from '@nestjs/common';
import { METADATA } from '../internals.js';

const text = { type: 'string' };
const time = { type: 'string', format: 'date-time' };

const TOKENS = {
  type: 'object',
  required: ['accessToken', 'expiresIn', 'sessionId'],
  properties: {
    accessToken: text,
    expiresIn: { type: 'integer', description: "The access token's lifetime in seconds." },
    sessionId: text,
    refreshToken: { ...text, description: 'Only if the request had its token in the body.' },
  },
};

const SESSION = {
  type: 'object',
  required: ['sessionId', 'createdAt', 'lastUsedAt', 'endsAt', 'current'],
  properties: {
    sessionId: text,
    device: { oneOf: [text, { type: 'object' }] },
    createdAt: time,
    lastUsedAt: time,
    endsAt: time,
    current: { type: 'boolean', description: 'True for the session that asks.' },
  },
};

const TOKEN_IN_BODY = {
  in: 'body',
  required: false,
  type: String,
  description: 'For clients that do not use the cookie.',
  schema: { type: 'object', properties: { refreshToken: text } },
};

const WRONG_ORIGIN = { description: 'The cookie came with a request from another origin.' };

interface RouteDoc {
  summary: string;
  parameters?: object[];
  responses: Record<number, object>;
}

const ROUTES = {
  refresh: {
    summary: 'Trade the refresh token for new tokens',
    parameters: [TOKEN_IN_BODY],
    responses: { 200: { description: 'The new tokens.', schema: TOKENS }, 403: WRONG_ORIGIN },
  },
  logout: {
    summary: "End the refresh token's session",
    parameters: [TOKEN_IN_BODY],
    responses: { 204: { description: 'The session has ended.' }, 403: WRONG_ORIGIN },
  },
  list: {
    summary: 'List my sessions',
    responses: { 200: { description: 'Oldest first.', schema: { type: 'array', items: SESSION } } },
  },
  endOthers: {
    summary: 'End all my sessions but this one',
    responses: { 204: { description: 'They have ended.' } },
  },
  end: {
    summary: 'End one of my sessions',
    parameters: [{ in: 'path', name: 'sessionId', required: true, schema: text }],
    responses: {
      204: { description: 'It has ended.' },
      404: { description: 'You have no such session.' },
    },
  },
} satisfies Record<string, RouteDoc>;

/** Writes the metadata that `@nestjs/swagger` reads, which an app need not have installed. */
export function Documented(route: keyof typeof ROUTES, sessions: string): MethodDecorator {
  const { summary, parameters = [], responses }: RouteDoc = ROUTES[route];
  return applyDecorators(
    SetMetadata(METADATA.apiOperation, { summary, operationId: `${sessions}Sessions_${route}` }),
    SetMetadata(METADATA.apiParameters, parameters),
    SetMetadata(METADATA.apiResponse, {
      ...responses,
      401: { description: 'The token is missing, or is refused.' },
      503: { description: 'Try again later. The session goes on.' },
    }),
  );
}
