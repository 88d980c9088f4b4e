import {
  Controller,
  Delete,
  Get,
  HttpCode,
  Param,
  Post,
  Req,
  Res,
  type Type,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import type { HttpRequest } from '../../common/request-view.js';
import type { JwtClaims } from '../../tokens/claims/verified-jwt.js';
import type { CookieResponse } from '../../requests/token-cookie.js';
import { Claims } from '../claims.decorator.js';
import { Anonymous, Authenticate } from '../guard/guard.decorators.js';
import { InjectHttpSessions } from '../inject.decorators.js';
import { HttpSessions } from './http-sessions.js';
import { Documented } from './route-docs.js';
import type { RouteSettings } from './route-options.js';

/** A class for each registration, since decorators fix the path and the loader. */
export function createSessionsController({ sessions, path, loader }: RouteSettings): Type {
  const SignedIn = (): MethodDecorator => (loader ? Authenticate(loader) : Authenticate());
  const Reply = (): ParameterDecorator => Res({ passthrough: true });

  @Controller({ path, version: VERSION_NEUTRAL })
  class SessionsController {
    constructor(@InjectHttpSessions(sessions) private readonly http: HttpSessions) {}

    @Post('refresh')
    @HttpCode(200)
    @Anonymous()
    @Documented('refresh', sessions)
    refresh(@Req() request: HttpRequest, @Reply() response: CookieResponse): Promise<object> {
      return this.http.refresh(request, response);
    }

    // By the refresh token, so that it works after the access token has expired.
    @Post('logout')
    @HttpCode(204)
    @Anonymous()
    @Documented('logout', sessions)
    logout(@Req() request: HttpRequest, @Reply() response: CookieResponse): Promise<void> {
      return this.http.logout(request, response);
    }

    @Get('sessions')
    @SignedIn()
    @Documented('list', sessions)
    list(
      @Req() request: HttpRequest,
      @Reply() response: CookieResponse,
      @Claims() claims: JwtClaims,
    ): Promise<object> {
      return this.http.list(request, response, claims);
    }

    @Delete('sessions/others')
    @HttpCode(204)
    @SignedIn()
    @Documented('endOthers', sessions)
    endOthers(
      @Req() request: HttpRequest,
      @Reply() response: CookieResponse,
      @Claims() claims: JwtClaims,
    ): Promise<void> {
      return this.http.endOthers(request, response, claims);
    }

    @Delete('sessions/:sessionId')
    @HttpCode(204)
    @SignedIn()
    @Documented('end', sessions)
    end(
      @Req() request: HttpRequest,
      @Reply() response: CookieResponse,
      @Claims() claims: JwtClaims,
      @Param('sessionId') sessionId: string,
    ): Promise<void> {
      return this.http.end(request, response, claims, sessionId);
    }
  }

  return SessionsController;
}
