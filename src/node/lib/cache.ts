import {
  checkFunction,
  checkObject,
  show,
  toKey,
  toMs,
  toTag,
  toTags,
  toText,
} from './arguments.js';
import type { LibraryStats } from './connection.js';
import { type CacheIncrOptions, incr } from './counter.js';
import { latestError } from './errors.js';
import { fetchMany, fetchOne } from './fetch/fetch.js';
import { sourceOfMany, sourceOfOne } from './fetch/load.js';
import { type BatchLoader, type FetchOptions, type Loader, planOf } from './fetch/options.js';
import { createLimiter, type Limiter, type LimiterOptions } from './limiter.js';
import { native, numbers, Slot, Status } from './native.js';
import { type CacheConfig, type Settings, settingsOf } from './options.js';
import { Space } from './space.js';

export interface CacheSetOptions {
  /** Seconds until the entry expires; `Infinity` for never. Default: the cache's `defaultTtl`. */
  ttl?: number | undefined;
  /** `invalidateTag` with any of these removes the entry. */
  tags?: readonly string[] | undefined;
}

/** For the whole cache: every worker and every namespace. */
export interface CacheStats {
  /** Entries in memory. */
  size: number;
  hits: number;
  misses: number;
  /** From 0 to 1. */
  hitRate: number;
  /** The memory that the entries take. */
  totalBytes: number;
  /** Entries on disk. */
  diskSize: number;
}

/** @internal For the stores, which need requests that do not block. */
export let spaceOf: (cache: Cache) => Space;

/** @internal A store's own namespace, named after that of the cache that it was given. */
export let sectionOf: (cache: Cache, name: string) => Cache;

/** A cache that the processes and threads of one host share. It attaches at its first use. */
export class Cache {
  #config: CacheConfig;
  /** Fixed at the first use. */
  #settings: Settings | undefined;
  #space: Space | undefined;
  /** The cache that `namespace` made this one from, and that keeps the others. */
  #parent: Cache | undefined;
  readonly #namespaces = new Map<string, Cache>();

  static {
    spaceOf = (cache) => cache.#open();
    sectionOf = (cache, name) => {
      const { namespace } = cache.#fixSettings();
      return cache.namespace(namespace === 'default' ? name : `${namespace}:${name}`);
    };
  }

  constructor(config: CacheConfig = {}) {
    settingsOf(config);
    this.#config = { ...config };
  }

