/** This thread's connection to one cache, and the requests that are waiting on it. */
import { isRefusal, LarderError, latestError } from './errors.js';
import { type Handle, native, NO_HANDLE, numbers, Slot, Status } from './native.js';
import type { Settings } from './options.js';

/** A no-wait call into the addon, and how to read its outcome. */
export interface Request<T> {
  /** A synchronous change that comes later must not pass it. */
  isOrdered: boolean;
  submit(id: number): Status;
  /** Runs while the addon's results are this request's. What it throws rejects the request. */
  finish(status: Status, value: unknown): T;
}

interface Pending {
  handle: Handle;
  request: Request<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** The library's own counts, by its names. */
export interface LibraryStats {
  entries: number;
  bytes: number;
  hits: number;
  misses: number;
  disk_entries: number;
  disk_limit: number;
  memory_limit: number;
}

const OUTAGES = [Status.NoPrimary, Status.Timeout, Status.Busy];
const POLL_WITHOUT_WATCHER_MS = 2;

const connections = new Map<string, Connection>();

function open(settings: Settings, isLazy: boolean): number {
  const primary = Object.entries(settings.primary)
    .map(([name, value]) => (value === undefined ? '' : `${name}\0${value}\0`))
    .join('');
  return native.open(
    settings.identity,
    settings.dir,
    settings.application,
    settings.timeoutMs,
    primary,
    Number(settings.buffered),
    Number(isLazy),
    settings.trustedUser,
  );
}

/** A primary that does not answer may yet do so. Any other failure needs a person. */
function attach(settings: Settings): Handle {
  let handle = open(settings, false);
  if (OUTAGES.includes(-handle)) {
    process.nextTick(settings.onError, latestError(-handle, NO_HANDLE));
    handle = open(settings, true);
  }
  if (handle < 0) throw latestError(-handle, NO_HANDLE);
  return handle;
}

/** A primary that was running already keeps its own limits, which would be a surprise. */
function compareLimits(handle: Handle, { primary, onError }: Settings): void {
  if (native.maxValue(handle) === 0) return;
  const stats = {} as LibraryStats;
  const differences = [];
  if ((primary.memory ?? primary.disk) !== undefined && native.stats(handle, stats) === Status.Ok) {
    if (primary.memory !== undefined && Number(primary.memory) !== stats.memory_limit) {
      differences.push(`maxMemorySize is ${stats.memory_limit}`);
    }
    if (primary.disk === 'off' && stats.disk_limit !== 0) differences.push('fileBacked is true');
  }
  if (Number(primary['max-value']) > native.maxValue(handle)) {
    differences.push(`maxValueSize is ${native.maxValue(handle)}`);
  }
  if (differences.length === 0) return;
  const message =
    `the primary in ${native.directory(handle)} was running already, ` +
    `and until it stops ${differences.join(' and ')}`;
  process.nextTick(onError, new LarderError('LARDER_INVALID', message));
}

export class Connection {
  readonly #identity: string;
  readonly #root: Handle;
  readonly #handles = new Map<string, Handle>();
  readonly #comparedLimits = new Set<string>();
  readonly #pending = new Map<number, Pending>();
  /** Requests that the library has no room for yet, from `#backlogStart` on. */
  #backlog: Pending[] = [];
  #backlogStart = 0;
  #orderedCount = 0;
  #lastId = 0;
  #isWatching = false;
  #users = 0;

  private constructor(settings: Settings) {
    this.#identity = settings.identity;
    this.#root = attach(settings);
  }

