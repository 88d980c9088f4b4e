import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { ANONYMOUS_ROUTE } from '../../common/provider-tokens.js';
import type { SafetyWarnings } from '../../context/safety-warnings.js';
import type { Policy } from '../../requests/call.js';
import { gatewaysIn, type Host } from '../discovery.js';
import type { GuardCoverage } from '../guard/guard-coverage.js';
import { hasJwtGuard } from '../guard/route-rules.js';
import { beforeGatewaysConnect } from '../internals.js';
import { wrapMethod } from '../wrap-method.js';
import type { JwtHandshake } from './jwt-handshake.js';
import { isWsServer } from './sockets.js';
import type { WsTransport } from './ws.transport.js';

type AfterInit = (this: object, server: object) => unknown;

/** Learns each gateway's server, and warns of a gateway that anyone may connect to. */
export class Gateways {
  /** By a gateway's instance. Undefined until Nest has handed it over. */
  readonly #servers = new Map<object, object | undefined>();

  constructor(
    private readonly modules: ModulesContainer,
    private readonly transport: WsTransport,
    private readonly handshake: JwtHandshake,
  ) {}

  /** Gives the function to call in `onModuleInit`, which in a test may come before any server. */
  watch(config: ApplicationConfig): () => void {
    const tapAll = (): void => gatewaysIn(this.modules).forEach((gateway) => this.#tap(gateway));
    const stop = beforeGatewaysConnect(config, tapAll);
    return () => {
      stop();
      tapAll();
    };
  }

  warnOfOpenOnes(coverage: GuardCoverage, warnings: SafetyWarnings): void {
    for (const { type, instance } of gatewaysIn(this.modules)) {
      const isAnonymous = Reflect.getMetadata(ANONYMOUS_ROUTE, type) === true;
      if (isAnonymous || !(coverage.globalGuard || hasJwtGuard(type))) continue;
      if (!this.#servers.get(instance) || this.handshakePolicyOf(instance)) continue;
      warnings.add(
        '',
        `${type.name} guards its messages, but anyone can connect to it and receive its broadcasts. Call JwtHandshake.protect(server) in afterInit, with { optional: true } if that is meant.`,
      );
    }
  }

  /** What `JwtHandshake.protect` requires of those who connect to this gateway. */
  handshakePolicyOf(gateway: object): Policy | undefined {
    const server = this.#servers.get(gateway);
    return server && this.handshake.policyOf(server);
  }

  /** Nest hands a gateway its server in `afterInit`. The class stays as it is. */
  #tap({ instance }: Host): void {
    if (this.#servers.has(instance)) return;
    this.#servers.set(instance, undefined);
    wrapMethod<AfterInit>(instance, 'afterInit', (original) => (server: object) => {
      this.#servers.set(instance, server);
      if (isWsServer(server)) this.transport.rememberUpgrades(server);
      return (original as AfterInit | undefined)?.call(instance, server);
    });
  }
}