  /** Adds to the configuration, before the first use. */
  configure(config: CacheConfig): void {
    if (this.#settings !== undefined) {
      throw new Error('configure() must be called before the first use of cache');
    }
    checkObject(config);
    settingsOf({ ...this.#config, ...config });
    this.#config = { ...this.#config, ...config };
  }

  #fixSettings(): Settings {
    if (this.#parent === undefined) return (this.#settings ??= settingsOf(this.#config));
    this.#parent.#fixSettings();
    return (this.#settings ??= settingsOf({ ...this.#parent.#config, ...this.#config }));
  }

  #open(): Space {
    return (this.#space ??= new Space(this.#fixSettings()));
  }

  /** The directory, which `larder -d` takes. */
  get dir(): string {
    return native.directory(this.#open().handle);
  }

  /** The same cache with other keys, tags and limiters. Namespaces do not nest. */
  namespace(name: string): Cache {
    if (this.#parent !== undefined) return this.#parent.namespace(name);
    let other = this.#namespaces.get(name);
    if (other === undefined) {
      other = new Cache({ namespace: toText('namespace', name) });
      other.#parent = this;
      this.#namespaces.set(name, other);
    }
    return other;
  }

  /** The value in memory, or `undefined`. Each call gives a new copy. */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the caller's claim
  get<T>(key: string): T | undefined {
    return this.#open().get(toKey(key)) as T | undefined;
  }

  /** As `get`, but it also finds an entry that has been evicted to disk. */
  async getAsync<T>(key: string): Promise<T | undefined> {
    return this.#open().getAsync(toKey(key)) as Promise<T | undefined>;
  }

  /** Whether the key has a value, in memory or on disk. */
  has(key: string): boolean {
    return this.#open().has(toKey(key));
  }

  /** Stores a structured-cloneable value. Every worker sees it when this returns. */
  set(key: string, value: unknown, options?: CacheSetOptions | null): void {
    if (options !== undefined && options !== null) checkObject(options);
    const space = this.#open();
    const ttl = options?.ttl;
    const ttlMs = ttl === undefined ? space.settings.defaultTtlMs : toMs('ttl', ttl);
    space.set(toKey(key), value, ttlMs, toTags(options?.tags));
  }

  /** The space, once the changes that this thread has sent are done. */
  #settled(): Space {
    const space = this.#open();
    space.connection.settle();
    return space;
  }

  /** True if there was an entry. */
  delete(key: string): boolean {
    const space = this.#settled();
    const status = native.delete(space.handle, toKey(key));
    space.check(status);
    return status === Status.Ok;
  }

  /** Removes every entry of this namespace. */
  clear(): void {
    const space = this.#settled();
    space.check(native.flush(space.handle));
  }

  /** Removes every entry that has the tag, and records the time against the tag. */
  invalidateTag(tag: string): void {
    const space = this.#settled();
    space.check(native.invalidate(space.handle, toTag(tag)));
  }

  /** The latest time recorded against any of the tags, in epoch milliseconds, or 0. */
  getTagExpiration(tags: readonly string[]): number {
    if (!Array.isArray(tags)) {
      throw new TypeError(`tags must be an array of strings, got ${show(tags)}`);
    }
    if (tags.length === 0) return 0;
    const space = this.#open();
    const time = native.tagTime(space.handle, tags.map(toTag).join(''));
    const status: Status = numbers[Slot.Status];
    if (status !== Status.Ok) space.report(latestError(status, space.handle));
    return time;
  }

  /** Records a time against the tag, by default now, and removes nothing. */
  updateTagTimestamp(tag: string, timestamp?: number): void {
    if (timestamp !== undefined && !(Number.isFinite(timestamp) && timestamp >= 0)) {
      throw new RangeError(`timestamp must be epoch milliseconds, got ${show(timestamp)}`);
    }
    const tags = toTag(tag);
    if (timestamp === 0) return;
    const space = this.#open();
    space.check(native.recordTagTime(space.handle, tags, Math.ceil(timestamp ?? Date.now())));
  }

  /** Adds to a counter, which starts from 0, and resolves to its new value. */
  incr(key: string, delta = 1, options?: CacheIncrOptions | null): Promise<number> {
    // An async function would wrap the promise in another, which costs a third of the call.
    try {
      return incr(this.#open(), toKey(key), delta, options);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** The key's value. If it has to be loaded, one caller among all the workers does that. */
  async fetch<T>(key: string, loader: Loader<T>, options: FetchOptions = {}): Promise<Awaited<T>> {
    checkFunction('loader', loader);
    const space = this.#open();
    const plan = planOf(options, space.settings.defaultTtlMs);
    plan.signal?.throwIfAborted();
    const value = fetchOne(space, plan, sourceOfOne(loader as Loader<unknown>), toKey(key));
    return (await value) as Awaited<T>;
  }

  /** The keys' values, in order. The loader gets those that are missing and not being loaded. */
  async fetchMany<T>(
    keys: readonly string[],
    loader: BatchLoader<T>,
    options: FetchOptions = {},
  ): Promise<(T | undefined)[]> {
    if (!Array.isArray(keys)) throw new TypeError(`keys must be an array, got ${show(keys)}`);
    checkFunction('loader', loader);
    const space = this.#open();
    const plan = planOf(options, space.settings.defaultTtlMs);
    plan.signal?.throwIfAborted();
    return fetchMany(space, plan, sourceOfMany(loader), Array.from(keys, toKey)) as Promise<T[]>;
  }

  /** A rate limiter, for a rate such as `'100/1m'`. */
  limiter(rate: string, options: LimiterOptions = {}): Limiter {
    return createLimiter(() => this.#open(), rate, options);
  }

  /** Asks the primary, and waits for its answer. */
  stats(): CacheStats {
    const space = this.#settled();
    const all = {} as LibraryStats;
    space.check(native.stats(space.handle, all));
    const { hits, misses } = all;
    return {
      size: all.entries,
      hits,
      misses,
      hitRate: hits === 0 ? 0 : hits / (hits + misses),
      totalBytes: all.bytes,
      diskSize: all.disk_entries,
    };
  }

  /**
   * Detaches this cache and its namespaces once their calls are over. The entries stay, and a later
   * use attaches again. A program need not call this before it exits.
   */
  close(): void {
    for (const other of this.#namespaces.values()) other.close();
    this.#space?.connection.release();
    this.#space = undefined;
  }
}
