// What the package reads in Nest beyond its documented API. A failure here names the
// part that a new version of Nest has changed.
import {
  Catch,
  Controller,
  Get,
  HttpException,
  Inject,
  Injectable,
  Module,
  Optional,
  Scope,
  UseGuards,
} from '@nestjs/common';
import * as common from '@nestjs/common';
import {
  APP_GUARD,
  ApplicationConfig,
  BaseExceptionFilter,
  ContextIdFactory,
  ModulesContainer,
} from '@nestjs/core';
import { GraphQLModule, Query, ResolveField, ResolveReference, Resolver } from '@nestjs/graphql';
import { BaseRpcExceptionFilter, MessagePattern, RpcException } from '@nestjs/microservices';
import { ApiBearerAuth, ApiOperation, ApiParam, ApiResponse } from '@nestjs/swagger';
import {
  BaseWsExceptionFilter,
  SubscribeMessage,
  WebSocketGateway,
  WsException,
} from '@nestjs/websockets';
import { baseFilterOf, borrowClass, QuietError } from '../../lib/nest/internals.js';
import { compile } from '../support/app.js';

class SomeGuard {
  canActivate = () => true;
}

class SomeFilter {
  catch() {}
}

describe('metadata', () => {
  const anything = expect.anything();

  test.each<[string, any, unknown]>([
    ['path', Get('a'), 'a'],
    ['method', common.Post(), common.RequestMethod.POST],
    [
      '__interceptors__',
      common.UseInterceptors({ intercept: (_, next) => next.handle() }),
      [anything],
    ],
    ['__sse__', common.Sse(), true],
    ['message', SubscribeMessage('a'), 'a'],
    ['__version__', common.Version('2'), '2'],
    ['__guards__', UseGuards(SomeGuard), [SomeGuard]],
    ['microservices:pattern', MessagePattern('a'), anything],
    ['websockets:message_mapping', SubscribeMessage('a'), anything],
    ['graphql:resolver_type', Query('a'), 'Query'],
    ['graphql:resolver_name', ResolveField('a'), 'a'],
    ['graphql:resolve_property', ResolveField('a'), anything],
    ['graphql:resolve_reference', ResolveReference(), anything],
    ['swagger/apiSecurity', ApiBearerAuth(), [{ bearer: [] }]],
    ['swagger/apiOperation', ApiOperation({ summary: 'a' }), { summary: 'a' }],
    [
      'swagger/apiParameters',
      ApiParam({ name: 'a' }),
      [expect.objectContaining({ name: 'a', in: 'path' })],
    ],
    ['swagger/apiResponse', ApiResponse({ status: 200 }), { 200: anything }],
  ])('%s is on a method', (key, Decorator, value) => {
    class Host {
      @Decorator method() {}
    }
    expect(Reflect.getMetadata(key, Host.prototype.method)).toEqual(value);
  });

  test.each<[string, unknown]>([
    ['websockets:is_gateway', true],
    ['graphql:resolver_type', 'Order'],
    ['__guards__', [SomeGuard]],
    ['__exceptionFilters__', [SomeFilter]],
    ['__filterCatchExceptions__', [TypeError]],
    ['self:paramtypes', [{ index: 0, param: 'a' }]],
    ['optional:paramtypes', [0]],
    ['self:properties_metadata', [{ key: 'property', type: 'b' }]],
    ['optional:properties_metadata', ['property']],
  ])('%s is on a class', (key, value) => {
    @WebSocketGateway()
    @Resolver('Order')
    @common.UseFilters(SomeFilter)
    @Catch(TypeError)
    @UseGuards(SomeGuard)
    class Host {
      @Optional() @Inject('b') property: unknown;
      constructor(@Optional() @Inject('a') readonly argument: unknown) {}
    }
    expect(Reflect.getMetadata(key, Host)).toEqual(value);
  });

  test("a class's list of guards starts as a copy of its parent's", () => {
    @UseGuards(SomeGuard)
    class Parent {}
    @UseGuards(SomeGuard)
    class Child extends Parent {}
    expect(Reflect.getOwnMetadata('__guards__', Child)).toHaveLength(2);
  });
});

