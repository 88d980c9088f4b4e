import type { RequestView } from '../../common/request-view.js';

/** The part of `Metadata` from `@grpc/grpc-js` that this package uses. */
export interface GrpcMetadata {
  get(name: string): unknown[];
  set(name: string, value: string): void;
  getMap(): object;
}

/** One microservice message. Only gRPC has headers: its metadata. */
export class RpcView implements RequestView {
  readonly method = undefined;
  readonly url = undefined;
  /** A gRPC-Web proxy passes on a browser's cookies, and its origin with them. */
  readonly needsOriginCheck = true;
  readonly payload: unknown;
  readonly context: unknown;
  readonly metadata: GrpcMetadata | undefined;
  readonly native: object;

  constructor([payload, context]: readonly unknown[]) {
    // `@GrpcStreamCall` gets the call itself in place of a payload and metadata.
    const ofCall = (payload as { metadata?: unknown } | null | undefined)?.metadata;
    this.metadata = [context, ofCall].find(isGrpcMetadata);
    this.payload = payload;
    this.context = this.metadata ?? context;
    this.native = typeof this.context === 'object' ? (this.context ?? {}) : {};
  }

  header(name: string): readonly string[] {
    return this.metadata?.get(name).filter((value) => typeof value === 'string') ?? [];
  }

  origin(): undefined {
    return undefined;
  }
}

function isGrpcMetadata(value: unknown): value is GrpcMetadata {
  return typeof (value as Partial<GrpcMetadata> | null | undefined)?.getMap === 'function';
}
