import { Controller, Get, Module, Version, VersioningType } from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { Anonymous, Authenticate, checkers, introspection, JoseModule } from 'nestjs-jose';
import { startApp } from '../support/app.js';
import { tokenKit } from '../support/tokens.js';

const resource = 'https://api.test/mcp';
const { loaderOptions, builderOptions } = tokenKit();
const entry = { resource, authorizationServers: 'https://idp.test' };
const introspecting = (audience: string | null) =>
  introspection({ url: 'http://127.0.0.1:1', clientId: 'a', clientSecret: 'b', audience } as any);

/** The resources and loaders that a strict app is warned of, as `path loader`. */
async function warningsOf(paths: string[], metadata: any, setUp?: (app: any) => unknown) {
  const jose = JoseModule.forRoot({
    jwt: {
      builders: { own: { ...builderOptions, audience: null } },
      loaders: {
        right: { ...loaderOptions, audience: ['other', resource] },
        wrong: loaderOptions,
        none: { ...loaderOptions, audience: null },
        own: { fromBuilder: 'own' },
        checker: { ...loaderOptions, audience: null, claimCheckers: [checkers.aud(resource)] },
        tenants: { tenants: () => undefined },
      },
    },
    opaque: {
      loaders: {
        asksRight: introspecting(resource),
        asksNone: introspecting(null),
        keys: { resolve: () => undefined },
      },
    },
    guard: { global: true, loaders: 'wrong' },
    protectedResources: Object.fromEntries(paths.map((path) => [path, entry])),
    strict: true,
  });
  const imports = [jose, ...(metadata.imports ?? [])];
  const { logs, close } = await startApp({ ...metadata, imports }, { setUp });
  await close();
  return logs.map((line) =>
    line.replace(/^protectedResources\.(\S+): is served by \w+\.loaders\.(\w+),.*/, '$1 $2'),
  );
}

test.each([
  ['right', []],
  ['checker', []],
  ['tenants', []],
  ['asksRight', []],
  ['keys', []],
  ['wrong', ['/mcp wrong']],
  ['none', ['/mcp none']],
  ['own', ['/mcp own']],
  ['asksNone', ['/mcp asksNone']],
  [['right', 'none'], ['/mcp none']],
])(
  'a resource served by %j starts under strict, with the warnings %j',
  async (loader, warnings) => {
    @Controller()
    class Routes {
      @Get(['mcp', 'MCP/tools']) @Authenticate(loader) mcp() {}
      @Get('mcp/health') @Anonymous() health() {}
      @Get(['mcpx', ':page']) others() {}
    }
    expect(await warningsOf(['/mcp'], { controllers: [Routes] })).toEqual(warnings);
  },
);

test('a route counts for the nearest resource above it, or for one that its pattern fits', async () => {
  @Controller()
  class Routes {
    @Get('mcp') @Authenticate('right') mcp() {}
    @Get('mcp/admin/users') admin() {}
    @Get('shops/:shop/mcp') @Authenticate('none') shop() {}
  }
  const paths = ['/mcp', '/mcp/admin', '/shops/a/mcp', '/unserved'];
  expect((await warningsOf(paths, { controllers: [Routes] })).sort()).toEqual([
    '/mcp/admin wrong',
    '/shops/a/mcp none',
  ]);
});

test("a route's path has the global prefix, its version and its module's path", async () => {
  @Controller('mcp')
  class Routes {
    @Get() @Authenticate('none') first() {}
    @Get() @Version('2') @Authenticate('right') second() {}
    @Get('bare') bare() {}
  }
  @Module({ controllers: [Routes] })
  class Tools {}
  const imports = [Tools, RouterModule.register([{ path: 'tools', module: Tools }])];
  const paths = ['/api/v1/tools/mcp', '/api/v2/tools/mcp', '/v1/tools/mcp', '/mcp'];
  const warnings = await warningsOf(paths, { imports }, (app) => {
    app.setGlobalPrefix('api', { exclude: ['tools/mcp/bare'] });
    app.enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
  });
  expect(warnings).toEqual(['/api/v1/tools/mcp none', '/v1/tools/mcp wrong']);
});