describe('the container', () => {
  @Injectable({ scope: Scope.REQUEST })
  class Scoped extends SomeGuard {}
  @Injectable({ scope: Scope.TRANSIENT })
  class Transient {}
  @Controller()
  @UseGuards(SomeGuard)
  class Routes {}
  @Module({})
  class Imported {}

  const probe = {
    provide: 'probe',
    inject: [ModulesContainer, ApplicationConfig],
    useFactory(this: any, modules: ModulesContainer, config: ApplicationConfig) {
      return { wrapper: this, modules, config };
    },
  };
  let found: any;
  let root: any;
  beforeAll(async () => {
    const { module } = await compile({
      imports: [Imported],
      controllers: [Routes],
      providers: [
        probe,
        Scoped,
        Transient,
        { provide: APP_GUARD, useClass: SomeGuard },
        { provide: APP_GUARD, useClass: Scoped },
      ],
    });
    found = module.get('probe');
    root = [...found.modules.values()].find(({ providers }) => providers.has('probe'));
  });

  test("a test's root module is called RootTestModule", () => {
    expect(root.metatype.name).toBe('RootTestModule');
  });

  test('a module lists its imports, and wraps its controllers, providers and injectables', () => {
    expect([...root.imports].map(({ metatype }) => metatype)).toContain(Imported);
    const { name, metatype, instance } = root.controllers.get(Routes);
    expect([name, metatype, instance]).toEqual(['Routes', Routes, expect.any(Routes)]);
    expect(root.injectables.get(SomeGuard).instance).toBeInstanceOf(SomeGuard);
    expect(root.providers.get('probe').inject).toEqual(probe.inject);
  });

  test('a wrapper knows its scope', () => {
    const scopeOf = (wrapper: any) => [wrapper.isDependencyTreeStatic(), wrapper.isTransient];
    expect(scopeOf(root.providers.get(Scoped))).toEqual([false, false]);
    expect(scopeOf(root.providers.get(Transient))).toEqual([true, true]);
  });

  test("a factory's `this` is its wrapper, which leads to the modules", () => {
    expect(found.wrapper.host.container.getModules()).toBe(found.modules);
  });

  test('addInjectable takes a value', () => {
    const useValue = new Transient();
    root.addInjectable({ provide: Transient, useValue }, 'guard');
    expect(root.injectables.get(Transient).instance).toBe(useValue);
  });

  test('ApplicationConfig holds the global guards, shared and request-scoped', () => {
    const added = new SomeGuard();
    found.config.addGlobalGuard(added);
    expect(found.config.getGlobalGuards()).toEqual([expect.any(SomeGuard), added]);
    expect(found.config.getGlobalRequestGuards().map(({ metatype }) => metatype)).toEqual([Scoped]);
  });

  test('a request with no context gets a new id each time', () => {
    const request = {};
    expect(ContextIdFactory.getByRequest(request)).not.toBe(ContextIdFactory.getByRequest(request));
  });
});

test("GraphQLModule's options are provided as GqlModuleOptions", () => {
  const options = { driver: class {} as any };
  expect(GraphQLModule.forRoot(options).providers).toContainEqual({
    provide: 'GqlModuleOptions',
    useValue: options,
  });
});

test("Nest's base filters are known by their handleUnknownError", () => {
  const filters = [BaseExceptionFilter, BaseWsExceptionFilter, BaseRpcExceptionFilter, SomeGuard];
  const kinds = filters.map((Base: any) => baseFilterOf(new (class extends Base {})()));
  expect(kinds).toEqual(['http', 'ws', 'rpc', undefined]);
});

test('HttpException extends IntrinsicException, where Nest has one', () => {
  expect(QuietError).toBe((common as any).IntrinsicException ?? Error);
  expect(new HttpException('', 400)).toBeInstanceOf(QuietError);
});

test("an app's socket and microservice modules lead to their exceptions", async () => {
  expect(await borrowClass('WsException')).toBe(WsException);
  expect(await borrowClass('RpcException')).toBe(RpcException);
});
