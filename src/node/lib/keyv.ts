/** A storage adapter for Keyv 5 and 6. */
import { EventEmitter } from 'node:events';

import { clampMs, toKey } from './arguments.js';
import { Cache, sectionOf, spaceOf } from './cache.js';
import { cache as defaultCache } from './index.js';
import type { CacheConfig } from './options.js';
import type { Space } from './space.js';

export class KeyvLarder extends EventEmitter {
  /** Keyv 5 offers `iterator()` only for a store that gives one of the dialects that it knows. */
  readonly opts = { dialect: 'redis', url: '' };
  /** Keyv sets this. The entries are in the cache's namespace `keyv:NAMESPACE`. */
  namespace: string | undefined;
  readonly #cache: Cache;
  readonly #used = new Set<Cache>();

  /** Takes a cache, or the configuration for one. Default: the application's cache. */
  constructor(cache: Cache | CacheConfig = defaultCache) {
    super();
    this.#cache = cache instanceof Cache ? cache : new Cache(cache);
  }

  #space(): Space {
    const cache = sectionOf(this.#cache, this.namespace ? `keyv:${this.namespace}` : 'keyv');
    this.#used.add(cache);
    return spaceOf(cache);
  }

  async get<Value>(key: string): Promise<Value | undefined> {
    return this.#space().getAsync(toKey(key)) as Promise<Value | undefined>;
  }

  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /** As everywhere in Keyv, `ttl` is in milliseconds. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    const space = this.#space();
    const ttlMs = ttl ? clampMs(ttl) : space.settings.defaultTtlMs;
    return space.setAsync(toKey(key), value, ttlMs);
  }

  async setMany(entries: { key: string; value: unknown; ttl?: number }[]): Promise<void> {
    await Promise.all(entries.map(({ key, value, ttl }) => this.set(key, value, ttl)));
  }

  async has(key: string): Promise<boolean> {
    return (await this.get(key)) !== undefined;
  }

  async hasMany(keys: string[]): Promise<boolean[]> {
    return Promise.all(keys.map((key) => this.has(key)));
  }

  async delete(key: string): Promise<boolean> {
    return this.#space().deleteAsync(toKey(key));
  }

  /** True if every key was present. */
  async deleteMany(keys: string[]): Promise<boolean> {
    return (await Promise.all(keys.map((key) => this.delete(key)))).every(Boolean);
  }

  async clear(): Promise<void> {
    return this.#space().flushAsync('');
  }

  async *iterator<Value>(): AsyncGenerator<[string, Awaited<Value>], void> {
    for (const key of await this.#space().keys()) {
      const value = await this.get<Value>(key);
      if (value !== undefined) yield [key, value];
    }
  }

  disconnect(): Promise<void> {
    for (const cache of this.#used) cache.close();
    return Promise.resolve();
  }
}
