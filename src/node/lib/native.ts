/** The addon's functions, and the library's numbers. */
import { join } from 'node:path';

/** Which namespace of which open cache. */
export type Handle = number;

/** A value's bytes; those of a string are its UTF-8. */
export type Payload = string | Buffer;

/** Strings with a NUL after each. */
export type StringList = string;

/** The limit, the period in milliseconds, the algorithm and the burst. */
export type Rate = Float64Array;

/** For `errmsg`: this thread's latest failure that had no handle. */
export const NO_HANDLE: Handle = -1;

export const enum Status {
  Ok = 0,
  Miss = 1,
  Changed = 4,
  WrongType = 5,
  Overflow = 6,
  TooLarge = 7,
  Invalid = 8,
  NoPrimary = 9,
  Timeout = 10,
  Uncertain = 11,
  Busy = 12,
  Denied = 14,
  Incompatible = 15,
  Corrupt = 16,
  NoMemory = 17,
  Io = 18,
  LoadFailed = 19,
  RateLimited = 21,
  Loading = 23,
}

export const enum Type {
  None = 0,
  Bytes = 1,
  Text = 2,
  Integer = 3,
  Float = 4,
  Boolean = 5,
  Null = 6,
  Json = 8,
  V8 = 10,
}

export const enum Meter {
  Hits = 0,
  StaleHits = 8,
  Misses = 9,
  Loads = 10,
  LoadErrors = 11,
  LoadMicroseconds = 12,
}

export const enum FlightFlag {
  None = 0,
  Alone = 1,
  NoJoin = 2,
  IfVersion = 4,
}

export const enum Effect {
  None = 0,
  Store = 1,
  Delete = 3,
}

/** Where a call leaves its other results, until the next call. addon/call.h has the same list. */
export const enum Slot {
  Status,
  Type,
  UserFlags,
  AgeMs,
  TtlMs,
  Version,
  Request,
  Flight,
  Leads,
  Limit,
  Remaining,
  Reset,
  Retry,
  Shape,
  Leaves,
}

/** The longest duration that the library takes, short of Infinity. */
export const LONGEST_MS = 365 * 24 * 60 * 60 * 1000;

// prettier-ignore
interface Addon {
  results: ArrayBuffer;

  /** These two give a handle, or a status negated. */
  open(identity: string, dir: string | undefined, application: string, timeoutMs: number,
       settings: StringList, buffered: number, lazy: number, trustedUser: string | undefined): number;
  openNamespace(handle: Handle, namespace: string): number;
  /** Closes every namespace of the handle's connection. */
  close(handle: Handle): void;
  /** Gives 0 if the event loop cannot watch for completions. */
  watch(handle: Handle, active: number, listener: () => void): number;
  /** Returns when there may be a completion. */
  block(handle: Handle): void;
  errmsg(handle: Handle): string;
  strerror(status: Status): string;
  directory(handle: Handle): string;
  maxValue(handle: Handle): number;

  get(handle: Handle, key: string): unknown;
  getTiered(handle: Handle, done: (value: unknown) => void, key: string): void;
  keys(handle: Handle, done: (list: unknown) => void): void;
  inspect(handle: Handle, key: string): Status;
  tagTime(handle: Handle, tags: StringList): number;
  learnShape(shape: number): string;
  meter(handle: Handle, meter: Meter, amount: number): void;

  set(handle: Handle, key: string, type: Type, payload: Payload, ttlMs: number,
      tags: StringList | undefined): Status;
  delete(handle: Handle, key: string): Status;
  flush(handle: Handle): Status;
  invalidate(handle: Handle, tags: StringList): Status;
  recordTagTime(handle: Handle, tags: StringList, timeMs: number): Status;
  stats(handle: Handle, into: object): Status;

  parseRate(text: string, rate: Rate): Status;
  peekLimit(handle: Handle, key: string, rate: Rate, cost: number): Status;
  resetLimit(handle: Handle, key: string, rate: Rate): Status;

  submitSet(handle: Handle, id: number, key: string, type: Type, payload: Payload,
            ttlMs: number): Status;
  submitDelete(handle: Handle, id: number, key: string): Status;
  submitFlush(handle: Handle, id: number, prefix: string): Status;
  submitIncr(handle: Handle, id: number, key: string, delta: number, ttlIfNewMs: number,
             idempotencyKey: string | undefined, ifPresent: number): Status;
  submitLimit(handle: Handle, id: number, key: string, rate: Rate, cost: number,
              idempotencyKey: string | undefined): Status;
  submitBegin(handle: Handle, id: number, key: string, leaseMs: number,
              tags: StringList | undefined, flags: number, version: bigint): Status;
  submitWait(handle: Handle, id: number, key: string, flight: bigint, timeoutMs: number): Status;
  submitEnd(handle: Handle, id: number, key: string, flight: bigint, status: Status, effect: Effect,
            type: Type, payload: Payload, ttlMs: number, tags: StringList | undefined,
            userFlags: number, errorTtlMs: number): Status;
  nextCompletion(handle: Handle): unknown;
}

function load(): Addon {
  const path = join(__dirname, '..', 'build', 'larder.node');
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- only require loads an addon
    return require(path) as Addon;
  } catch (cause) {
    const advice =
      (cause as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND'
        ? 'its install script has not run. Allow that script, then run "npm rebuild larder-cache". ' +
          'A bundler must leave the package external'
        : (cause as Error).message;
    throw new Error(`larder-cache cannot load ${path}: ${advice}`, { cause });
  }
}

export const native = load();
export const numbers = new Float64Array(native.results);
export const words = new BigUint64Array(native.results);
