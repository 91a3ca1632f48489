import { checkObject, show, toCount, toMs, toPositive } from './arguments.js';
import { LarderError, quote } from './errors.js';
import type { Increment, Space } from './space.js';
import { startTimer } from './timers.js';

export interface CacheIncrOptions {
  /** Seconds that the counter lasts if this call creates it. Later calls do not extend that. */
  ttlIfNew?: number | undefined;
  /** For 60 seconds, the same key on the same counter gives the first call's result or error. */
  idempotencyKey?: string | undefined;
  /** The time for all attempts together. Default: the cache's `timeoutMs`. */
  timeoutMs?: number | undefined;
  /** How often the increment may be sent within that time. Default: 3. */
  maxAttempts?: number | undefined;
}

const DEFAULT_ATTEMPTS = 3;

/** The library withdraws what times out. Only an idempotency key makes a lost outcome safe. */
function mayRepeat(error: unknown, increment: Increment): boolean {
  if (!(error instanceof LarderError)) return false;
  if (error.code === 'LARDER_UNCERTAIN') return increment.idempotencyKey !== undefined;
  return error.code === 'LARDER_TIMEOUT' || error.code === 'LARDER_NO_PRIMARY';
}

async function incrWithin(
  space: Space,
  key: string,
  increment: Increment,
  timeoutMs: number,
  attempts: number,
): Promise<number> {
  const deadline = performance.now() + timeoutMs;
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = startTimer(timeoutMs, () => {
      const message = `${quote(key)}: timed out waiting for the primary after ${timeoutMs} ms`;
      reject(new LarderError('LARDER_UNCERTAIN', message));
    });
  });
  space.connection.retain();
  try {
    for (let attempt = 1; ; attempt++) {
      try {
        return await Promise.race([space.incr(key, increment), late]);
      } catch (error) {
        const isOver = attempt === attempts || performance.now() + 1 >= deadline;
        if (isOver || !mayRepeat(error, increment)) throw error;
      }
    }
  } finally {
    clearTimeout(timer);
    space.connection.release();
  }
}

/** @internal */
export function toIdempotencyKey(key: unknown): string | undefined {
  if (key === undefined || key === null) return undefined;
  if (typeof key !== 'string' || key === '') {
    throw new TypeError(`idempotencyKey must be a non-empty string, got ${show(key)}`);
  }
  return key;
}

/** @internal */
export function incr(
  space: Space,
  key: string,
  delta: number,
  options: CacheIncrOptions | null | undefined,
): Promise<number> {
  if (!Number.isSafeInteger(delta)) {
    throw new RangeError(`delta must be a finite integer, and a safe one, got ${show(delta)}`);
  }
  if (options === undefined || options === null) return space.incr(key, { delta, ttlIfNewMs: 0 });
  checkObject(options);
  const { ttlIfNew, timeoutMs, maxAttempts } = options;
  const increment = {
    delta,
    ttlIfNewMs: ttlIfNew === undefined ? 0 : toMs('ttlIfNew', ttlIfNew),
    idempotencyKey: toIdempotencyKey(options.idempotencyKey),
  };
  const attempts = toCount('maxAttempts', maxAttempts ?? DEFAULT_ATTEMPTS);
  if (timeoutMs === undefined) return space.incr(key, increment);
  return incrWithin(space, key, increment, toPositive('timeoutMs', timeoutMs), attempts);
}
