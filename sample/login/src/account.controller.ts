import {
  Body,
  ConflictException,
  Controller,
  Get,
  Header,
  Post,
  Req,
  Res,
  UnauthorizedException,
} from '@nestjs/common';
import type { Request, Response } from 'express';
import {
  Anonymous,
  Claims,
  HttpSessions,
  InjectHttpSessions,
  InjectSessions,
  type JwtClaims,
  type SessionReply,
  Sessions,
} from 'nestjs-jose';
import { EMAIL, PASSWORD } from './fields.js';
import { checkPassword, hashPassword } from './passwords.js';
import { claimsOf, Users } from './users.js';

const WRONG_PASSWORD = 'The address or the password is wrong.';

@Controller('account')
export class AccountController {
  constructor(
    private readonly users: Users,
    @InjectHttpSessions('web') private readonly http: HttpSessions,
    @InjectSessions('web') private readonly sessions: Sessions,
  ) {}

  @Anonymous()
  @Post('sign-up')
  async signUp(
    @Body('email', EMAIL) email: string,
    @Body('password', PASSWORD) password: string,
    @Req() request: Request,
    @Res({ passthrough: true }) response: Response,
  ): Promise<SessionReply> {
    const user = await this.users.add(email, await hashPassword(password));
    if (!user) throw new ConflictException('That address already has an account.');
    return this.http.start(request, response, claimsOf(user));
  }

  @Anonymous()
  @Post('sign-in')
  async signIn(
    @Body('email', EMAIL) email: string,
    @Body('password', PASSWORD) password: string,
    @Req() request: Request,
    @Res({ passthrough: true }) response: Response,
  ): Promise<SessionReply> {
    const user = await this.users.findBy('email', email);
    const isRight = await checkPassword(password, user?.hash);
    if (!user || !isRight) throw new UnauthorizedException(WRONG_PASSWORD);
    const reply = await this.http.start(request, response, claimsOf(user));
    try {
      // A reset that came too early to end this session has changed the hash by now.
      if ((await this.users.findBy('id', user.id))?.hash === user.hash) return reply;
      throw new UnauthorizedException(WRONG_PASSWORD);
    } catch (error) {
      response.removeHeader('set-cookie');
      await this.sessions.end(reply.sessionId);
      throw error;
    }
  }

  /** Guarded, like every route that is not `@Anonymous()`. */
  @Get()
  @Header('cache-control', 'no-store')
  show(@Claims() { email, auth_time, iat, exp }: JwtClaims): object {
    return { email, signedInAt: auth_time, issuedAt: iat, expiresAt: exp };
  }
}
