/** One namespace of an open cache: what Cache, fetch, limiters and the stores are built on. */
import { Connection, type Request } from './connection.js';
import {
  completionError,
  isRefusal,
  LarderError,
  latestError,
  messageOf,
  quote,
} from './errors.js';
import { type Handle, native, numbers, Slot, Status, words } from './native.js';
import type { Settings } from './options.js';
import { isCurrentValue } from './traits.js';
import { decode, encode, type Encoded, sizeOver } from './values.js';

/** An entry as it is stored, whatever a fetcher has marked it as. */
export interface Entry {
  value: unknown;
  /** False if its bytes are not what its type says. */
  isReadable: boolean;
  traits: number;
  ageMs: number;
  version: bigint;
}

export interface Increment {
  delta: number;
  ttlIfNewMs: number;
  idempotencyKey?: string | undefined;
  /** An absent key stays absent, and counts as 0. */
  ifPresent?: boolean;
}

export class Space {
  readonly settings: Settings;
  readonly connection: Connection;
  readonly handle: Handle;

  constructor(settings: Settings) {
    this.settings = settings;
    this.connection = Connection.acquire(settings);
    try {
      this.handle = this.connection.handle(settings.namespace);
    } catch (error) {
      this.connection.release();
      throw error;
    }
  }

  /** The listener runs on a stack of its own, since it may throw or use the cache. */
  report(error: Error): void {
    queueMicrotask(() => {
      this.settings.onError(error);
    });
  }

  send<T>(request: Request<T>): Promise<T> {
    return this.connection.send(this.handle, request);
  }

  /** Throws unless the status is a success. */
  check(status: Status): void {
    if (status !== Status.Ok && status !== Status.Miss) throw latestError(status, this.handle);
  }

  // ---- Reading ----

