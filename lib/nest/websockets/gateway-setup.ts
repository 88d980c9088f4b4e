import { Injectable, type OnApplicationBootstrap, type Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { ANONYMOUS_ROUTE } from '../../common/provider-tokens.js';
import { hasJwtGuard } from '../guard/guard-marks.js';
import type { RoutePlan } from '../guard/route-plans.js';
import { ServiceContainer } from '../module/service-container.js';
import { gatewaysIn } from '../transports/app-scan.js';
import { GuardReach } from '../transports/guard-reach.js';
import { JwtHandshake } from './jwt-handshake.js';
import { isWsServer, rememberUpgrades } from './sockets.js';

interface Gateway {
  afterInit?: (this: object, server: object) => unknown;
}

const tapped = new WeakSet<Type>();
const serverByGateway = new WeakMap<object, object>();

/** Readies each gateway for the guard, and warns of one that anyone may connect to. */
@Injectable()
export class GatewaySetup implements OnApplicationBootstrap {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly reach: GuardReach,
    private readonly handshake: JwtHandshake,
    private readonly container: ServiceContainer,
  ) {
    for (const { type } of gatewaysIn(modules)) tapServer(type);
  }

  onApplicationBootstrap(): void {
    for (const { type, instance } of gatewaysIn(this.modules)) {
      const server = instance && serverByGateway.get(instance);
      if (!server || this.handshake.planOf(server) || !this.#isGuarded(type)) continue;
      this.container.context.environment.warnings.add(
        '',
        `${type.name} guards its messages, but anyone can connect to it and receive its broadcasts. Call JwtHandshake.protect(server) in afterInit, with { optional: true } if that is meant.`,
      );
    }
  }

  /** What `JwtHandshake.protect` demands of those who connect to this gateway. */
  handshakePlanOf(gateway: object): RoutePlan | undefined {
    const server = serverByGateway.get(gateway);
    return server && this.handshake.planOf(server);
  }

  #isGuarded(type: Type): boolean {
    if (Reflect.getMetadata(ANONYMOUS_ROUTE, type) === true) return false;
    return this.reach.globalGuard !== undefined || hasJwtGuard(type);
  }
}

/** `afterInit` is where Nest hands over a gateway's server, before any client connects. */
function tapServer(type: Type): void {
  if (tapped.has(type)) return;
  tapped.add(type);
  const prototype = type.prototype as Gateway;
  const { afterInit } = prototype;
  prototype.afterInit = function (server) {
    serverByGateway.set(this, server);
    if (isWsServer(server)) rememberUpgrades(server);
    return afterInit?.call(this, server);
  };
}
