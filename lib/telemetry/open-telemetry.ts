import type * as api from '@opentelemetry/api';
import { processUptime } from '../common/clock.js';
import { JoseError, type JoseErrorCode } from '../common/errors.js';
import { requirePeer } from '../common/optional-peer.js';
import type { OutgoingCall, Telemetry } from '../context/telemetry.js';
import { MemoryStore } from '../store/memory-store.js';
import type { Store } from '../store/store.js';
import type { TelemetryOptions } from './telemetry-options.js';

const SCOPE = 'nestjs-jose';
const STORE_CALLS = ['get', 'set', 'add', 'compareAndSet', 'delete'];
/** In seconds. The SDK's default bounds suit milliseconds. */
const BUCKETS = [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10];
/** The token was good, and the route asked for more. */
const DEMANDS: readonly string[] = [
  'insufficient_scope',
  'missing_role',
  'insufficient_user_authentication',
] satisfies JoseErrorCode[];

/** Sends the package's timings to OpenTelemetry. `docs/reference/telemetry.md` lists them. */
export class OpenTelemetry implements Telemetry {
  readonly meter: api.Meter;
  readonly #api: typeof api;
  readonly #tracer: api.Tracer;
  readonly #authentications: api.Histogram;
  readonly #refusals: api.Counter;
  readonly #storeCalls: api.Histogram;
  readonly #calls: Record<OutgoingCall, api.Histogram>;

  constructor(options: TelemetryOptions) {
    this.#api = requirePeer<typeof api>('@opentelemetry/api', 'telemetry');
    const { meterProvider = this.#api.metrics, tracerProvider = this.#api.trace } = options;
    this.meter = meterProvider.getMeter(SCOPE) as api.Meter;
    this.#tracer = tracerProvider.getTracer(SCOPE) as api.Tracer;
    this.#authentications = this.#timer('authentication', 'Time to decide on a request');
    this.#refusals = this.meter.createCounter('jose.authorization.refusals', {
      description: "Good tokens that did not meet a route's demands",
    });
    this.#storeCalls = this.#timer('store', 'Calls to the store');
    this.#calls = {
      'fetch keys': this.#timer('key_fetch', "Fetches of a provider's keys"),
      sign: this.#timer('external_sign', 'Signatures by a KMS or HSM'),
      introspect: this.#timer('introspection', 'Calls to an introspection endpoint'),
      'oauth request': this.#timer('oauth_request', 'Requests of the OAuth clients'),
    };
  }

  decided(
    startedAt: number,
    loader: string | undefined,
    code: JoseErrorCode | 'error' | undefined,
  ): void {
    const labels: api.Attributes = loader === undefined ? {} : { 'jose.loader': loader };
    if (code === 'missing_token' || (code === undefined && loader === undefined)) {
      labels['jose.result'] = 'none';
    } else if (code === undefined) {
      labels['jose.result'] = 'success';
    } else if (DEMANDS.includes(code)) {
      this.#refusals.add(1, { ...labels, 'error.type': code });
      labels['jose.result'] = 'success';
    } else {
      labels['jose.result'] = 'failure';
      labels['error.type'] = code;
    }
    this.#authentications.record(secondsSince(startedAt), labels);
  }

  trace<T>(call: OutgoingCall, name: string | undefined, work: () => Promise<T>): Promise<T> {
    const labels = name === undefined ? {} : { 'jose.name': name };
    return this.#inSpan(`jose ${call}`, this.#calls[call], labels, work);
  }

  /** The same store, with its calls timed. A proxy, so that its class and other methods still show. */
  watch(store: Store): Store {
    const timed = (operation: string, call: () => Promise<unknown>): Promise<unknown> => {
      const labels = { 'jose.operation': operation };
      return store instanceof MemoryStore
        ? timeCall(this.#storeCalls, labels, call)
        : this.#inSpan(`jose store ${operation}`, this.#storeCalls, labels, call);
    };
    return new Proxy(store, {
      get(_, name) {
        const member: unknown = Reflect.get(store, name);
        if (typeof member !== 'function' || name === 'constructor') return member;
        const method = member.bind(store) as (...input: unknown[]) => Promise<unknown>;
        if (typeof name !== 'string' || !STORE_CALLS.includes(name)) return method;
        return (...input: unknown[]) => timed(name, () => method(...input));
      },
    });
  }

  #inSpan<T>(
    name: string,
    timer: api.Histogram,
    labels: api.Attributes,
    work: () => Promise<T>,
  ): Promise<T> {
    const options = { kind: this.#api.SpanKind.CLIENT, attributes: labels };
    return this.#tracer.startActiveSpan(name, options, async (span) => {
      try {
        return await timeCall(timer, labels, work);
      } catch (error) {
        // The code alone: another library's message may quote what it was sent.
        span.setAttribute('error.type', typeOf(error));
        span.setStatus({ code: this.#api.SpanStatusCode.ERROR });
        throw error;
      } finally {
        span.end();
      }
    });
  }

  #timer(name: string, description: string): api.Histogram {
    const advice = { explicitBucketBoundaries: BUCKETS };
    return this.meter.createHistogram(`jose.${name}.duration`, { unit: 's', description, advice });
  }
}

async function timeCall<T>(
  timer: api.Histogram,
  labels: api.Attributes,
  work: () => Promise<T>,
): Promise<T> {
  const startedAt = processUptime();
  try {
    const result = await work();
    timer.record(secondsSince(startedAt), labels);
    return result;
  } catch (error) {
    timer.record(secondsSince(startedAt), { ...labels, 'error.type': typeOf(error) });
    throw error;
  }
}

function secondsSince(startedAt: number): number {
  return (processUptime() - startedAt) / 1000;
}

function typeOf(error: unknown): string {
  return error instanceof JoseError ? error.code : 'error';
}
