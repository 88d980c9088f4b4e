import type { Environment } from '../context/environment.js';
import { CodeFlow } from './code-flow.js';
import type { SafeFetch } from '../net/safe/safe-fetch.js';
import { type LoginSettings, PendingLogins } from './pending-logins.js';
import { DpopSender } from './protocol/dpop-sender.js';
import type { Profile } from './protocol/profile.js';
import type { SessionAccess } from './sessions/authorized-fetch.js';
import { SessionManager, type SessionSettings } from './sessions/session-manager.js';

/** The parts that a client of either profile is made of. */
export class ClientCore {
  readonly manager: SessionManager;

  constructor(
    profile: Profile,
    private readonly http: SafeFetch,
    private readonly environment: Environment,
    private readonly settings: SessionSettings & LoginSettings,
  ) {
    const { clock } = environment;
    const transport = { profile, clock, sender: new DpopSender(http, clock) };
    this.manager = new SessionManager(transport, environment, settings);
  }

  codeFlow(redirectUri: string): CodeFlow {
    const { manager, environment, settings } = this;
    const { namespace } = manager.sessions;
    const logins = new PendingLogins(namespace, environment, settings, redirectUri);
    return new CodeFlow(manager, logins, this.http.settings);
  }

  accessTo(id: string, originsOf: SessionAccess['originsOf']): SessionAccess {
    return {
      sender: this.manager.transport.sender,
      maxResponseSize: this.http.settings.maxResponseSize,
      originsOf,
      usable: (refused) => this.manager.usable(id, refused),
      refused: (record) => this.manager.refused(record),
      logout: () => this.manager.logout(id),
    };
  }
}
