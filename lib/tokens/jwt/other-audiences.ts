import { JoseError } from '../../common/errors.js';
import { quote } from '../../common/text.js';
import type { Container } from '../../context/service-context.js';
import type { KeySource } from '../../keys/sources/key-source.js';
import type { Jwk } from '../../keys/jwk.js';
import type { JwtBuilder } from './jwt-builder.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { keysOf } from './signed-jwt.js';

interface Claimant {
  audience: string;
  keys: KeySource;
  /** The builder's place in the config. */
  path: string;
}

/**
 * Keeps a loader whose builder has no audience from taking the tokens of the module's other
 * builders, such as a link in place of an access token. It goes by the key that verified the token,
 * since the config can name one key in many ways, and a source's keys can change.
 */
export class OtherAudiences {
  private constructor(private readonly claimants: readonly Claimant[]) {}

  /** Undefined if no builder of these modules has an audience. */
  static of(...containers: (Container | undefined)[]): OtherAudiences | undefined {
    const claimants = [...new Set(containers)].flatMap((container) =>
      (container?.namesOf('jwt_builder') ?? []).flatMap((name) => {
        const { audiences, keys, context } = container?.find('jwt_builder', name) as JwtBuilder;
        return audiences.map((audience) => ({ audience, keys, path: context.path }));
      }),
    );
    return claimants.length > 0 ? new OtherAudiences(claimants) : undefined;
  }

  /** Gives a promise only when it has to wait for another builder's keys. */
  check(aud: unknown, key: Jwk): MaybePromise<void> {
    if (aud === undefined) return undefined;
    let pending: MaybePromise<void> = undefined;
    for (const claimant of this.claimants) {
      if (aud === claimant.audience || (Array.isArray(aud) && aud.includes(claimant.audience)))
        pending = refuseAfter(pending, claimant, key);
    }
    return pending;
  }
}

function refuseAfter(
  earlier: MaybePromise<void>,
  { audience, keys, path }: Claimant,
  key: Jwk,
): MaybePromise<void> {
  return andThen(earlier, () =>
    andThen(keysOf(keys, key.id), (set) => {
      if (!set.all.some((each) => each.isSameKey(key))) return;
      const problem = `Wrong audience: ${quote(audience)} is that of ${path}, on the same key.`;
      throw new JoseError('wrong_audience', `${problem} To take it, set the loader's audience.`);
    }),
  );
}
