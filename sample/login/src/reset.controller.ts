import { Body, Controller, HttpCode, Post } from '@nestjs/common';
import {
  Anonymous,
  InjectJwtBuilder,
  InjectJwtLoader,
  JwtBuilder,
  JwtLoader,
  Revocations,
} from 'nestjs-jose';
import { EMAIL, PASSWORD } from './fields.js';
import { hashPassword } from './passwords.js';
import { settings } from './settings.js';
import { Users } from './users.js';

@Anonymous()
@Controller('reset')
export class ResetController {
  constructor(
    private readonly users: Users,
    private readonly revocations: Revocations,
    @InjectJwtBuilder('reset') private readonly builder: JwtBuilder,
    @InjectJwtLoader('reset') private readonly loader: JwtLoader,
  ) {}

  /** Answers the same for every address. */
  @Post('request')
  @HttpCode(204)
  async request(@Body('email', EMAIL) email: string): Promise<void> {
    const user = await this.users.findBy('email', email);
    if (!user) return;
    const token = await this.builder.create({ sub: user.id });
    // In place of a mail. After the "#", the token stays out of access logs and Referer headers.
    console.log(`Reset link for ${email}: ${settings.url}/#reset/${token}`);
  }

  /** `load` spends nothing, so opening the link does no harm. A bad link gets 401. */
  @Post('check')
  @HttpCode(204)
  async check(@Body('token') token: string): Promise<void> {
    await this.loader.load(token);
  }

  @Post()
  @HttpCode(204)
  async reset(
    @Body('token') token: string,
    @Body('password', PASSWORD) password: string,
  ): Promise<void> {
    const { claims } = await this.loader.consume<{ sub: string }>(token);
    await this.users.setPassword(claims.sub, await hashPassword(password));
    // Ends every session and every other reset link. It must come last: see the sign-in.
    await this.revocations.revokeSubject(claims);
  }
}
