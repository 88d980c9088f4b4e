import { IntrospectAndCompose, RemoteGraphQLDataSource } from '@apollo/gateway';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { jest } from '@jest/globals';
import { ApolloDriver, ApolloFederationDriver, ApolloGatewayDriver } from '@nestjs/apollo';
import { GraphQLModule, Query, ResolveReference, Resolver } from '@nestjs/graphql';
import { Authenticate, Claims, JoseModule } from 'nestjs-jose';
import { closers, jose, loadRefusedToken, REFUSED, tokenOf } from '../e2e/transports/kit.js';
import { bearer, startApp } from '../support/app.js';

// Mercurius needs it only for GraphiQL, and Jest on Node 20 cannot require() its ESM dependency.
jest.mock('@fastify/static', () => ({}));
// Nor this one of the gateway's.
jest.mock('@mercuriusjs/gateway/node_modules/p-map', () => ({
  default: (items: unknown[], map: any) => Promise.all(items.map(map)),
}));
const { MercuriusFederationDriver, MercuriusGatewayDriver } = await import('@nestjs/mercurius');

const afterTest = closers();

async function start(adapter: any, options: object, auth: any, providers: any[] = []) {
  const imports = [GraphQLModule.forRoot<any>(options), auth];
  const { url, close } = await startApp({ imports, providers }, { adapter });
  afterTest(close);
  const post = async (query: string, headers = {}): Promise<any> => {
    const response = await fetch(`${url}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', connection: 'close', ...headers },
      body: JSON.stringify({ query }),
    });
    return response.json();
  };
  return { url: `${url}/graphql`, post };
}

@Resolver('Account')
class Accounts {
  @Query() me(@Claims('sub') sub: string) {
    return sub;
  }
  @ResolveReference() @Authenticate() find({ id }: any) {
    return id === 'failing' ? loadRefusedToken() : { id };
  }
}
const typeDefs = 'extend type Query { me: String } type Account @key(fields: "id") { id: ID! }';

class Forwarding extends RemoteGraphQLDataSource {
  override willSendRequest({ request, context }: any) {
    const authorization = context.req?.headers.authorization;
    if (authorization) request.http.headers.set('authorization', authorization);
  }
}

const FEDERATIONS = {
  Apollo: {
    adapter: 'express',
    subgraph: {
      driver: ApolloFederationDriver,
      plugins: [ApolloServerPluginInlineTraceDisabled()],
    },
    gatewayTo: (url: string) => ({
      driver: ApolloGatewayDriver,
      gateway: {
        supergraphSdl: new IntrospectAndCompose({ subgraphs: [{ name: 'accounts', url }] }),
        buildService: () => new Forwarding({ url, fetcher: fetch as any }),
      },
    }),
  },
  Mercurius: {
    adapter: 'fastify',
    subgraph: { driver: MercuriusFederationDriver, federationMetadata: true },
    gatewayTo: (url: string) => ({
      driver: MercuriusGatewayDriver,
      gateway: {
        services: [
          { name: 'accounts', url, rewriteHeaders: ({ authorization }) => ({ authorization }) },
        ],
      },
    }),
  },
};

describe.each(['Apollo', 'Mercurius'] as const)('%s', (name) => {
  const { adapter, subgraph: driver, gatewayTo } = FEDERATIONS[name];
  const options = { ...driver, typeDefs, fieldResolverEnhancers: ['guards'] };

  test.each([
    ['no options', () => JoseModule.forRoot({})],
    ['a global guard', () => jose()],
  ])('a gateway with %s starts, and its subgraph checks the token', async (_, auth) => {
    const subgraph = await start(adapter, options, jose(), [Accounts]);
    const { post } = await start(adapter, gatewayTo(subgraph.url), auth());
    expect(await post('{ me }', bearer(await tokenOf('ann')))).toEqual({ data: { me: 'ann' } });
    expect(await post('{ me }')).toMatchObject({
      data: { me: null },
      errors: [{ message: 'A token is required.' }],
    });
  });

  test("a value's references are closed where Nest would run no guard on them", async () => {
    const providers = [{ provide: Accounts, useValue: new Accounts() }];
    const { post } = await start(adapter, { ...driver, typeDefs }, jose(), providers);
    const { errors } = await post(
      '{ _entities(representations: [{ __typename: "Account", id: "1" }]) { ... on Account { id } } }',
    );
    expect(errors[0].message).toMatch(/cannot be guarded/);
  });

  test("a subgraph's references are guarded, and leak no error's detail", async () => {
    const { post } = await start(adapter, options, jose(), [Accounts]);
    const find = (id: string, headers?: object) =>
      post(
        `{ _entities(representations: [{ __typename: "Account", id: "${id}" }]) { ... on Account { id } } }`,
        headers,
      );
    const ann = bearer(await tokenOf('ann'));
    expect((await find('1', ann)).data).toEqual({ _entities: [{ id: '1' }] });
    expect((await find('1')).errors[0].extensions.joseCode).toBe('missing_token');
    expect((await find('failing', ann)).errors[0].message).toBe(REFUSED.message);
  });
});

test('Apollo on Fastify finds the token, and sends the challenge', async () => {
  @Resolver()
  class Me {
    @Query(() => String) me(@Claims('sub') sub: string) {
      return sub;
    }
  }
  for (const context of [undefined, () => ({ own: true })]) {
    const options = { driver: ApolloDriver, autoSchemaFile: true, context };
    const { url, post } = await start('fastify', options, jose(), [Me]);
    expect(await post('{ me }', bearer(await tokenOf('ann')))).toEqual({ data: { me: 'ann' } });
    const refused = await fetch(`${url}?query={me}`, {
      headers: { 'content-type': 'application/json', connection: 'close' },
    });
    expect(((await refused.json()) as any).errors[0].extensions.joseCode).toBe('missing_token');
    expect(refused.headers.get('www-authenticate')).toBe('Bearer realm="api"');
  }
});
