import { Injectable, Scope, UseGuards } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import {
  Field,
  GraphQLModule,
  Int,
  InterfaceType,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Anonymous, Authenticate, JwtGuard, listHandlers } from 'nestjs-jose';
import { io } from 'socket.io-client';
import { bearer, startApp } from '../../support/app.js';
import { failure } from '../../support/helpers.js';
import { closers, jose, loadRefusedToken, REFUSED, tokenOf } from './kit.js';

// After the package: Jest on Node 24 cannot let Apollo require a module that is still being imported.
const { ApolloDriver } = await import('@nestjs/apollo');

const afterTest = closers();
const typeDefs = 'type User { salary: Int, broken: Int } type Query { user: User, secret: Int }';

async function start(
  providers: any[],
  fieldResolverEnhancers: any[] = [],
  global = false,
  strict = false,
) {
  const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, fieldResolverEnhancers });
  const api = await startApp({ imports: [jose({ global }, { strict }), graphql], providers });
  afterTest(api.close);
  async function query(query: string, headers = {}): Promise<any> {
    const response = await fetch(`${api.url}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', connection: 'close', ...headers },
      body: JSON.stringify({ query }),
    });
    return response.json();
  }
  return { ...api, query };
}

/** The data of one query, from an app whose resolver is provided as a value. */
async function askValue(graphql: any, type: new () => object, query: string) {
  const providers = [{ provide: type, useValue: new type() }];
  const api = await startApp({ imports: [jose({ global: false }), graphql], providers });
  afterTest(api.close);
  const reply = await api.call(`/graphql?query=${query}`, { 'content-type': 'application/json' });
  return reply.body.data;
}

/** The field is inherited. */
function resolverWith(onField: MethodDecorator, onQuery: MethodDecorator = Anonymous()) {
  @Resolver('User')
  class Base {
    @ResolveField() @onField salary() {
      return 100;
    }
  }
  @Resolver('User')
  class Users extends Base {
    @Query() @Anonymous() user() {
      return {};
    }
    @Query() @onQuery secret() {
      return 1;
    }
    @ResolveField() @Anonymous() broken() {
      return loadRefusedToken();
    }
  }
  return Users;
}
const plain: MethodDecorator = () => {};

describe.each<[string, (type: any) => any[]]>([
  ['useFactory', (type) => [{ provide: type, useFactory: () => new type() }]],
  ['an async factory', (type) => [{ provide: type, useFactory: async () => new type() }]],
  ['useValue', (type) => [{ provide: type, useValue: new type() }]],
  ['useClass', (type) => [{ provide: type, useClass: type }]],
  [
    'useExisting',
    (type) => [
      { provide: 'made', useValue: new type() },
      { provide: type, useExisting: 'made' },
    ],
  ],
  ['a request-scoped class', (type) => [{ provide: type, useClass: type, scope: Scope.REQUEST }]],
  ['a transient class', (type) => [{ provide: type, useClass: type, scope: Scope.TRANSIENT }]],
  ['two providers', (type) => [type, { provide: 'again', useFactory: () => new type() }]],
])('a resolver from %s', (way, provide) => {
  const isCustom = !/class|providers/i.test(way);

  test('stops the start-up if Nest would run no guard on its field', async () => {
    const providers = provide(resolverWith(Authenticate()));
    const { message } = await failure(start(providers, [], false, isCustom));
    expect(message).toMatch(/^Users\.salary: is guarded.*fieldResolverEnhancers/);
  });

  if (isCustom) {
    test('without strict, starts with a warning, and serves no field that it cannot guard', async () => {
      const { logs, query } = await start(
        provide(resolverWith(Authenticate(), Authenticate('acess' as any))),
      );
      expect(logs).toContainEqual(expect.stringMatching(/^Users\.salary: is guarded/));
      expect(logs).toContainEqual(expect.stringMatching(/^Users\.secret.*acess/));
      for (const headers of [{}, bearer(await tokenOf('ann'))]) {
        const { data } = await query('{ secret user { salary } }', headers);
        expect(data).toEqual({ secret: null, user: { salary: null } });
      }
    });
  }

  test('is guarded by its decorators alone, and is listed once', async () => {
    const { app, query } = await start(provide(resolverWith(Authenticate(), Authenticate())), [
      'guards',
    ]);
    const both = '{ secret user { salary } }';
    expect((await query(both)).data).toEqual({ secret: null, user: { salary: null } });
    expect((await query(both, bearer(await tokenOf('ann')))).data).toEqual({
      secret: 1,
      user: { salary: 100 },
    });
    expect(listHandlers(app).map(({ route, access }) => `${route} ${access}`)).toEqual([
      'User.broken open',
      'User.salary required',
      'Query.secret required',
      'Query.user open',
    ]);
  });

  test("is warned of under a global guard, and a field's JoseError is worded", async () => {
    const { logs, query } = await start(provide(resolverWith(plain)), [], true);
    expect(logs).toContainEqual(expect.stringMatching(/lead to them: Users\.salary\. Add/));
    expect((await query('{ user { broken } }')).errors[0].message).toBe(REFUSED.message);
  });

  test('has its loader names checked', async () => {
    const { message } = await failure(
      start(provide(resolverWith(plain, Authenticate('acess' as any))), [], false, isCustom),
    );
    expect(message).toMatch(/^Users\.secret.*acess/);
  });
});

test("a value's closed field does not hide the warning about fields that stay open", async () => {
  @Resolver('User')
  class Open {
    @ResolveField() broken() {}
  }
  @Resolver('User')
  class Closed {
    @ResolveField() @Authenticate() salary() {}
  }
  const { logs } = await start([Open, { provide: Closed, useValue: new Closed() }], [], true);
  expect(logs).toContainEqual(expect.stringMatching(/^Closed\.salary: is guarded/));
  expect(logs).toContainEqual(expect.stringMatching(/lead to them: Open\.broken\. Add/));
});

test("a subclass of the guard on a factory's resolver leaves no field open", async () => {
  class OwnGuard extends JwtGuard {}
  const Users = resolverWith(plain, UseGuards(OwnGuard));
  const outcome = await start([{ provide: Users, useFactory: () => new Users() }]).then(
    async ({ query }) => (await query('{ secret }')).errors[0].message,
    // Newer versions of @nestjs/graphql stop such an app themselves.
    (error) => error.message,
  );
  expect(outcome).toMatch(/cannot be guarded|"OwnGuard" by class/);
});

test('a resolver under another token is guarded, or closed where Nest could not guard it', async () => {
  const Users = resolverWith(plain, Authenticate());
  const { query } = await start([{ provide: 'users', useValue: new Users() }]);
  expect((await query('{ secret }')).errors[0].message).toMatch(
    'getHostModuleKey' in ExternalContextCreator.prototype
      ? /token is required/
      : /cannot be guarded/,
  );
});

test("a factory's field is closed in a code-first schema too", async () => {
  @ObjectType('Employee')
  class Person {
    @Field(() => Int) id = 1;
  }
  @Resolver(() => Person)
  class People {
    @Query(() => Person) person() {
      return new Person();
    }
    @ResolveField('pay', () => Int, { nullable: true }) @Authenticate() salary() {
      return 100;
    }
  }
  const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true });
  expect(await askValue(graphql, People, '{person{id,pay}}')).toEqual({
    person: { id: 1, pay: null },
  });
});

test.each(['schema', 'code'])(
  "an interface's field is closed for its heirs, %s first",
  async (first) => {
    @InterfaceType()
    abstract class Paid {
      @Field(() => Int) id = 1;
    }
    @ObjectType({ implements: Paid })
    class Clerk extends Paid {}
    @Resolver(() => Paid)
    class Wages {
      @Query(() => Clerk) clerk() {
        return new Clerk();
      }
      @ResolveField(() => Int, { nullable: true }) @Authenticate() wage() {
        return 100;
      }
    }
    const fields = '{ id: Int, wage: Int }';
    const typeDefs = `interface Paid ${fields} type Clerk implements Paid ${fields} type Query { clerk: Clerk }`;
    const graphql = GraphQLModule.forRoot({
      driver: ApolloDriver,
      inheritResolversFromInterfaces: true,
      ...(first === 'code' ? { autoSchemaFile: true } : { typeDefs }),
    });
    expect(await askValue(graphql, Wages, '{clerk{id,wage}}')).toEqual({
      clerk: { id: 1, wage: null },
    });
  },
);

test("an app whose transformSchema hides a factory's closed field starts", async () => {
  const transformSchema = (schema: any) => {
    delete schema.getType('User').getFields().salary;
    return schema;
  };
  const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, transformSchema });
  const Users = resolverWith(Authenticate());
  const providers = [{ provide: Users, useValue: new Users() }];
  const { logs, close } = await startApp({
    imports: [jose({ global: false }), graphql],
    providers,
  });
  afterTest(close);
  expect(logs).toContainEqual(expect.stringMatching(/^Users\.salary: is guarded/));
});

test("an alias in another module does not close a field that the guard's subclass protects", async () => {
  @Injectable()
  class OwnGuard extends JwtGuard {}
  const Users = resolverWith(plain, UseGuards(OwnGuard));
  const users = { module: class UsersModule {}, providers: [Users], exports: [Users] };
  const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs });
  const api = await startApp({
    imports: [jose({ global: false }), graphql, users],
    providers: [{ provide: 'alias', useExisting: Users }],
  });
  afterTest(api.close);
  const secretFor = async (headers: object) =>
    (await api.call('/graphql?query={secret}', { 'content-type': 'application/json', ...headers }))
      .body.data.secret;
  expect([await secretFor({}), await secretFor(bearer(await tokenOf('ann')))]).toEqual([null, 1]);
});

test('an app starts with providers that refuse to be inspected', async () => {
  const refuse = () => {
    throw new Error('There is no request.');
  };
  const stubs = [
    new Proxy({}, { getPrototypeOf: refuse }),
    Object.create(new Proxy({}, { ownKeys: refuse })),
  ];
  const providers = stubs.map((stub, at) => ({ provide: `stub ${at}`, useFactory: () => stub }));
  const { app, close } = await startApp({ imports: [jose({ global: false })], providers });
  afterTest(close);
  expect(listHandlers(app)).toEqual([]);
});

test('a gateway from useClass is guarded, and one from a factory is no gateway', async () => {
  @WebSocketGateway()
  class Chat {
    @SubscribeMessage('read') @Authenticate() read() {
      return { event: 'answer', data: { code: 'secret' } };
    }
  }
  class Unconnected extends Chat {}
  const providers = [
    { provide: 'chat', useClass: Chat },
    { provide: Unconnected, useFactory: () => new Unconnected() },
  ];
  const { app, url, close } = await startApp({ imports: [jose({ global: false })], providers });
  afterTest(close);
  const socket = io(url, { transports: ['websocket'], forceNew: true });
  afterTest(() => socket.close());
  const reply = new Promise((resolve) => socket.on('answer', resolve).on('exception', resolve));
  socket.emit('read');
  expect(await reply).toMatchObject({ code: 'missing_token' });
  expect(listHandlers(app).map(({ handler }) => handler)).toEqual(['Chat', 'Chat.read']);
});
