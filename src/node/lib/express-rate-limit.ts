/** A store for express-rate-limit, so that all workers count together. */
import { clampMs, checkOptions, show } from './arguments.js';
import { Cache, sectionOf, spaceOf } from './cache.js';
import { cache as defaultCache } from './index.js';
import type { Space } from './space.js';

export interface LarderStoreOptions {
  /** Default: the application's cache. */
  cache?: Cache | undefined;
  /** Keeps this store's counts from those of another that has the same `windowMs`. */
  prefix?: string | undefined;
}

interface ClientInfo {
  totalHits: number;
  resetTime: Date;
}

const KNOWN = new Set<keyof LarderStoreOptions>(['cache', 'prefix']);

export class LarderStore {
  /** Tells express-rate-limit that other stores can see the same keys. */
  readonly localKeys = false;
  /** What this store's keys begin with, in the cache's namespace `express-rate-limit`. */
  prefix = '';
  readonly #cache: Cache;
  readonly #name: string;
  #windowMs = 60_000;

  constructor(options: LarderStoreOptions = {}) {
    checkOptions(options, KNOWN);
    const { cache = defaultCache, prefix = '' } = options;
    if (!(cache instanceof Cache)) throw new TypeError(`cache must be a Cache, got ${show(cache)}`);
    if (typeof prefix !== 'string') {
      throw new TypeError(`prefix must be a string, got ${show(prefix)}`);
    }
    this.#cache = cache;
    this.#name = prefix;
    this.init({ windowMs: this.#windowMs });
  }

  /** The middleware calls this. */
  init({ windowMs }: { windowMs: number }): void {
    this.#windowMs = clampMs(windowMs);
    this.prefix = `${this.#windowMs}:${JSON.stringify(this.#name)}:`;
  }

  #space(): Space {
    return spaceOf(sectionOf(this.#cache, 'express-rate-limit'));
  }

  #describe(key: string, totalHits: number): ClientInfo {
    const timeLeft = Math.min(this.#space().timeLeft(this.prefix + key), this.#windowMs);
    return { totalHits, resetTime: new Date(Date.now() + timeLeft) };
  }

  async get(key: string): Promise<ClientInfo | undefined> {
    const hits = await this.#space().getAsync(this.prefix + key);
    return typeof hits === 'number' ? this.#describe(key, hits) : undefined;
  }

  async increment(key: string): Promise<ClientInfo> {
    const increment = { delta: 1, ttlIfNewMs: this.#windowMs };
    return this.#describe(key, await this.#space().incr(this.prefix + key, increment));
  }

  /** A request can end in a later window than it began in, whose count must not go below 0. */
  async decrement(key: string): Promise<void> {
    const add = (delta: number): Promise<number> =>
      this.#space().incr(this.prefix + key, { delta, ttlIfNewMs: 0, ifPresent: true });
    if ((await add(-1)) < 0) await add(1);
  }

  async resetKey(key: string): Promise<void> {
    await this.#space().deleteAsync(this.prefix + key);
  }

  async resetAll(): Promise<void> {
    return this.#space().flushAsync(this.prefix);
  }
}
