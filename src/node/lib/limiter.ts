import { checkOptions, toChoice, toCount, toKey, toText } from './arguments.js';
import { toIdempotencyKey } from './counter.js';
import { completionError, isRefusal, latestError } from './errors.js';
import { native, NO_HANDLE, numbers, type Rate, Slot, Status } from './native.js';
import type { Space } from './space.js';

const ALGORITHMS = ['fixed', 'sliding', 'gcra'] as const;
const ON_OUTAGE = ['fail', 'admit', 'refuse'] as const;

export interface LimiterOptions {
  /** Default: `'fixed'`. */
  algorithm?: (typeof ALGORITHMS)[number] | undefined;
  /** For GCRA: how many permits can be taken at once. Default: the limit. */
  burst?: number | undefined;
  /** Keeps its counts from those of other limiters with the same algorithm and period. */
  name?: string | undefined;
  /** What to answer when a decision needs the primary and gets none. Default: `'fail'`, which rejects. */
  onOutage?: (typeof ON_OUTAGE)[number] | undefined;
}

export interface TakeOptions {
  /** Permits to take, all or none. Default: 1. */
  cost?: number | undefined;
  /** For 60 seconds after an admission, the same key is admitted again and takes nothing. */
  idempotencyKey?: string | undefined;
}

export interface Decision {
  readonly admitted: boolean;
  /** The most permits that can remain: the limit, or the burst. */
  readonly limit: number;
  readonly remaining: number;
  /** Seconds, rounded up, until all the permits remain again. */
  readonly resetAfter: number;
  /** Seconds, rounded up, until this cost could be admitted; 0 if it was. */
  readonly retryAfter: number;
  /** The `X-RateLimit-` headers, and `Retry-After` on a refusal. */
  readonly headers: Record<string, string>;
}

/** A rate limit that all workers keep together, for each key. */
export interface Limiter {
  /** Takes permits if there are enough. A refusal takes none. */
  take(key: string, options?: TakeOptions): Promise<Decision>;
  /** What `take` would decide now, without taking anything. */
  peek(key: string, options?: Pick<TakeOptions, 'cost'>): Decision;
  /** Forgets what the key has used. */
  reset(key: string): void;
}

const LIMITER_OPTIONS = new Set<keyof LimiterOptions>(['algorithm', 'burst', 'name', 'onOutage']);
const CONSUME_OPTIONS = new Set<keyof TakeOptions>(['cost', 'idempotencyKey']);

class Answer implements Decision {
  constructor(
    readonly admitted: boolean,
    readonly limit: number,
    readonly remaining: number,
    readonly resetAfter: number,
    readonly retryAfter: number,
  ) {}

  get headers(): Record<string, string> {
    return {
      'X-RateLimit-Limit': String(this.limit),
      'X-RateLimit-Remaining': String(this.remaining),
      'X-RateLimit-Reset': String(this.resetAfter),
      ...(this.admitted ? {} : { 'Retry-After': String(this.retryAfter) }),
    };
  }
}

function isDecided(status: Status): boolean {
  return status === Status.Ok || status === Status.RateLimited;
}

function latestDecision(status: Status): Decision {
  return new Answer(
    status === Status.Ok,
    numbers[Slot.Limit],
    numbers[Slot.Remaining],
    numbers[Slot.Reset],
    numbers[Slot.Retry],
  );
}

function costOf(options: TakeOptions | undefined): number {
  if (options === undefined) return 1;
  checkOptions(options, CONSUME_OPTIONS);
  return toCount('cost', options.cost ?? 1);
}

function parseRate(text: string, options: LimiterOptions): Rate {
  const algorithm = toChoice('algorithm', options.algorithm ?? 'fixed', ALGORITHMS);
  const burst = options.burst === undefined ? 0 : toCount('burst', options.burst);
  const rate = Float64Array.of(0, 0, ALGORITHMS.indexOf(algorithm), burst);
  if (native.parseRate(toText('rate', text), rate) !== Status.Ok) {
    throw new RangeError(native.errmsg(NO_HANDLE));
  }
  return rate;
}

/** @internal */
export function createLimiter(open: () => Space, text: string, options: LimiterOptions): Limiter {
  checkOptions(options, LIMITER_OPTIONS);
  const rate = parseRate(text, options);
  const onOutage = toChoice('onOutage', options.onOutage ?? 'fail', ON_OUTAGE);
  const limit = options.burst ?? rate[0];
  const prefix = options.name === undefined ? '' : `${toText('name', options.name)}:`;

  function decide(space: Space, key: string, status: Status): Decision {
    if (isDecided(status)) return latestDecision(status);
    const error = completionError(status, key);
    if (onOutage === 'fail' || isRefusal(status)) throw error;
    space.report(error);
    return new Answer(onOutage === 'admit', limit, 0, 0, onOutage === 'admit' ? 0 : 1);
  }

  return {
    async take(given, takeOptions) {
      const key = prefix + toKey(given);
      const cost = costOf(takeOptions);
      const idempotencyKey = toIdempotencyKey(takeOptions?.idempotencyKey);
      const space = open();
      return space.send({
        isOrdered: true,
        submit: (id) => native.submitLimit(space.handle, id, key, rate, cost, idempotencyKey),
        finish: (status) => decide(space, key, status),
      });
    },

    peek(given, peekOptions) {
      const key = prefix + toKey(given);
      const space = open();
      const status = native.peekLimit(space.handle, key, rate, costOf(peekOptions));
      if (isRefusal(status)) throw latestError(status, space.handle);
      return decide(space, key, status);
    },

    reset(key) {
      const space = open();
      space.connection.settle();
      space.check(native.resetLimit(space.handle, prefix + toKey(key), rate));
    },
  };
}