  /** A key that is too long was never stored. */
  #noteMiss(status: Status, key: string): void {
    if (status !== Status.Miss && !isRefusal(status)) this.report(completionError(status, key));
  }

  #noteUnreadable(key: string, cause: unknown): void {
    const message = `${quote(key)}: cannot decode the value: ${messageOf(cause)}`;
    this.report(new LarderError('LARDER_CORRUPT', message, { cause }));
  }

  /** Memory only. */
  get(key: string): unknown {
    const raw = native.get(this.handle, key);
    if (raw === undefined) {
      this.#noteMiss(numbers[Slot.Status], key);
      return undefined;
    }
    if (!isCurrentValue(numbers[Slot.UserFlags], numbers[Slot.AgeMs])) return undefined;
    try {
      return decode(numbers[Slot.Type], raw);
    } catch (cause) {
      this.#noteUnreadable(key, cause);
      return undefined;
    }
  }

  #entryOf(key: string, raw: unknown): Entry | undefined {
    if (raw === undefined) {
      this.#noteMiss(numbers[Slot.Status], key);
      return undefined;
    }
    const entry: Entry = {
      value: undefined,
      isReadable: true,
      traits: numbers[Slot.UserFlags],
      ageMs: numbers[Slot.AgeMs],
      version: words[Slot.Version],
    };
    try {
      entry.value = decode(numbers[Slot.Type], raw);
    } catch (cause) {
      entry.isReadable = false;
      this.#noteUnreadable(key, cause);
    }
    return entry;
  }

  /** Memory only. */
  read(key: string): Entry | undefined {
    return this.#entryOf(key, native.get(this.handle, key));
  }

  /** Memory and disk, on the thread pool. It counts no miss, which `read` has done. */
  readTiers(key: string): Promise<Entry | undefined> {
    const read = new Promise<Entry | undefined>((resolve) => {
      const done = (raw: unknown): void => {
        resolve(this.#entryOf(key, raw));
      };
      native.getTiered(this.handle, done, key);
    });
    return this.connection.during(read);
  }

  async getAsync(key: string): Promise<unknown> {
    const entry = this.read(key) ?? (await this.readTiers(key));
    return entry && isCurrentValue(entry.traits, entry.ageMs) ? entry.value : undefined;
  }

  has(key: string): boolean {
    const status = native.inspect(this.handle, key);
    if (status === Status.Ok) return isCurrentValue(numbers[Slot.UserFlags], numbers[Slot.AgeMs]);
    this.#noteMiss(status, key);
    return false;
  }

  /** Milliseconds until the entry expires; 0 if it is absent. */
  timeLeft(key: string): number {
    return native.inspect(this.handle, key) === Status.Ok ? numbers[Slot.TtlMs] : 0;
  }

  async keys(): Promise<string[]> {
    const listed = new Promise<Buffer>((resolve, reject) => {
      native.keys(this.handle, (bytes) => {
        if (bytes === undefined) reject(completionError(numbers[Slot.Status], '*'));
        else resolve(bytes as Buffer);
      });
    });
    const list = await this.connection.during(listed);
    const keys = [];
    for (let at = 0; at < list.length;) {
      const end = at + 2 + list.readUInt16LE(at);
      keys.push(list.toString('utf8', at + 2, end));
      at = end;
    }
    return keys;
  }

  // ---- Writing ----

  /** The error for a value that is over the limit, if it is. */
  oversize(key: string, { payload }: Encoded): LarderError | undefined {
    // Asking for the primary's limit costs a call, and small values are the common ones.
    const primary = payload.length < 256 ? 0 : native.maxValue(this.handle);
    const limit = Math.min(this.settings.maxValueSize, primary || Infinity);
    const size = sizeOver(payload, limit);
    if (size === 0) return undefined;
    const message = `value for key ${quote(key)} is ${size} bytes, exceeds max ${limit} bytes`;
    return new LarderError('LARDER_TOO_LARGE', message);
  }

  #encode(key: string, value: unknown): Encoded {
    const encoded = encode(value);
    const error = this.oversize(key, encoded);
    if (error !== undefined) throw error;
    return encoded;
  }

  /** If the cache is in trouble the set costs a miss, unless the older value cannot be removed. */
  set(key: string, value: unknown, ttlMs: number, tags: string | undefined): void {
    const { type, payload } = this.#encode(key, value);
    this.connection.settle();
    const status = native.set(this.handle, key, type, payload, ttlMs, tags);
    if (status === Status.Ok) return;
    const error = latestError(status, this.handle);
    if (isRefusal(status)) throw error;
    if (native.inspect(this.handle, key) === Status.Ok) {
      const removal = native.delete(this.handle, key);
      if (removal !== Status.Ok && removal !== Status.Miss) throw error;
    }
    this.report(error);
  }

  /** Resolves to whether the key was present. */
  #change(key: string, submit: (id: number) => Status): Promise<boolean> {
    return this.send({
      isOrdered: true,
      submit,
      finish(status) {
        if (status !== Status.Ok && status !== Status.Miss) throw completionError(status, key);
        return status === Status.Ok;
      },
    });
  }

  setAsync(key: string, value: unknown, ttlMs: number): Promise<boolean> {
    const { type, payload } = this.#encode(key, value);
    return this.#change(key, (id) => native.submitSet(this.handle, id, key, type, payload, ttlMs));
  }

  deleteAsync(key: string): Promise<boolean> {
    return this.#change(key, (id) => native.submitDelete(this.handle, id, key));
  }

  async flushAsync(prefix: string): Promise<void> {
    await this.#change(`${prefix}*`, (id) => native.submitFlush(this.handle, id, prefix));
  }

  incr(key: string, { delta, ttlIfNewMs, idempotencyKey, ifPresent }: Increment): Promise<number> {
    return this.send({
      isOrdered: true,
      submit: (id) =>
        native.submitIncr(
          this.handle,
          id,
          key,
          delta,
          ttlIfNewMs,
          idempotencyKey,
          ifPresent ? 1 : 0,
        ),
      finish(status, value) {
        if (status === Status.Ok) return value as number;
        if (status === Status.Miss) return 0;
        if (status !== Status.WrongType) throw completionError(status, key);
        const message = `existing value at ${quote(key)} is not a number, or is not an integer`;
        throw new LarderError('LARDER_WRONG_TYPE', message);
      },
    });
  }
}
