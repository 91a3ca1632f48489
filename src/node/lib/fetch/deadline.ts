/** Ending a call early: at its timeout, or when its caller's signal is aborted. */
import { setMaxListeners } from 'node:events';

import { LarderError } from '../errors.js';
import { startTimer } from '../timers.js';

export class Deadline {
  /** On the clock of `performance.now()`. */
  readonly at: number;
  readonly #controller = new AbortController();
  readonly #timer: NodeJS.Timeout | undefined;
  readonly #callers: AbortSignal | undefined;

  constructor(what: string, timeoutMs: number, callers?: AbortSignal) {
    this.at = performance.now() + timeoutMs;
    this.#timer = startTimer(timeoutMs, () => {
      const message = `${what}: the load took more than ${timeoutMs} ms`;
      this.#controller.abort(new LarderError('LARDER_TIMEOUT', message));
    });
    this.#callers = callers;
    callers?.addEventListener('abort', this.#follow);
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  readonly #follow = (): void => {
    this.#controller.abort(this.#callers?.reason);
  };

  clear(): void {
    clearTimeout(this.#timer);
    this.#callers?.removeEventListener('abort', this.#follow);
  }
}

/** The work's outcome, or the signal's reason if that comes first. */
export function unlessAborted<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const onAbort = (): void => {
      reject(signal.reason as Error);
    };
    signal.addEventListener('abort', onAbort);
    work()
      .then(resolve, reject)
      .finally(() => {
        signal.removeEventListener('abort', onAbort);
      });
  });
}
