import { configError } from '../../common/errors.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { ServiceContext } from '../../context/service-context.js';
import type { ClaimRules } from './claim-rules.js';
import type { JwtDecrypter } from './jwt-decrypter.js';
import type { JwtLoaderSettings } from './jwt-loader-options.js';
import { Revocations } from '../revocation/revocations.js';
import type { TokenNotes } from './signed-jwt.js';
import type { JwtClaims } from '../claims/verified-jwt.js';
import type { LookingLoader } from '../revocation/known-loaders.js';
import { factsOf, type TokenFacts } from '../revocation/revocation-check.js';

/** The `revocation` option of one loader. */
export class LoaderRevocation {
  /** What `Revocations` knows of this loader. */
  readonly profile: LookingLoader;

  private constructor(
    readonly revocations: Revocations,
    { subjectClaim, loginTimeClaim, subjectAlias }: JwtLoaderSettings,
    rules: ClaimRules,
    private readonly context: ServiceContext,
  ) {
    this.profile = {
      subjectClaim,
      loginTimeClaim,
      subjectAlias,
      seen: { noIssuer: false, subject: false, noSubject: false },
      acceptsIssuer: (issuer) => rules.acceptsIssuer(issuer),
      acceptsAudience: (audience) => rules.acceptsAudience(audience),
      decrypt: undefined,
    };
  }

  /** Undefined if the option is off. */
  static of(
    settings: JwtLoaderSettings,
    rules: ClaimRules,
    context: ServiceContext,
  ): LoaderRevocation | undefined {
    const { revocation } = settings;
    if (!revocation) return undefined;
    const revocations = revocation === true ? ofModule(context.at('revocation')) : revocation;
    // A test may have put a stub in place of the module's own.
    return revocations && new LoaderRevocation(revocations, settings, rules, context);
  }

  /** Makes the loader known to `Revocations`. A tenant's comes and goes, so it is not kept there. */
  register(decrypter: JwtDecrypter | undefined): void {
    const { known } = this.revocations;
    known.warnings ??= this.context.environment.warnings;
    if (this.context.isDetached) return;
    const decrypt = decrypter && ((token: string) => decrypter.unverifiedClaims(token));
    known.loaders.push({ ...this.profile, decrypt });
  }

  check(claims: JwtClaims, notes: TokenNotes): MaybePromise<void> {
    return this.revocations.check.run((notes.facts ??= this.#factsOf(claims, notes.rounded)));
  }

  /** Gives a check that can be run again and again, whatever happens to the claims. */
  watch(claims: JwtClaims): () => Promise<void> {
    const facts = factsOf(claims, undefined, this.profile);
    return async () => this.revocations.check.run(facts);
  }

  #factsOf(claims: JwtClaims, rounded: JwtClaims | undefined): TokenFacts {
    const { seen, subjectClaim } = this.profile;
    if (claims.iss === undefined) seen.noIssuer = true;
    seen[(claims[subjectClaim] ?? claims.sub) === undefined ? 'noSubject' : 'subject'] = true;
    return factsOf(claims, rounded, this.profile);
  }
}

function ofModule(context: ServiceContext): Revocations {
  if (!context.container)
    throw configError(
      context.path,
      'true works inside JoseModule. Pass new Revocations({ store }).',
    );
  if (context.environment.storeIsDefault) {
    context.warnUnsafe(
      'is on with the default memory store, so a restart brings revoked tokens back, and other ' +
        'instances never hear of them. Give JoseModule a "store".',
    );
  }
  return context.container.own(Revocations);
}
