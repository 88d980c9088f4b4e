import { Body, Controller, Get, Post, Req, Res } from '@nestjs/common';
import {
  Anonymous,
  Claims,
  getSessionsToken,
  type HttpSessions,
  InjectHttpSessions,
  JoseModule,
  SessionRoutesModule,
  type Store,
} from 'nestjs-jose';
import { bearer, startApp } from '../support/app.js';
import { ISSUER, SECRET } from './setup.js';

@Controller()
class LoginController {
  constructor(@InjectHttpSessions('web') private readonly http: HttpSessions) {}

  @Anonymous()
  @Post('sign-in')
  signIn(@Req() request: any, @Res({ passthrough: true }) response: any, @Body() body: any) {
    return this.http.start(request, response, body.claims, body.options);
  }

  @Get('me')
  me(@Claims('sub') sub: string) {
    return sub;
  }
}

/** An app with a login. Several on one store are instances of one site. */
export async function startSite(store: Store, options: any = {}) {
  const { adapter, cookie = {}, sessions, ...module } = options;
  const access = { keys: { secret: SECRET }, algorithm: 'HS256', issuer: ISSUER, audience: 'web' };
  const jose = JoseModule.forRoot({
    store,
    storeSecret: SECRET,
    jwt: { builders: { access }, loaders: { access: { fromBuilder: 'access', revocation: true } } },
    sessions: { web: { builder: 'access', ...sessions } },
    guard: { global: true },
    strict: true,
    ...module,
  });
  const imports = [jose, SessionRoutesModule.register({ sessions: 'web', cookie })];
  const running = await startApp({ imports, controllers: [LoginController] }, { adapter });

  /** `held` are earlier replies, whose cookies the browser sends. */
  async function post(path: string, held: { cookie?: string }[], body?: object, headers = {}) {
    const response = await fetch(running.url + path, {
      method: 'POST',
      headers: {
        cookie: held.map(({ cookie }) => cookie).join('; '),
        ...(body && { 'content-type': 'application/json' }),
        ...headers,
      },
      body: JSON.stringify(body),
    });
    const cookie = response.headers.get('set-cookie')?.split(';')[0];
    const reply: any = await response.json().catch(() => ({}));
    return { ...reply, status: response.status, cookie, isCleared: cookie?.endsWith('=') ?? false };
  }

  return {
    ...running,
    post,
    sessions: running.app.get(getSessionsToken('web')),
    signIn: (sub: string, ...held: object[]) => post('/sign-in', held, { claims: { sub } }),
    refresh: (...held: object[]) => post('/auth/refresh', held),
    logOut: (...held: object[]) => post('/auth/logout', held),
    /** The user of a reply's access token, or the code of its refusal. */
    async userOf({ accessToken }: { accessToken: string }) {
      const { body } = await running.call('/me', bearer(accessToken));
      return body.code ?? body;
    },
  };
}