  /** Release it afterwards. */
  static acquire(settings: Settings): Connection {
    const connection = connections.get(settings.identity) ?? new Connection(settings);
    connections.set(settings.identity, connection);
    connection.#users++;
    const limits = JSON.stringify(settings.primary);
    if (!connection.#comparedLimits.has(limits)) {
      connection.#comparedLimits.add(limits);
      compareLimits(connection.#root, settings);
    }
    return connection;
  }

  /** Keeps it open until the matching `release`. */
  retain(): void {
    this.#users++;
  }

  /** It closes when it has neither users nor requests. */
  release(): void {
    if (--this.#users === 0) this.#collect();
  }

  /** Keeps it open until the work is over. */
  during<T>(work: Promise<T>): Promise<T> {
    this.retain();
    return work.finally(() => {
      this.release();
    });
  }

  handle(namespace: string): Handle {
    const handle = this.#handles.get(namespace) ?? native.openNamespace(this.#root, namespace);
    if (handle < 0) throw latestError(-handle, NO_HANDLE);
    this.#handles.set(namespace, handle);
    return handle;
  }

  /** A request that can be buffered is done when this returns. */
  send<T>(handle: Handle, request: Request<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const pending: Pending = { handle, request, resolve, reject };
      if (request.isOrdered) this.#orderedCount++;
      if (this.#backlog.length > 0 || !this.#submit(pending)) this.#backlog.push(pending);
      else if (this.#pending.size <= 1 || !this.#isWatching) this.#collect();
      this.#watch();
    });
  }

  /** Blocks until the changes that were sent are done, so that a synchronous one follows them. */
  settle(): void {
    while (this.#orderedCount > 0) {
      native.block(this.#root);
      this.#collect();
    }
  }

  /** False if the library has no room for it. */
  #submit(pending: Pending): boolean {
    const id = ++this.#lastId;
    let status: Status;
    try {
      status = pending.request.submit(id);
    } catch (error) {
      this.#fail(pending, error);
      return true;
    }
    if (status === Status.Busy && this.#pending.size > 0) return false;
    if (status === Status.Ok) this.#pending.set(id, pending);
    else if (isRefusal(status)) this.#fail(pending, latestError(status, pending.handle));
    else this.#finish(pending, status, undefined);
    return true;
  }

  #fail(pending: Pending, error: unknown): void {
    if (pending.request.isOrdered) this.#orderedCount--;
    pending.reject(error);
  }

  #finish(pending: Pending, status: Status, value: unknown): void {
    try {
      pending.resolve(pending.request.finish(status, value));
      if (pending.request.isOrdered) this.#orderedCount--;
    } catch (error) {
      this.#fail(pending, error);
    }
  }

  /** True if it submitted any. */
  #submitBacklog(): boolean {
    const start = this.#backlogStart;
    while (this.#backlogStart < this.#backlog.length) {
      if (!this.#submit(this.#backlog[this.#backlogStart])) return this.#backlogStart > start;
      this.#backlogStart++;
    }
    this.#backlog = [];
    this.#backlogStart = 0;
    return true;
  }

  #takeCompletions(): void {
    while (this.#pending.size > 0) {
      const value = native.nextCompletion(this.#root);
      const id = numbers[Slot.Request];
      const pending = this.#pending.get(id);
      if (pending === undefined) break;
      this.#pending.delete(id);
      this.#finish(pending, numbers[Slot.Status], value);
    }
  }

  readonly #collect = (): void => {
    do this.#takeCompletions();
    while (this.#backlog.length > 0 && this.#submitBacklog());
    this.#watch();
    if (this.#users === 0 && !this.#isWatching && connections.get(this.#identity) === this) {
      connections.delete(this.#identity);
      native.close(this.#root);
    }
  };

  /** Only a request that is waiting keeps the process alive. */
  #watch(): void {
    const isNeeded = this.#pending.size > 0;
    if (isNeeded === this.#isWatching) return;
    this.#isWatching = isNeeded;
    if (native.watch(this.#root, Number(isNeeded), this.#collect) || !isNeeded) return;
    // The process is out of descriptors.
    setTimeout(() => {
      this.#isWatching = false;
      this.#collect();
    }, POLL_WITHOUT_WATCHER_MS);
  }
}
