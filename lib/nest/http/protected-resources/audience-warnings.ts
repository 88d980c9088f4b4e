import { quoteChoice } from '../../../tokens/checkers/registered-claims.js';
import { quote } from '../../../common/text.js';
import type { SafetyWarnings } from '../../../context/safety-warnings.js';
import type { GuardedRoute } from './guarded-routes.js';

export interface NamedResource {
  /** Its place in the config. */
  place: string;
  /** In lower case, and with a slash at each end. */
  prefix: string;
  url: string;
}

/** Warns of each loader that serves a resource and does not check for its audience. Longest prefix first. */
export function warnOfAudiences(
  resources: readonly NamedResource[],
  routes: readonly GuardedRoute[],
  warnings: SafetyWarnings,
): void {
  const ownerOf = ({ path }: GuardedRoute): NamedResource | undefined =>
    resources.find(({ prefix }) => asPrefix(path).startsWith(prefix));
  for (const resource of resources) {
    const own = routes.filter((route) => ownerOf(route) === resource);
    // A catch-all route hardly serves a resource that has routes of its own.
    const serving = own.length > 0 ? own : routes.filter(({ path }) => fits(path, resource.prefix));
    for (const { routing } of serving.flatMap(({ loaders }) => loaders)) {
      const { audiences } = routing;
      if (audiences === undefined || audiences?.some((each) => isSameUrl(each, resource.url)))
        continue;
      const check = audiences
        ? `checks for the audience ${quoteChoice(audiences)}`
        : 'checks for no audience';
      warnings.advise(
        resource.place,
        `is served by ${routing.context.path}, which ${check}, so it takes tokens that were not ` +
          `issued for this resource. Give it the audience ${quote(resource.url)}.`,
      );
    }
  }
}

/** Express matches routes in any letter case. */
export function asPrefix(path: string): string {
  return `/${path}/`.replace(/\/+/g, '/').toLowerCase();
}

/** Whether a route with parameters or a wildcard takes requests under this prefix. */
function fits(path: string, prefix: string): boolean {
  const segments = asPrefix(path).split('/').filter(Boolean);
  for (const [at, wanted] of prefix.split('/').filter(Boolean).entries()) {
    const segment = segments[at] ?? '';
    if (segment.includes('*')) return true;
    if (segment !== wanted && !segment.includes(':')) return false;
  }
  return true;
}

/** Clients add a slash to a bare origin. */
function isSameUrl(one: string, other: string): boolean {
  return one.replace(/\/$/, '') === other.replace(/\/$/, '');
}
