import { configError, JoseError } from '../common/errors.js';
import type { RequestView } from '../common/request-view.js';
import type { TokenLoader } from '../tokens/jwt/token-loader.js';
import { LoaderRouter, type Uptake, type VerifiedToken } from './loader-router.js';
import type { Extractor, PresentedToken } from './extractors.js';

/** A token that has been found, and the loaders that it is for. */
export interface Credential extends PresentedToken, Uptake {
  router: LoaderRouter;
  /** Set by a strategy: whether the token names one of these loaders' issuer and audience. */
  isNamed?: boolean;
  /** Emits the event for a token that was refused before any loader saw it. */
  announce?: () => void;
}

/** Finds and verifies a request's token for one list of loaders. */
export class TokenFinder {
  /** In the order in which they are read, each with the loaders that take tokens from it. */
  readonly extractors: readonly (Extractor & { router: LoaderRouter })[];
  readonly #routers = new Map<string, LoaderRouter>();

  constructor(
    readonly loaders: readonly TokenLoader[],
    extractorsOf: (loader: TokenLoader) => readonly Extractor[],
    private readonly severalTokens: 'refuse' | 'first',
    path: string,
  ) {
    const readers = new Map<unknown, [Extractor, TokenLoader[]]>();
    for (const loader of loaders) {
      for (const extractor of extractorsOf(loader))
        readers.set(extractor.id, [extractor, [...(readers.get(extractor.id)?.[1] ?? []), loader]]);
    }
    this.extractors = [...readers.values()].map(([extractor, itsLoaders]) => {
      const router = this.#routerOf(itsLoaders);
      if (router) return { ...extractor, router };
      throw configError(
        path,
        'has two opaque loaders that read the same place, and a token must not be shown to both. Give each its own tokenFrom.',
      );
    });
  }

  /** The one token of a request. The same token in several locations is fine; two different ones are not. */
  find(request: RequestView): Credential | undefined {
    const found: PresentedToken[] = [];
    let router: LoaderRouter | undefined;
    for (const extractor of this.extractors) {
      const before = found.length;
      extractor.extract(request, found);
      if (found.length === before) continue;
      router = router ? this.#joined(router, extractor.router) : extractor.router;
      if (this.severalTokens === 'first') break;
    }
    if (!router) return undefined;
    const { token, via } = found.length === 1 ? (found[0] as PresentedToken) : onlyToken(found);
    return { token, via, router, loader: undefined };
  }

  verify(credential: Credential): VerifiedToken | Promise<VerifiedToken> {
    return credential.router.load(credential.token, credential);
  }

  #joined(one: LoaderRouter, other: LoaderRouter): LoaderRouter {
    const router = one === other ? one : this.#routerOf([...one.loaders, ...other.loaders]);
    if (router) return router;
    throw new JoseError('multiple_tokens', 'The request holds tokens for two opaque loaders.');
  }

  /** Gives undefined if several are opaque: nothing in a token would say which one it is for. */
  #routerOf(chosen: readonly TokenLoader[]): LoaderRouter | undefined {
    const loaders = [...new Set(this.loaders)].filter((loader) => chosen.includes(loader));
    if (loaders.filter(({ routing }) => routing.isOpaque).length > 1) return undefined;
    const id = loaders.map((loader) => this.loaders.indexOf(loader)).join();
    const router = this.#routers.get(id) ?? new LoaderRouter(loaders as [TokenLoader]);
    this.#routers.set(id, router);
    return router;
  }
}

function onlyToken(found: readonly PresentedToken[]): PresentedToken {
  const first = found[0] as PresentedToken;
  if (found.some(({ token }) => token !== first.token))
    throw new JoseError('multiple_tokens', 'The request holds two different tokens.');
  return (
    found.find(({ via }) => via === 'dpop') ?? found.find(({ via }) => via === 'bearer') ?? first
  );
}
