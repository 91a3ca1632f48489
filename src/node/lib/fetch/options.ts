import { checkOptions, show, toChoice, toMs, toPositive, toSpanMs, toTags } from '../arguments.js';
import type { StringList } from '../native.js';

const POLICIES = [
  'cache-only',
  'max-age',
  'stale-while-revalidate',
  'network-only',
  'network-only-non-concurrent',
] as const;

export type FetchPolicy = (typeof POLICIES)[number];

/** Durations are seconds, except `timeoutMs`. */
export interface FetchOptions {
  /** How long a loaded value is fresh. Default: the cache's `defaultTtl`. */
  ttl?: number | undefined;
  tags?: readonly string[] | undefined;
  /** Default: `'stale-while-revalidate'` if that window is given, else `'max-age'`. */
  policy?: FetchPolicy | undefined;
  /** For how long after the TTL a stale value is served at once, and refreshed behind it. */
  staleWhileRevalidate?: number | undefined;
  /** For how long after the TTL a stale value is served if the load fails or times out. */
  staleIfError?: number | undefined;
  /** How long to remember that the loader returned `undefined`. Default: not at all. */
  notFoundTtl?: number | undefined;
  /** How long a failure stands for every caller. Default: not at all. */
  errorTtl?: number | undefined;
  /** How long a load may take before another caller takes it over. Default: 30. */
  lease?: number | undefined;
  /** How long the call may take. Then the loader's signal is aborted. Default: no limit. */
  timeoutMs?: number | undefined;
  /** Ends the call with the signal's reason, and aborts its loader. */
  signal?: AbortSignal | undefined;
}

/** What a loader is told about a key, and what it may change about the entry. */
export interface LoadContext<T = unknown> {
  /** Aborted when the call times out or its own signal is aborted. */
  readonly signal: AbortSignal;
  /** The value that is too old, if there is one. */
  readonly stale: T | undefined;
  /** Set it to give this entry its own TTL, in seconds. */
  ttl: number | undefined;
  /** The call's tags. Push more. */
  readonly tags: string[];
  /** Set it to false to give callers the result and leave the cache as it is. */
  store: boolean;
}

/** Gives the key's value, or `undefined` if there is none. */
export type Loader<T> = (key: string, context: LoadContext<Awaited<T>>) => T | PromiseLike<T>;

/** The values in the order of the keys, or a Map from which absent keys are left out. */
export type BatchResult<T> = readonly (T | undefined)[] | ReadonlyMap<string, T>;

export type BatchLoader<T> = (
  keys: string[],
  context: { readonly signal: AbortSignal },
) => BatchResult<T> | PromiseLike<BatchResult<T>>;

/** @internal Checked options, in milliseconds. 0 stands for one that was not given. */
export interface Plan {
  policy: FetchPolicy;
  ttlMs: number;
  revalidateMs: number;
  graceMs: number;
  notFoundMs: number;
  errorMs: number;
  leaseMs: number;
  timeoutMs: number;
  tags: readonly string[];
  tagList: StringList | undefined;
  signal: AbortSignal | undefined;
}

const KNOWN = new Set<keyof FetchOptions>([
  'ttl',
  'tags',
  'policy',
  'staleWhileRevalidate',
  'staleIfError',
  'notFoundTtl',
  'errorTtl',
  'lease',
  'timeoutMs',
  'signal',
]);

const DEFAULT_LEASE = 30;

function policyOf({ policy, staleWhileRevalidate }: FetchOptions): FetchPolicy {
  if (policy !== undefined) return toChoice('policy', policy, POLICIES);
  return staleWhileRevalidate ? 'stale-while-revalidate' : 'max-age';
}

/** @internal */
export function planOf(options: FetchOptions, defaultTtlMs: number): Plan {
  checkOptions(options, KNOWN);
  const { ttl, timeoutMs, signal } = options;
  const policy = policyOf(options);
  const windowMs = toSpanMs('staleWhileRevalidate', options.staleWhileRevalidate ?? Infinity);
  if (signal !== undefined && typeof signal.addEventListener !== 'function') {
    throw new TypeError(`signal must be an AbortSignal, got ${show(signal)}`);
  }
  return {
    policy,
    ttlMs: ttl === undefined ? defaultTtlMs : toMs('ttl', ttl),
    revalidateMs: policy === 'stale-while-revalidate' ? windowMs : 0,
    graceMs: toSpanMs('staleIfError', options.staleIfError),
    notFoundMs: toSpanMs('notFoundTtl', options.notFoundTtl),
    errorMs: toSpanMs('errorTtl', options.errorTtl),
    leaseMs: toMs('lease', options.lease ?? DEFAULT_LEASE),
    timeoutMs: timeoutMs === undefined ? Infinity : toPositive('timeoutMs', timeoutMs),
    tagList: toTags(options.tags),
    tags: options.tags ?? [],
    signal,
  };
}
