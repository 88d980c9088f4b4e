import type { JoseErrorCode } from '../common/errors.js';

/** The calls that leave the process. */
export type OutgoingCall = 'fetch keys' | 'sign' | 'introspect' | 'oauth request';

/** Where the package reports its timings, when `telemetry` is on. Every label comes from config. */
export interface Telemetry {
  /** Runs `work` in a span. `name` is the configured name of what makes the call. */
  trace<T>(call: OutgoingCall, name: string | undefined, work: () => Promise<T>): Promise<T>;

  /**
   * One request is decided. `startedAt` is from `processUptime()`. `loader` is undefined if no
   * loader took up a token, and `code` if the request passed.
   */
  decided(
    startedAt: number,
    loader: string | undefined,
    code: JoseErrorCode | 'error' | undefined,
  ): void;
}

/** Runs a call that leaves the process, in a span if telemetry is on. */
export function traced<T>(
  { telemetry }: { readonly telemetry?: Telemetry },
  call: OutgoingCall,
  name: string | undefined,
  work: () => Promise<T>,
): Promise<T> {
  return telemetry ? telemetry.trace(call, name, work) : work();
}
