import { inspect } from 'node:util';

import { type Handle, native, Status } from './native.js';

/** Why a call failed. Later releases may add codes. */
export type LarderErrorCode =
  | 'LARDER_BUSY'
  | 'LARDER_CORRUPT'
  | 'LARDER_DENIED'
  | 'LARDER_INCOMPATIBLE'
  | 'LARDER_INVALID'
  | 'LARDER_IO'
  | 'LARDER_LOAD_FAILED'
  | 'LARDER_NO_MEMORY'
  | 'LARDER_NO_PRIMARY'
  | 'LARDER_OVERFLOW'
  | 'LARDER_TIMEOUT'
  | 'LARDER_TOO_LARGE'
  | 'LARDER_UNCERTAIN'
  | 'LARDER_WRONG_TYPE';

/** A failure that the cache reports. A malformed argument is a TypeError or a RangeError. */
export class LarderError extends Error {
  override readonly name = 'LarderError';
  readonly code: LarderErrorCode;

  constructor(code: LarderErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

const CODES: Partial<Record<Status, LarderErrorCode>> = {
  [Status.Busy]: 'LARDER_BUSY',
  [Status.Corrupt]: 'LARDER_CORRUPT',
  [Status.Denied]: 'LARDER_DENIED',
  [Status.Incompatible]: 'LARDER_INCOMPATIBLE',
  [Status.Invalid]: 'LARDER_INVALID',
  [Status.LoadFailed]: 'LARDER_LOAD_FAILED',
  [Status.NoMemory]: 'LARDER_NO_MEMORY',
  [Status.NoPrimary]: 'LARDER_NO_PRIMARY',
  [Status.Overflow]: 'LARDER_OVERFLOW',
  [Status.Timeout]: 'LARDER_TIMEOUT',
  [Status.TooLarge]: 'LARDER_TOO_LARGE',
  [Status.Uncertain]: 'LARDER_UNCERTAIN',
  [Status.WrongType]: 'LARDER_WRONG_TYPE',
};

/** @internal */
export function errorOf(status: Status, message: string): LarderError {
  return new LarderError(CODES[status] ?? 'LARDER_IO', message);
}

/** @internal The handle's latest failure, in the library's words. */
export function latestError(status: Status, handle: Handle): LarderError {
  return errorOf(status, native.errmsg(handle));
}

/** @internal A key as it appears in a message. */
export function quote(key: string): string {
  return JSON.stringify(key.length > 80 ? `${key.slice(0, 80)}...` : key);
}

/** @internal A request's completion has a status, and no sentence. */
export function completionError(status: Status, key: string): LarderError {
  return errorOf(status, `${quote(key)}: ${native.strerror(status)}`);
}

/** @internal Whether the caller is at fault, rather than the cache. */
export function isRefusal(status: Status): boolean {
  return status === Status.TooLarge || status === Status.Invalid;
}

/** @internal */
export function messageOf(thrown: unknown): string {
  const message = (thrown as Partial<Error> | null | undefined)?.message;
  return typeof message === 'string' ? message : inspect(thrown);
}

const QUIET_MS = 10_000;
const warnedAt = new Map<string, number>();

/** @internal The default `onError`. An outage would otherwise warn once for every request. */
export function warn(error: Error): void {
  const kind = error instanceof LarderError ? error.code : error.name;
  const now = performance.now();
  if (now - (warnedAt.get(kind) ?? -Infinity) < QUIET_MS) return;
  warnedAt.set(kind, now);
  process.emitWarning(error.message, { type: 'LarderWarning', code: kind });
}
